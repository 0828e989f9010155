//! What real servers, and the balancers in front of them, do beside the protocol.

use super::host::{Host, Protocol, failure};
use crate::rules::replies::gzip;
use crate::rules::rig::{Rig, TOOLS};
use crate::support::*;

/// One that has tool rules, and one that has none.
const AGENTS: [&str; 2] = ["triage", "assistant"];
const ANSWER: &str = r#"{"jsonrpc":"2.0","id":1,"result":{"said":"hello"}}"#;
const GZIP: &str = "200 OK\r\ncontent-encoding: gzip\r\ncontent-type: application/json";

fn fetch(rig: &Rig, agent: &str) -> Value {
    let mut bridge = rig.world.ctl_command(&format!("mcp rec --agent {agent}"));
    Host::start(&mut bridge, Protocol::Stateless).ask("tools/call", json!({ "name": "fetch" }))
}

#[test]
fn a_reply_that_is_compressed_unasked_is_unpacked_within_a_bound() {
    let rig = Rig::new(TOOLS);
    let bomb = gzip(&" ".repeat(33 << 20));
    for agent in AGENTS {
        rig.api.answer(GZIP, gzip(ANSWER));
        assert_eq!(fetch(&rig, agent)["result"]["said"], "hello");
        let events = GZIP.replace("application/json", "text/event-stream");
        rig.api.answer(&events, gzip(&format!("data: {ANSWER}\n\n")));
        assert_eq!(fetch(&rig, agent)["result"]["said"], "hello");
        rig.api.answer(&GZIP.replace("200", "500"), gzip("out of order"));
        says(&failure(&fetch(&rig, agent), "unavailable"), &["out of order"]);
        rig.api.answer(GZIP, &bomb);
        says(&failure(&fetch(&rig, agent), "unavailable"), &["32 MiB", "may have run"]);
    }
}

#[test]
fn an_empty_reply_may_be_labelled_gzip_and_a_stored_file_stays_compressed() {
    let rig = Rig::new(TOOLS);
    let get = |header| rig.world.raw(&request("GET", "/v1/apis/rec", &[header], ""));
    rig.api.answer(&GZIP.replace("200", "202"), "");
    assert_eq!(get("Accept: text/event-stream").status, 202);
    rig.api.answer(GZIP, gzip(ANSWER));
    assert_eq!(get("Accept-Encoding: identity").body, ANSWER);
    rig.api.answer(GZIP, "as stored");
    let reply = get("Accept: */*");
    assert_eq!((&*reply.body, reply.header("content-encoding")), ("as stored", Some("gzip")));
}

#[test]
fn a_balancers_cookie_goes_back() {
    let rig = Rig::new(TOOLS);
    let cookie = "ARRAffinity=0123abcd;Path=/;HttpOnly;Secure;Domain=127.0.0.1";
    rig.api.answer(&format!("200 OK\r\nset-cookie: {cookie}"), ANSWER);
    for agent in AGENTS {
        (0..2).for_each(|_| assert_eq!(fetch(&rig, agent)["result"]["said"], "hello"));
        assert_eq!(rig.api.take().pop().unwrap().header("cookie"), Some("ARRAffinity=0123abcd"));
    }
}

#[test]
fn the_hint_names_the_scopes_that_a_403_asks_for() {
    let rig = Rig::new(TOOLS);
    let challenge = r#"Bearer error="insufficient_scope", scope="Files.Read Files.Write", resource_metadata="https://x.example/m""#;
    for body in ["", r#"{"jsonrpc":"2.0","id":1,"error":{"code":-32001,"message":"No"}}"#] {
        rig.api.answer(&format!("403 Forbidden\r\nwww-authenticate: {challenge}"), body);
        for agent in AGENTS {
            let hint = &fetch(&rig, agent)["error"]["data"]["hint"];
            says(hint, &["Files.Read Files.Write", "[apis.rec]"]);
        }
    }
    says(&rig.world.ctl("call rec /a").stderr, &["Files.Read Files.Write"]);
}
