//! HTTP as bytes, so that tests can send what no client library would.

use std::io::{Read, Write};
use std::path::Path;

use serde_json::Value;

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: String,
}

#[cfg(unix)]
pub(super) fn connect(socket: &Path) -> impl Read + Write + use<> {
    std::os::unix::net::UnixStream::connect(socket).unwrap()
}

#[cfg(windows)]
pub(super) fn connect(socket: &Path) -> impl Read + Write + use<> {
    let name = std::fs::read_to_string(socket).unwrap();
    let mut pipe = None;
    super::until("the pipe is free", || {
        pipe = std::fs::File::options().read(true).write(true).open(&name).ok();
        pipe.is_some()
    });
    pipe.unwrap()
}

/// HTTP/1.0, so that the reply is not chunked and ends with the connection.
pub(crate) fn request(method: &str, path: &str, headers: &[&str], body: &str) -> String {
    let host =
        headers.iter().all(|header| !header.starts_with("Host:")).then_some("Host: localhost");
    let headers: String =
        headers.iter().copied().chain(host).map(|header| format!("{header}\r\n")).collect();
    format!("{method} {path} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
}

pub(crate) fn exchange(mut stream: impl Read + Write, request: &str) -> Reply {
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = Vec::new();
    // A pipe ends with an error, and so may a socket that was closed on unread bytes.
    let _ = stream.read_to_end(&mut reply);
    let reply = String::from_utf8(reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{self:#?}");
        serde_json::from_str(&self.body).unwrap()
    }

    /// Its error, which must have this status, and this kind in both its body and its header.
    #[track_caller]
    pub(crate) fn error(&self, status: u16, kind: &str) -> Value {
        assert_eq!(
            (self.status, self.header("entraclaw-error")),
            (status, Some(kind)),
            "{self:#?}"
        );
        let error = serde_json::from_str::<Value>(&self.body).unwrap()["error"].take();
        assert_eq!(error["kind"], kind);
        assert_ne!(error["hint"].as_str().unwrap(), "");
        error
    }
}
