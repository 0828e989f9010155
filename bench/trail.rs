//! What recording costs a change, and how quickly the trail is searched.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::iter::repeat_n;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use entraclaw_common::time::now;

use crate::load::round_trips;
use crate::rig::{CTL, Rig, whole};
use crate::table::{at, in_turns, row, time, versus};

const LINES: u64 = 1_000_000;
const MONTH: u64 = 29 * 86_400;

pub(crate) fn run() {
    recording();
    searching();
}

/// The sandbox does the same for either method, so the difference is the change's two lines.
fn recording() {
    let rig = Rig::new();
    rig.configure("", "[agents.busy]\nacts_as = 'user'");
    let _daemon = rig.daemon();
    let trips = |method: &str| {
        let request =
            format!("{method} /as/busy/v1/apis/tickets/whoami HTTP/1.1\r\nhost: a\r\n\r\n");
        round_trips(UnixStream::connect(rig.socket()).unwrap(), repeat_n(request.as_bytes(), 100))
    };
    let [change, read] =
        in_turns(40, [&mut || trips("DELETE"), &mut || trips("GET")]).map(|all| at(50, &all));
    let baseline = format!("a read {}", time(read));
    row(
        "A change, recorded before it is sent",
        &time(change),
        &baseline,
        (change - read) * 1e3,
        "ms more",
        ..=0.1,
    );
}

/// All lines are in the one file, so that no file can be passed over by its name.
fn searching() {
    let rig = Rig::new();
    let path = rig.home.join("audit.jsonl");
    let mut file = BufWriter::new(File::create(&path).unwrap());
    let first = now() - MONTH;
    for n in 0..LINES {
        let time = first + n * MONTH / LINES;
        let agent = format!("agent{}", n % 10);
        writeln!(
            file,
            r#"{{"time":{time},"event":"call","pid":4321,"program":"/usr/bin/python3","gateway":"{agent}","agent":"{agent}","account":"0a0a0a0a-1111-2222-3333-444444444444.0b0b0b0b-1111-2222-3333-444444444444","resource":"https://graph.microsoft.com","detail":"DELETE graph 204 (* /**)","outcome":"ok","api":"graph","method":"DELETE","path":"/v1.0/me/messages/{n}","status":204,"rule":"* /**","change":true,"count":1,"id":"{n:016x}","kept":true}}"#
        )
        .unwrap();
    }
    drop(file);
    let arguments = ["audit", "--agent", "agent3", "--since", "1h"];
    let mut audit = rig.command(CTL);
    audit.args(arguments);
    let mut grep = rig.command("/usr/bin/grep");
    // To /dev/null, grep would stop at its first match.
    grep.args(["-cF", r#""agent":"agent3""#]).arg(&path).stdout(Stdio::piped());
    let [ours, baseline] =
        in_turns(11, [&mut || vec![whole(&mut audit)], &mut || vec![whole(&mut grep)]]);
    versus(
        "`audit --agent --since 1h`, in a million lines",
        at(50, &ours),
        "`grep -c`",
        at(50, &baseline),
        2.0,
    );

    let measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)";
    let mut python = rig.command(std::env::var_os("BENCH_PYTHON").unwrap());
    let peak =
        python.args(["-c", measure, CTL]).args(arguments).stdout(Stdio::piped()).output().unwrap();
    let kib: f64 = str::from_utf8(&peak.stdout).unwrap().trim().parse().unwrap();
    row("The same, at most resident", "", "", kib * 1024.0 / 1e6, "MB", ..=50.0);
}
