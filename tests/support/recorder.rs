//! An API that takes any request, and keeps it as it arrived.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::World;

#[derive(Clone, Debug)]
pub(crate) struct Arrived {
    pub(crate) method: String,
    pub(crate) target: String,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

impl Arrived {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found == name).map(|(_, value)| &**value)
    }
}

#[derive(Default)]
struct State {
    arrived: Vec<Arrived>,
    /// The status, any further lines of the head, and the body.
    reply: (String, Vec<u8>),
}

pub(crate) struct Recorder {
    pub(crate) origin: String,
    state: Arc<Mutex<State>>,
}

impl Recorder {
    /// Adds it to config.toml as `[apis.rec]`, at `path`.
    pub(crate) fn add(world: &World, path: &str) -> Self {
        let recorder = Self::start();
        let origin = &recorder.origin;
        world.append(&format!("[apis.rec]\nurl = '{origin}{path}'\nscopes = ['User.Read']"));
        recorder
    }

    pub(crate) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let recorder = Self { origin, state: Arc::default() };
        recorder.answer("200 OK", "{}");
        let state = Arc::downgrade(&recorder.state);
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .try_for_each(|stream| state.upgrade().map(|state| serve(&stream, &state)))
        });
        recorder
    }

    pub(crate) fn port(&self) -> u16 {
        self.origin.rsplit(':').next().unwrap().parse().unwrap()
    }

    pub(crate) fn answer(&self, head: &str, body: impl AsRef<[u8]>) {
        self.state.lock().unwrap().reply = (head.into(), body.as_ref().into());
    }

    /// What has arrived since the last call.
    pub(crate) fn take(&self) -> Vec<Arrived> {
        std::mem::take(&mut self.state.lock().unwrap().arrived)
    }
}

fn serve(mut stream: &TcpStream, state: &Mutex<State>) {
    let mut reader = BufReader::new(stream);
    let lines = (&mut reader).lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(first) = head.first() else { return };
    let [method, target] = [0, 1].map(|at| first.split(' ').nth(at).unwrap().into());
    let pairs = head[1..].iter().filter_map(|line| line.split_once(": "));
    let headers = pairs.map(|(name, value)| (name.into(), value.into())).collect();
    let mut arrived = Arrived { method, target, headers, body: Vec::new() };
    let length = arrived.header("content-length").map_or(0, |length| length.parse().unwrap());
    let _ = reader.take(length).read_to_end(&mut arrived.body);
    let state = &mut *state.lock().unwrap();
    state.arrived.push(arrived);
    let (head, body) = &state.reply;
    let length = body.len();
    let head = format!("HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
    let _ = stream.write_all(&[head.as_bytes(), body].concat());
}
