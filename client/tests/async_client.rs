//! The async client's connections, against a socket that answers as each test says.
#![cfg(all(unix, feature = "async"))]
#![allow(clippy::unwrap_used)]

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use bytes::Bytes;
use entraclaw_client::{AsyncClient, Error};
use http_body_util::Full;
use hyper::Request;

const NO_ACCOUNTS: &str = "HTTP/1.1 200 OK\r\ncontent-length: 15\r\n\r\n{\"accounts\":[]}";

/// Reads a request that has no body, replies, and returns its first line.
fn answer(mut stream: &UnixStream, reply: &str) -> String {
    let lines = BufReader::new(stream).lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    stream.write_all(reply.as_bytes()).unwrap();
    head[0].clone()
}

/// Answers on one connection and no other, so a client that opens a second one fails.
fn serve(socket: &Path, replies: &'static [&str]) -> thread::JoinHandle<Vec<String>> {
    let listener = UnixListener::bind(socket).unwrap();
    thread::spawn(move || {
        let stream = listener.accept().unwrap().0;
        drop(listener);
        replies.iter().map(|reply| answer(&stream, reply)).collect()
    })
}

fn run(test: impl AsyncFnOnce(&Path)) {
    let folder = tempfile::tempdir().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(test(&folder.path().join("socket")));
}

#[test]
fn clones_share_one_connection() {
    run(async |socket| {
        let server = serve(socket, &[NO_ACCOUNTS; 3]);
        let client = AsyncClient::with_socket(socket);
        for _ in 0..3 {
            client.clone().accounts().await.unwrap();
        }
        assert_eq!(server.join().unwrap(), ["GET /v1/accounts HTTP/1.1"; 3]);
    });
}

#[test]
fn a_restart_is_waited_for_and_a_daemon_that_never_ran_is_not() {
    run(async |socket| {
        let client = AsyncClient::with_socket(socket);
        let began = Instant::now();
        assert!(client.accounts().await.unwrap_err().is_not_running());
        assert!(began.elapsed() < Duration::from_secs(1));

        let server = serve(socket, &[NO_ACCOUNTS]);
        client.accounts().await.unwrap();
        server.join().unwrap();
        fs::remove_file(socket).unwrap();
        // Lets the pool see the hang-up, and drop the connection.
        tokio::time::sleep(Duration::from_millis(20)).await;
        let socket = socket.to_owned();
        thread::spawn(move || {
            thread::sleep(Duration::from_millis(100));
            serve(&socket, &[NO_ACCOUNTS])
        });
        client.accounts().await.unwrap();
    });
}

#[test]
fn a_streamed_call_is_not_sent_again_after_a_hang_up() {
    run(async |socket| {
        let listener = UnixListener::bind(socket).unwrap();
        let server = thread::spawn(move || {
            answer(&listener.accept().unwrap().0, "");
            listener
        });
        let call = Request::post("/v1/apis/mail/send").body(Full::<Bytes>::default()).unwrap();
        let error = AsyncClient::with_socket(socket).stream(call).await.unwrap_err();
        // A gateway would start the daemon and send it again.
        assert!(!error.is_not_running());
        let listener = server.join().unwrap();
        listener.set_nonblocking(true).unwrap();
        assert!(listener.accept().is_err());
    });
}

#[test]
fn a_connect_keeps_the_path_that_confines_it() {
    run(async |socket| {
        let server = serve(socket, &["HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n"]);
        let request = Request::connect("/as/reviewer/v1/token").body(Bytes::new()).unwrap();
        AsyncClient::with_socket(socket).send(&request).await.unwrap();
        assert_eq!(server.join().unwrap(), ["CONNECT /as/reviewer/v1/token HTTP/1.1"]);
    });
}

#[test]
fn a_reply_that_is_not_http_is_a_protocol_error() {
    run(async |socket| {
        serve(socket, &["SSH-2.0\r\n\r\n"]);
        let reply = AsyncClient::with_socket(socket).accounts().await;
        assert!(matches!(reply, Err(Error::Protocol(_))), "{reply:?}");
    });
}

#[test]
fn a_path_that_is_too_long_says_so() {
    run(async |socket| {
        for length in [200, 100_000] {
            let client = AsyncClient::with_socket(socket.with_file_name("x".repeat(length)));
            assert!(client.accounts().await.unwrap_err().hint().contains("107 bytes"));
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_path_need_not_be_utf8() {
    use std::os::unix::ffi::OsStrExt;

    run(async |socket| {
        let socket = socket.with_file_name(std::ffi::OsStr::from_bytes(b"caf\xe9"));
        serve(&socket, &[NO_ACCOUNTS]);
        AsyncClient::with_socket(socket).accounts().await.unwrap();
    });
}
