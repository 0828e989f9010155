//! The network between a client and the sandbox, as a proxy: slow, or with connections that die.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// What becomes of a connection, which its client learns only by sending.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    Alive,
    /// Nothing passes, as after a change of network.
    Silent,
    /// It is closed at the next request, as by a router that has forgotten it.
    Reset,
    /// The next request arrives, and its reply is lost.
    CutAfterRequest,
}

pub(crate) struct Relay {
    pub(crate) url: String,
    fates: Arc<Mutex<Vec<Fate>>>,
}

impl Relay {
    /// It leads to `sandbox`, a URL, whatever it is asked for. Connecting takes one `round_trip`.
    pub(crate) fn to(sandbox: &str, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let target = sandbox.replace("https://", "");
        let relay = Self { url, fates: Arc::default() };
        let fates = relay.fates.clone();
        thread::spawn(move || {
            for (number, mut near) in listener.incoming().flatten().enumerate() {
                fates.lock().unwrap().push(Fate::Alive);
                let fates = fates.clone();
                let target = target.clone();
                thread::spawn(move || {
                    BufReader::new(&near).lines().map_while(Result::ok).find(String::is_empty);
                    thread::sleep(round_trip);
                    let Ok(far) = TcpStream::connect(target) else { return };
                    let _ = near.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
                    let fate = move || fates.lock().unwrap()[number];
                    carry([&near, &far], round_trip / 2, Fate::Reset, fate.clone());
                    carry([&far, &near], round_trip / 2, Fate::CutAfterRequest, fate);
                });
            }
        });
        relay
    }

    pub(crate) fn connections(&self) -> usize {
        self.fates.lock().unwrap().len()
    }

    /// For the connections so far. Later ones work.
    pub(crate) fn doom(&self, fate: Fate) {
        self.fates.lock().unwrap().fill(fate);
    }
}

/// One direction, which ends the connection if bytes come while its fate is `fatal`.
fn carry(
    ends: [&TcpStream; 2],
    delay: Duration,
    fatal: Fate,
    fate: impl Fn() -> Fate + Send + 'static,
) {
    let [mut from, mut to] = ends.map(|end| end.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    let (send, on_the_way) = channel();
    thread::spawn(move || {
        let mut bytes = [0; 16 << 10];
        while let Ok(length @ 1..) = from.read(&mut bytes) {
            match fate() {
                Fate::Silent => {}
                fate if fate == fatal => break,
                _ => drop(send.send((Instant::now() + delay, bytes[..length].to_vec()))),
            }
        }
    });
    thread::spawn(move || {
        for (due, bytes) in on_the_way {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.write_all(&bytes);
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}
