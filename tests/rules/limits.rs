//! `limits`.

use super::rig::*;
use crate::support::*;

const SEND: &str = "/v1.0/me/sendMail";

fn left(rig: &Rig) -> Value {
    let agents = rig.world.ctl("agents --json").json();
    let agent =
        agents["agents"].as_array().unwrap().iter().find(|it| it["name"] == "triage").unwrap();
    agent["bounds"]["rec"]["limits"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["left"].clone())
        .collect()
}

#[test]
fn a_count_of_changes_outlasts_a_reload_a_restart_and_a_kill() {
    let rig = Rig::new("allow = ['mail.send', 'mail.read']\nlimits = { 'mail.send' = '4/day' }");
    let breaks: [&dyn Fn(); 4] = [
        &|| drop(rig.world.ctl("reload").ok()),
        &|| drop(rig.world.ctl("stop").ok()),
        &|| rig.world.crash(),
        &|| rig.world.crash(),
    ];
    for (sent, interruption) in breaks.iter().enumerate() {
        rig.post(SEND, "{}").json();
        interruption();
        assert_eq!(left(&rig), json!([3 - sent]));
    }
    let refused = rig.post("/v1.0/me/messages/a/forward", "{}");
    says(&refused.error(429, "throttled"), &["4/day", "mail.send"]);
    let wait: u32 = refused.header("retry-after").unwrap().parse().unwrap();
    assert!((80_000..=86_400).contains(&wait), "{wait}");
    rig.get("/v1.0/me/messages").json();
    assert_eq!(rig.api.take().len(), 5);
    says(&rig.world.ctl("agents").ok(), &["4/day, 0 left"]);

    rig.world.edit("4/day", "5/hour");
    says(&rig.world.ctl("reload").stderr, &["may now pass the limit of 4/day"]);
    assert_eq!([0, 1].map(|_| rig.post(SEND, "{}").status), [200, 429]);
}

#[test]
fn each_request_of_a_batch_counts_and_a_call_that_is_not_sent_does_not() {
    let rig = Rig::new(
        "allow = ['mail.read']\nask = ['mail.send']\nlimits = { '*' = '5/hour', 'mail.send' = '1/day' }",
    );
    let batch = |count: usize, url: &str| {
        let request = json!({ "id": "1", "method": "GET", "url": url });
        rig.post("/v1.0/$batch", json!({ "requests": vec![request; count] })).status
    };
    assert_eq!(
        [batch(3, "/me/messages"), batch(3, "/me/messages"), batch(1, "/me/events")],
        [200, 429, 403]
    );
    std::thread::scope(|scope| {
        let calls = [0, 1, 2].map(|_| scope.spawn(|| rig.post(SEND, "{}").status));
        for (call, flags) in rig.waiting(3).iter().zip(["--deny", "", ""]) {
            rig.approve(call, flags).ok();
        }
        let mut statuses = calls.map(|call| call.join().unwrap());
        statuses.sort();
        assert_eq!(statuses, [200, 403, 429]);
    });
    assert_eq!(left(&rig), json!([1, 0]));
    rig.post(SEND, "{}").error(429, "throttled");
}

#[test]
fn calls_at_once_never_pass_a_limit() {
    let rig = Rig::new("allow = ['POST /a']\nlimits = { 'POST /a' = '7/hour' }");
    let statuses = at_once(24, |_| rig.post("/a", "{}").status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 7);
    assert_eq!(rig.api.take().len(), 7);
}

#[test]
fn tools_are_limited_and_what_a_session_needs_is_not() {
    let rig = Rig::new(&format!("{TOOLS}\nlimits = {{ 'search_*' = '2/day', '*' = '3/day' }}"));
    let call = |name| rig.post("", tool_call(1, name)).status;
    rig.post("", json!([tool_call(1, "search_a"), tool_call(2, "search_b")])).json();
    rig.world.crash();
    rig.world.ctl("start").ok();
    assert_eq!(["search_a", "fetch", "fetch"].map(call), [429, 200, 429]);
    rig.post("", json!({ "jsonrpc": "2.0", "id": 1, "method": "ping" })).json();
}

#[test]
fn the_source_of_a_copy_counts_under_its_own_entry() {
    let rig = Rig::new(
        "allow = ['PUT /out/*', 'GET /in/*']\nlimits = { 'GET /in/*' = '1/day', '*' = '2/day' }",
    );
    let copy = || rig.send("PUT", "/out/a", &["x-ms-copy-source: /root/in/a"], "");
    copy().json();
    copy().error(429, "throttled");
    rig.send("PUT", "/out/a", &[], "").json();
}
