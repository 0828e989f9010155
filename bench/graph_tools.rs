//! `mcp graph`: its first list of tools, and a tool beside the call that it makes.

use std::io::{BufRead, BufReader, Lines, Write};
use std::iter::repeat_n;
use std::os::unix::net::UnixStream;
use std::process::{ChildStdout, Stdio};
use std::time::Instant;

use entraclaw_sandbox::fixtures::items::MAIL_FROM_COLLEAGUE;
use serde_json::{Value, json};

use crate::load::round_trips;
use crate::rig::{CTL, Process, Rig};
use crate::table::{at, in_turns, row, time};

const BATCH: usize = 100;

pub(crate) fn run() {
    let rig = Rig::new();
    rig.configure("", "[agents.reader]\nacts_as = 'user'\napis.graph.allow = ['mail.read']");
    let _daemon = rig.daemon();
    first_list(&rig);
    tool(&rig);
}

fn first_list(rig: &Rig) {
    let mut start = || {
        let began = Instant::now();
        let mut server = Server::start(rig);
        let list = server.ask(&request("tools/list", json!({})));
        let took = began.elapsed().as_secs_f64();
        assert!(list.contains("read_mail"), "{list}");
        vec![took]
    };
    let [starts] = in_turns(100, [&mut start]);
    let median = at(50, &starts);
    row("`mcp graph`, from its start to its tools", &time(median), "", median * 1e3, "ms", ..=10.0);
}

fn tool(rig: &Rig) {
    let mut server = Server::start(rig);
    let arguments = json!({"id": MAIL_FROM_COLLEAGUE});
    let line = request("tools/call", json!({"name": "read_mail", "arguments": arguments}));
    let mut call = || {
        let began = Instant::now();
        let result = server.ask(&line);
        let took = began.elapsed().as_secs_f64();
        assert!(result.contains("\"isError\":false"), "{result}");
        took
    };
    call();
    let made = rig.sandbox.graph_requests().pop().unwrap();
    let same = format!(
        "GET /v1/apis/graph{}?{} HTTP/1.1\r\nhost: localhost\r\nentraclaw-agent: reader\r\nprefer: {}\r\n\r\n",
        made.path, made.query, made.headers["prefer"]
    );
    let mut ours = || (0..BATCH).map(|_| call()).collect();
    let mut bare = || {
        round_trips(UnixStream::connect(rig.socket()).unwrap(), repeat_n(same.as_bytes(), BATCH))
    };
    let [ours, bare] = in_turns(40, [&mut ours, &mut bare]).map(|trips| at(50, &trips));
    let baseline = format!("its call {}", time(bare));
    row("A tool of `mcp graph`", &time(ours), &baseline, (ours - bare) * 1e3, "ms more", ..=0.5);
}

fn request(method: &str, mut params: Value) -> String {
    params["_meta"] = json!({"io.modelcontextprotocol/protocolVersion": "2026-07-28"});
    format!("{}\n", json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
}

struct Server {
    process: Process,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Server {
    fn start(rig: &Rig) -> Self {
        let mut mcp = rig.command(CTL);
        mcp.args(["mcp", "graph", "--agent", "reader"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut process = Process(mcp.spawn().unwrap());
        let answers = BufReader::new(process.0.stdout.take().unwrap()).lines();
        Self { process, answers }
    }

    fn ask(&mut self, line: &str) -> String {
        self.process.0.stdin.as_mut().unwrap().write_all(line.as_bytes()).unwrap();
        self.answers.next().unwrap().unwrap()
    }
}
