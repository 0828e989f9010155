//! Calls through the daemon, beside the same request made directly on a kept TLS connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::iter::repeat_n;
use std::net::TcpStream;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Instant;

use entraclaw_client::TokenRequest;
use entraclaw_sandbox::fixtures::TICKETS;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::json;

use crate::load::round_trips;
use crate::rig::{CTL, Process, Rig};
use crate::table::{at, in_turns, row, time};

const BATCH: usize = 100;
const VERSION: &str = "2026-07-28";

pub(crate) fn run() {
    let rig = Rig::new();
    // The rule that allows the call is the last.
    let rules = (1..10).map(|n| format!("GET /other{n}/*/items/**")).chain(["GET /whoami".into()]);
    let url = rig.sandbox.url();
    let rules = rules.collect::<Vec<_>>();
    rig.configure("", &format!(
        "[apis.tools]\nurl = '{url}/apis/mcp'\nscopes = ['{TICKETS}/.default']\n\
         [agents.ruled]\nacts_as = 'user'\napis.tickets.allow = {rules:?}\napis.tools.allow_tools = ['whoami']"
    ));
    let _daemon = rig.daemon();
    let token = rig.client().token(TokenRequest::new(format!("{TICKETS}/.default"))).unwrap();
    with_rules(&rig, &token.access_token);
    tool_call(&rig, &token.access_token);
}

fn with_rules(rig: &Rig, token: &str) {
    let (_gateway, address, secret) = rig.gateway("ruled");
    let request = head("GET /v1/apis/tickets/whoami", &secret) + "\r\n";
    let mut ours =
        || round_trips(TcpStream::connect(&address).unwrap(), repeat_n(request.as_bytes(), BATCH));
    let direct = head("GET /apis/tickets/whoami", token) + "\r\n";
    compare("A call with ten rules, through the gateway", rig, &mut ours, &direct);
}

fn tool_call(rig: &Rig, token: &str) {
    let meta = json!({"io.modelcontextprotocol/protocolVersion": VERSION});
    let params = json!({"name": "whoami", "arguments": {}, "_meta": meta});
    let message = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params});
    let line = format!("{message}\n");
    let mut mcp = rig.command(CTL);
    mcp.args(["mcp", "tools", "--agent", "ruled"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut bridge = Process(mcp.spawn().unwrap());
    let mut replies = BufReader::new(bridge.0.stdout.take().unwrap()).lines();
    let mut call = || {
        let began = Instant::now();
        bridge.0.stdin.as_mut().unwrap().write_all(line.as_bytes()).unwrap();
        let reply = replies.next().unwrap().unwrap();
        let took = began.elapsed();
        assert!(reply.contains("\"result\""), "{reply}");
        took.as_secs_f64()
    };
    let direct = format!(
        "{}mcp-protocol-version: {VERSION}\r\nmcp-method: tools/call\r\nmcp-name: whoami\r\n\
         content-type: application/json\r\ncontent-length: {}\r\n\r\n{line}",
        head("POST /apis/mcp", token),
        line.len()
    );
    compare(
        "A tool call through `mcp`",
        rig,
        &mut || (0..BATCH).map(|_| call()).collect(),
        &direct,
    );
}

pub(crate) fn head(line: &str, bearer: &str) -> String {
    format!("{line} HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: Bearer {bearer}\r\n")
}

fn compare(work: &str, rig: &Rig, ours: &mut dyn FnMut() -> Vec<f64>, request: &str) {
    let stream = TcpStream::connect(rig.sandbox.url().replace("https://", "")).unwrap();
    let mut kept = tls(stream, rig.sandbox.ca_pem().as_bytes());
    let mut direct = || round_trips(&mut kept, repeat_n(request.as_bytes(), BATCH));
    let [ours, direct] = in_turns(40, [ours, &mut direct]).map(|trips| at(50, &trips));
    let baseline = format!("directly {}", time(direct));
    row(work, &time(ours), &baseline, (ours - direct) * 1e3, "ms more", ..=0.5);
}

/// To 127.0.0.1, trusting the certificates in `pem`.
pub(crate) fn tls(stream: TcpStream, pem: &[u8]) -> impl Read + Write + use<> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_root_certificates(roots).with_no_client_auth();
    let client = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap());
    stream.set_nodelay(true).unwrap();
    StreamOwned::new(client.unwrap(), stream)
}
