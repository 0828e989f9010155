//! A closed network: a start, a call at the API's own address, and a tunnel.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::iter::repeat_n;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use entraclaw_client::TokenRequest;
use entraclaw_sandbox::fixtures::TICKETS;
use serde_json::json;

use crate::calls::{head, tls};
use crate::load::round_trips;
use crate::rig::{CTL, Process, Rig, whole};
use crate::table::{at, in_turns, row, time, versus};

const BATCH: usize = 100;
/// The variable in which sandbox-runtime takes the token, and gives its command a stand-in.
const MASKED: &str = "BENCH_TOKEN";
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
        let mut exec = exec(rig, folder, "closed");
        Self::under(exec.arg("--read").arg(env::current_exe().unwrap()), place, work)
    }

    fn under(wall: &mut Command, place: &str, work: &str) -> Self {
        wall.arg("--").arg(env::current_exe().unwrap()).args(["inside", place, work]);
        Self(Process(wall.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()))
    }

    fn work(&mut self) -> Vec<f64> {
        let child = &mut self.0.0;
        writeln!(child.stdin.as_mut().unwrap()).unwrap();
        let line = BufReader::new(child.stdout.as_mut().unwrap()).lines().next();
        serde_json::from_str(&line.expect("the worker ended early").unwrap()).unwrap()
    }
}

impl Drop for Worker {
    /// Waiting closes its input, which ends it. Killed, sandbox-runtime would leave its socat running.
    fn drop(&mut self) {
        let _ = self.0.0.wait();
    }
}

pub(crate) fn inside(place: &str, work: &str) {
    let roots = fs::read(env::var("SSL_CERT_FILE").unwrap()).unwrap();
    for _ in io::stdin().lines() {
        let seconds = match work {
            "call" => calls(TcpStream::connect(place).unwrap(), place, &roots, "a-stand-in"),
            "proxied-call" => {
                let stream = connect_through(&env::var("HTTPS_PROXY").unwrap(), place);
                calls(stream, place, &roots, &env::var(MASKED).unwrap())
            }
            _ => download(TcpStream::connect(place).unwrap()),
        };
        println!("{}", json!(seconds));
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
    let mut rival = sandbox_runtime(rig, folder, &place, &token);
    let roots = rig.sandbox.ca_pem().as_bytes();
    let mut direct = || calls(TcpStream::connect(&place).unwrap(), &place, roots, &token);
    let [ours, mitmproxy, srt, direct] =
        in_turns(20, [&mut || worker.work(), &mut intercepted, &mut || rival.work(), &mut direct])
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
    versus("What that adds", ours - direct, "mitmproxy", mitmproxy - direct, 0.5);
    versus("The same", ours - direct, "sandbox-runtime", srt - direct, 0.5);
}

/// Set to do our job: end the TLS, allow one path, and put the real token in a stand-in's place.
fn sandbox_runtime(rig: &Rig, folder: &Path, place: &str, token: &str) -> Worker {
    let settings = json!({
        "network": {
            "allowedDomains": [place],
            "deniedDomains": [],
            "tlsTerminate": {},
            "denyRead": [{"path": place, "unless": [format!("{place}/apis/tickets/whoami")]}],
        },
        "filesystem": {"denyRead": [], "allowWrite": [], "denyWrite": []},
        "credentials": {"envVars": [{"name": MASKED, "mode": "mask"}]},
    });
    let path = rig.home.join("srt.json");
    fs::write(&path, settings.to_string()).unwrap();
    let mut srt =
        rig.command(env::var_os("BENCH_SRT").expect("run `make bench`, which sets BENCH_SRT"));
    srt.arg("--settings").arg(path).current_dir(folder).stderr(Stdio::inherit());
    srt.env("PATH", env::var_os("PATH").unwrap()).env(MASKED, token);
    srt.env("NODE_EXTRA_CA_CERTS", rig.home.join("sandbox-ca.pem"));
    Worker::under(&mut srt, place, "proxied-call")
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

/// `proxy` is an address, or a URL that may hold a user and a password.
fn connect_through(proxy: &str, place: &str) -> TcpStream {
    let mut request = format!("CONNECT {place} HTTP/1.1\r\nhost: {place}\r\n");
    let mut address = proxy.trim_start_matches("http://");
    if let Some((login, rest)) = address.split_once('@') {
        // sandbox-runtime's user name is in base64, so only these are escaped.
        let login = login.replace("%2B", "+").replace("%2F", "/").replace("%3D", "=");
        request += &format!("proxy-authorization: Basic {}\r\n", BASE64_STANDARD.encode(login));
        address = rest;
    }
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all((request + "\r\n").as_bytes()).unwrap();
    let lines = BufReader::new(&stream).lines().map(Result::unwrap);
    let reply: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    assert!(reply[0].starts_with("HTTP/1.1 200"), "{reply:?}");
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
