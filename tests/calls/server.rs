//! An API on loopback that answers as a test says, and remembers what it was sent.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use crate::support::*;

#[derive(Clone, Debug)]
pub(super) struct Seen {
    /// Such as `GET /api/a?b`.
    pub(super) line: String,
    pub(super) headers: HashMap<String, String>,
    pub(super) body: Arc<[u8]>,
    pub(super) at: Instant,
    /// The server's own URL.
    pub(super) url: String,
}

pub(super) struct Server {
    pub(super) url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Server {
    /// Each reply ends with its connection.
    pub(super) fn start(mut answer: impl FnMut(&Seen) -> String + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = Self { url: url.clone(), seen: Arc::default() };
        let log = server.seen.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(seen) = read(&stream, &url) else { continue };
                log.lock().unwrap().push(seen.clone());
                let _ = stream.write_all(answer(&seen).as_bytes());
            }
        });
        server
    }

    /// A world in which this server's `/api` is the API `own`.
    pub(super) fn world(&self) -> World {
        self.world_with(&format!("{TICKETS}/.default"))
    }

    /// The same, where it stands for Graph.
    pub(super) fn graph_world(&self) -> World {
        self.world_with("https://graph.microsoft.com/.default")
    }

    fn world_with(&self, scopes: &str) -> World {
        let world = World::new();
        world.append(&format!("[apis.own]\nurl = '{}/api'\nscopes = '{scopes}'", self.url));
        world.ctl("login").ok();
        world
    }

    pub(super) fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub(super) fn lines(&self) -> Vec<String> {
        self.seen().into_iter().map(|seen| seen.line).collect()
    }
}

/// A server that gives these replies in turn. `URL` in them stands for its own.
pub(super) fn serving(
    replies: impl IntoIterator<Item = String, IntoIter: Send + 'static>,
) -> Server {
    let mut replies = replies.into_iter();
    Server::start(move |seen| replies.next().unwrap().replace("URL", &seen.url))
}

fn read(stream: &TcpStream, url: &str) -> Option<Seen> {
    let mut reader = BufReader::new(stream);
    let mut lines = reader.by_ref().lines().map_while(Result::ok);
    let line = lines.next()?.replace(" HTTP/1.1", "");
    let header = |line: String| line.split_once(": ").map(|(name, to)| (name.into(), to.into()));
    let headers: HashMap<String, String> = lines.map_while(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(Ok(0), |text| text.parse()).ok()?];
    reader.read_exact(&mut body).ok()?;
    Some(Seen { line, headers, body: body.into(), at: Instant::now(), url: url.into() })
}

pub(super) fn reply(status: u16, headers: &[&str], body: &str) -> String {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    format!("HTTP/1.1 {status} X\r\nConnection: close\r\n{headers}\r\n{body}")
}

pub(super) fn redirect(status: u16, to: &str) -> String {
    reply(status, &[&format!("Location: {to}")], "")
}

pub(super) fn behind_gateway(world: &World, args: &str) -> Ran {
    let mut command = world.ctl_command("exec --agent assistant --");
    Ran::of(command.arg(CTL).args(args.split(' ')), b"")
}

/// The most memory that a running process has had for its data, in bytes.
#[cfg(target_os = "linux")]
pub(super) fn peak_memory(pid: u32) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let field = |name| -> usize {
        let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    };
    (field("VmHWM:") - field("RssFile:")) << 10
}
