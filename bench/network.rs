//! A closed network: a start, a call at the API's own address, and a tunnel.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::iter::repeat_n;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use entraclaw_client::TokenRequest;
use entraclaw_sandbox::fixtures::TICKETS;

use crate::calls::{head, tls};
use crate::load::round_trips;
use crate::rig::{CTL, Process, Rig, whole};
use crate::table::{at, in_turns, row, time};

const BATCH: usize = 100;
const PIECE: usize = 64 << 10;
const PIECES: usize = 1_000_000_000 / PIECE;

pub(crate) fn run() {
    let rig = Rig::new();
    let source =
        serve(|mut to| repeat_n([7; PIECE], PIECES).try_for_each(|piece| to.write_all(&piece)));
    rig.configure(
        "",
        &format!(
            "[agents.closed]\nacts_as = 'user'\nnetwork = 'closed'\nallow_hosts = ['{source}']\n\
         apis.tickets.allow = ['GET /whoami']"
        ),
    );
    let (daemon, _) = rig.daemon();
    let work = tempfile::tempdir().unwrap();
    start(&rig, work.path());
    call(&rig, work.path());
    tunnel(&rig, work.path(), &daemon, &source);
}

fn exec(rig: &Rig, folder: &Path, agent: &str) -> Command {
    let mut exec = rig.command(CTL);
    exec.args(["exec", "--agent", agent])
        .env("PATH", "/usr/local/bin:/usr/bin:/bin")
        .current_dir(folder);
    exec
}

fn start(rig: &Rig, folder: &Path) {
    let once = |agent| vec![whole(exec(rig, folder, agent).args(["--", "/bin/true"]))];
    let [ours, plain] =
        in_turns(100, [&mut || once("closed"), &mut || once("bench")]).map(|all| at(50, &all));
    let baseline = format!("`exec` {}", time(plain));
    row(
        "A closed start, whole process",
        &time(ours),
        &baseline,
        (ours - plain) * 1e3,
        "ms more",
        ..=25.0,
    );
}

/// This program as `inside`, which does its work once for each line that it is sent.
struct Worker(Process);

impl Worker {
    fn closed(rig: &Rig, folder: &Path, place: &str, work: &str) -> Self {
        let ours = env::current_exe().unwrap();
        let mut exec = exec(rig, folder, "closed");
        exec.arg("--read").arg(&ours).arg("--").arg(&ours).args(["inside", place, work]);
        Self(Process(exec.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()))
    }

    fn work(&mut self) -> Vec<f64> {
        let child = &mut self.0.0;
        writeln!(child.stdin.as_mut().unwrap()).unwrap();
        let line = BufReader::new(child.stdout.as_mut().unwrap()).lines().next();
        serde_json::from_str(&line.unwrap().unwrap()).unwrap()
    }
}

pub(crate) fn inside(place: &str, work: &str) {
    let roots = fs::read(env::var("SSL_CERT_FILE").unwrap()).unwrap();
    for _ in io::stdin().lines() {
        let stream = TcpStream::connect(place).unwrap();
        let seconds = if work == "call" {
            calls(stream, place, &roots, "a-stand-in")
        } else {
            download(stream)
        };
        println!("{}", serde_json::json!(seconds));
    }
}

fn calls(stream: TcpStream, place: &str, roots: &[u8], token: &str) -> Vec<f64> {
    let request = head("GET /apis/tickets/whoami", token).replacen("127.0.0.1", place, 1) + "\r\n";
    round_trips(tls(stream, roots), repeat_n(request.as_bytes(), BATCH))
}

fn call(rig: &Rig, folder: &Path) {
    let place = rig.sandbox.url().replace("https://", "");
    let token =
        rig.client().token(TokenRequest::new(format!("{TICKETS}/.default"))).unwrap().access_token;
    let mut worker = Worker::closed(rig, folder, &place, "call");
    let (_mitmproxy, proxy, its_roots) = mitmproxy(rig);
    let mut intercepted = || calls(connect_through(&proxy, &place), &place, &its_roots, &token);
    let roots = rig.sandbox.ca_pem().as_bytes();
    let mut direct = || calls(TcpStream::connect(&place).unwrap(), &place, roots, &token);
    let [ours, theirs, direct] =
        in_turns(20, [&mut || worker.work(), &mut intercepted, &mut direct])
            .map(|all| at(50, &all));
    let baseline = format!("directly {}", time(direct));
    row(
        "A call at the API's own address, closed",
        &time(ours),
        &baseline,
        (ours - direct) * 1e3,
        "ms more",
        ..=0.5,
    );
    let [ours, theirs] = [ours - direct, theirs - direct];
    row(
        "What that adds",
        &time(ours),
        &format!("mitmproxy {}", time(theirs)),
        ours / theirs,
        "×",
        ..=0.5,
    );
}

/// With its address and its CA.
fn mitmproxy(rig: &Rig) -> (Process, String, Vec<u8>) {
    let program =
        env::var_os("BENCH_MITMDUMP").expect("run `make bench`, which sets BENCH_MITMDUMP");
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let folder = rig.home.join("mitmproxy");
    let mut command = rig.command(program);
    command.args([
        "--quiet",
        "--listen-host",
        "127.0.0.1",
        "--listen-port",
        &address.port().to_string(),
    ]);
    command.arg("--set").arg(format!("confdir={}", folder.display()));
    command.arg("--set").arg(format!(
        "ssl_verify_upstream_trusted_ca={}",
        rig.home.join("sandbox-ca.pem").display()
    ));
    let mut process = Process(command.spawn().unwrap());
    while TcpStream::connect(address).is_err() {
        assert_eq!(process.0.try_wait().unwrap(), None);
        thread::sleep(Duration::from_millis(20));
    }
    (process, address.to_string(), fs::read(folder.join("mitmproxy-ca-cert.pem")).unwrap())
}

fn connect_through(proxy: &str, place: &str) -> TcpStream {
    let mut stream = TcpStream::connect(proxy).unwrap();
    stream
        .write_all(format!("CONNECT {place} HTTP/1.1\r\nhost: {place}\r\n\r\n").as_bytes())
        .unwrap();
    BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
    stream
}

fn tunnel(rig: &Rig, folder: &Path, daemon: &Process, source: &str) {
    let onward = source.to_owned();
    let relay = serve(move |mut to| {
        pass(TcpStream::connect(&onward)?, |piece| to.write_all(piece)).map(drop)
    });
    let mut worker = Worker::closed(rig, folder, source, "download");
    let mut relayed = || download(TcpStream::connect(&relay).unwrap());
    let before = daemon.memory("VmHWM:");
    let [ours, plain] = in_turns(5, [&mut || worker.work(), &mut relayed]).map(|all| at(50, &all));
    let rate = |seconds: f64| format!("{:.0} MB/s", 1e3 / seconds);
    row(
        "A tunnel, 1 GB",
        &rate(ours),
        &format!("a TCP relay {}", rate(plain)),
        plain / ours,
        "×",
        0.5..,
    );
    let exec = format!("`exec` at most {:.1} MB", worker.0.memory("VmHWM:"));
    row("The same, the daemon's growth", &exec, "", daemon.memory("VmHWM:") - before, "MB", ..);
}

fn download(stream: TcpStream) -> Vec<f64> {
    let began = Instant::now();
    assert_eq!(pass(stream, |_| Ok(())).unwrap(), PIECE * PIECES);
    vec![began.elapsed().as_secs_f64()]
}

/// Not `io::copy`, which would have the kernel splice.
fn pass(mut from: TcpStream, mut to: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<usize> {
    let mut piece = [0; PIECE];
    let mut all = 0;
    while let length @ 1.. = from.read(&mut piece)? {
        to(&piece[..length])?;
        all += length;
    }
    Ok(all)
}

/// Returns its address.
fn serve(each: impl Fn(TcpStream) -> io::Result<()> + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || listener.incoming().try_for_each(|stream| each(stream?)));
    address
}
