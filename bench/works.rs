//! What is measured, each beside its baseline and its target.

use std::hint::black_box;
use std::io::BufRead;
use std::iter::repeat_n;
use std::net::TcpStream;
use std::ops::Bound::{Included, Unbounded};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{env, thread};

use entraclaw_client::{Token, TokenRequest, TokenSource};
use entraclaw_sandbox::fixtures::{CLIENT_ID, resource};
use serde_json::Value;

use crate::load::{crowd, request, round_trips, runtime};
use crate::rig::{CTL, Process, Rig, listening, pin, ticks, whole};
use crate::table::{at, in_turns, row, time, versus};
use crate::{calls, graph_tools, mail, misses, network, trail};

const SCOPE: &str = "User.Read";
const HEADING: &str =
    "| Work | entraclaw | Baseline | Result | Target | |\n|---|---|---|---|---|---|";
/// The rows that have a rig of their own, and so can run alone.
const GROUPS: &[(&str, fn())] = &[
    ("misses", misses::run),
    ("calls", calls::run),
    ("mail", mail::run),
    ("graph-tools", graph_tools::run),
    ("network", network::run),
    ("trail", trail::run),
];

pub(crate) fn only(group: &str) {
    let Some((_, run)) = GROUPS.iter().find(|(name, _)| *name == group) else {
        panic!("the groups are {:?}", Vec::from_iter(GROUPS.iter().map(|(name, _)| name)));
    };
    println!("{HEADING}");
    run();
}

pub(crate) fn run() {
    entraclaw_common::socket::raise_descriptor_limit();
    println!("{HEADING}");
    let rig = Rig::new();
    let before = ticks();
    start_up(&rig);
    idle_memory(&rig);
    let (daemon, token) = with_one_token(&rig);
    let idle = daemon.memory("VmRSS:");

    let bare = rig.home.join("bare.sock");
    let body = serde_json::to_string(&token).unwrap();
    let baseline =
        listening(rig.command(env::current_exe().unwrap()).arg("bare").arg(&bare).arg(body), &bare);
    command(&rig);
    wall(&rig);
    GROUPS.iter().for_each(|(_, run)| run());
    [&daemon, &baseline].iter().for_each(|server| pin(Some(server), 1));
    pin(None, 0);
    hits(&rig, &bare);
    sources(&rig);
    many_tokens(&rig, &daemon, idle, &bare);
    // Last, because the allocator keeps the buffers of 1,000 connections, which are no token's.
    one_missing_token(&rig);
    let after = ticks();
    let stolen = 100.0 * (after.stolen - before.stolen) / (after.all - before.all);
    println!("\nThe host kept the cores from this machine for {stolen:.1}% of the run.");
}

fn start_up(rig: &Rig) {
    let [ours, baseline] = in_turns(
        100,
        [&mut || vec![rig.daemon().1], &mut || vec![whole(&mut rig.command("/bin/true"))]],
    );
    versus("Start to first answer", at(50, &ours), "`/bin/true`", at(50, &baseline), 15.0);
}

fn with_one_token(rig: &Rig) -> (Process, Token) {
    let (daemon, _) = rig.daemon();
    (daemon, rig.client().token(TokenRequest::new(SCOPE).agent("bench")).unwrap())
}

/// Over many starts, since the pages that are mapped depend on the address that each is given.
fn idle_memory(rig: &Rig) {
    for (work, field, most) in [
        ("The daemon, signed in and idle: resident", "VmRSS:", None),
        ("The same, private", "RssAnon:", Some(2.0)),
    ] {
        let [sizes] = in_turns(21, [&mut || vec![with_one_token(rig).0.memory(field)]]);
        let range = format!("{:.2} to {:.2} MB", at(0, &sizes), at(99, &sizes));
        row(work, &range, "", at(50, &sizes), "MB", (Unbounded, most.map_or(Unbounded, Included)));
    }
}

fn command(rig: &Rig) {
    let mut token = rig.command(CTL);
    let mut nothing = rig.command("/bin/true");
    token.args(["token", SCOPE, "--agent", "bench"]);
    let [ours, baseline] =
        in_turns(2000, [&mut || vec![whole(&mut token)], &mut || vec![whole(&mut nothing)]]);
    versus(
        "`entraclawctl token`, cached, whole process",
        at(50, &ours),
        "`/bin/true`",
        at(50, &baseline),
        2.1,
    );
}

fn wall(rig: &Rig) {
    let work = tempfile::tempdir().unwrap();
    let [mut confined, mut open] = [&["--confine"][..], &[]].map(|flags| {
        let mut exec = rig.command(CTL);
        exec.args(["exec", "--agent", "bench"]).args(flags).args(["--", "/bin/true"]);
        exec.env("PATH", "/usr/local/bin:/usr/bin:/bin").current_dir(work.path());
        exec
    });
    let [ours, baseline] =
        in_turns(200, [&mut || vec![whole(&mut confined)], &mut || vec![whole(&mut open)]])
            .map(|starts| at(50, &starts));
    let plain = format!("`exec` {}", time(baseline));
    let added = (ours - baseline) * 1e3;
    row("`exec --confine`, whole process", &time(ours), &plain, added, "ms more", ..=30.0);
}

fn trips(socket: &Path, request: &[u8]) -> Vec<f64> {
    round_trips(UnixStream::connect(socket).unwrap(), repeat_n(request, 500))
}

fn hits(rig: &Rig, bare: &Path) {
    let socket = rig.socket();
    let plain = request("bench", SCOPE, None);
    let (gateway, address, secret) = rig.gateway("bench");
    pin(Some(&gateway), 1);
    let guarded = request("bench", SCOPE, Some(&secret));

    let mut through =
        || round_trips(TcpStream::connect(&address).unwrap(), repeat_n(&guarded[..], 500));
    let [ours, baseline, through] =
        in_turns(100, [&mut || trips(&socket, &plain), &mut || trips(bare, &plain), &mut through]);
    versus(
        "A hit on a kept connection, median",
        at(50, &ours),
        "bare hyper",
        at(50, &baseline),
        1.25,
    );
    versus("The same, p99", at(99, &ours), "bare hyper", at(99, &baseline), 2.0);
    versus(
        "A hit through the gateway, median",
        at(50, &through),
        "bare hyper",
        at(50, &baseline),
        3.0,
    );

    let rate = |socket| {
        vec![runtime().block_on(crowd(socket, &plain, 64, Duration::from_millis(250))) as f64 * 4.0]
    };
    let [ours, baseline] =
        in_turns(20, [&mut || rate(&socket), &mut || rate(bare)]).map(|rates| at(50, &rates));
    row(
        "Hits on 64 connections",
        &format!("{ours:.0}/s"),
        &format!("bare hyper {baseline:.0}/s"),
        ours / baseline,
        "×",
        ..,
    );
}

fn sources(rig: &Rig) {
    let mut python = rig.python("peers.py");
    python.arg(CLIENT_ID);
    let peers: Value = serde_json::from_slice(&python.output().unwrap().stdout).unwrap();
    let peer = |name: &str| peers[name].as_f64().unwrap();

    let source = TokenSource::new(rig.client(), TokenRequest::new(SCOPE).agent("bench"));
    let [rust] = in_turns(
        50,
        [&mut || {
            let began = Instant::now();
            (0..10_000).for_each(|_| drop(black_box(source.token().unwrap())));
            vec![began.elapsed().as_secs_f64() / 10_000.0]
        }],
    );
    for (language, ours, least) in [("Rust", at(50, &rust), 50.0), ("Python", peer("source"), 10.0)]
    {
        let baseline = format!("MSAL {}", time(peer("msal")));
        row(
            &format!("`TokenSource` hit, in {language}"),
            &time(ours),
            &baseline,
            peer("msal") / ours,
            "× faster",
            least..,
        );
    }
    let others = format!("{}, {:.0} MB resident", time(peer("process")), peer("resident"));
    println!("| For scale: a new MSAL process, for a cached token | | {others} | | | |");
}

fn one_missing_token(rig: &Rig) {
    let before = rig.sandbox.counters().token;
    let ask = request("bench", &format!("{}/.default", resource(0)), None);
    let served = runtime().block_on(crowd(&rig.socket(), &ask, 1000, Duration::ZERO));
    let requests = (rig.sandbox.counters().token - before) as f64;
    row(
        "1,000 callers at once, one missing token",
        &format!("{served} served"),
        "",
        requests,
        "request",
        ..=1.0,
    );
}

fn many_tokens(rig: &Rig, daemon: &Process, idle: f64, bare: &Path) {
    let scope = |n: usize| format!("{}/.default", resource(n as u64));
    // An app's tokens, so that filling the cache does not write the store 10,000 times.
    let fill = |n: usize| {
        rig.client().token(TokenRequest::new(scope(n)).agent("service")).unwrap().access_token.len()
    };
    let mut filled = 0;
    let mut bytes = 0;
    let mut first = None;
    for size in [100, 1000, 10_000] {
        bytes += thread::scope(|threads| {
            let halves = [0, 1].map(|half| {
                threads.spawn(move || (filled + half..size).step_by(2).map(fill).sum::<usize>())
            });
            halves.map(|half| half.join().unwrap()).iter().sum::<usize>()
        });
        filled = size;
        let asks: Vec<_> = (0..size).map(|n| request("service", &scope(n), None)).collect();
        let mut any = || {
            round_trips(
                UnixStream::connect(rig.socket()).unwrap(),
                (0..500).map(|_| &asks[fastrand::usize(..size)][..]),
            )
        };
        let [ours, baseline] =
            in_turns(60, [&mut any, &mut || trips(bare, &asks[0])]).map(|trips| at(50, &trips));
        // Each size is set against its own baseline, since the machine's pace drifts.
        let growth = ours / baseline / *first.get_or_insert(ours / baseline);
        row(
            &format!("A hit among {size} cached tokens"),
            &time(ours),
            &format!("bare hyper {}", time(baseline)),
            growth,
            "× that among 100",
            0.8..=1.2,
        );
    }
    let over = daemon.memory("VmRSS:") - idle;
    let tokens = bytes as f64 / 1e6;
    row(
        "Memory over idle, with 10,000 tokens",
        &format!("{over:.1} MB"),
        &format!("their bytes {tokens:.1} MB"),
        over / tokens,
        "×",
        ..=2.0,
    );
    let status = rig.command(CTL).arg("status").stdout(Stdio::piped()).output().unwrap().stdout;
    row("`status`, with 10,000 tokens", "", "", status.lines().count() as f64, "lines", ..=24.0);
}
