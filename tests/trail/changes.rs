//! Every change is on record before it is sent.

use std::fs;

use entraclaw_sandbox::Fault;

use crate::rules::rig::*;
use crate::support::mischief::begin;
use crate::support::*;

const ANYTHING: &str = "allow = ['* /**', 'POST /v1.0/$batch']";

/// The method and path of each change that was let through.
fn changes(world: &World) -> Vec<String> {
    let lines = world.audit("--changes").into_iter().filter(|line| line["kept"] == true);
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    lines.map(|line| text(&line["method"]) + " " + &text(&line["path"])).collect()
}

#[test]
fn a_line_says_what_was_done_and_holds_no_query_or_body() {
    let rig = Rig::new(ANYTHING);
    rig.api.answer("200 OK\r\nrequest-id: theirs-1", "{}");
    rig.send("DELETE", "/items/7?reason=s3cret", &[JSON], r#"{"a":"s3cret"}"#).json();
    rig.get("/items/8?q=s3cret").json();
    let [change] = &rig.world.audit("--agent triage --changes")[..] else { panic!() };
    let fields = ["api", "method", "path", "status", "rule", "request_id", "outcome", "detail"];
    assert_eq!(
        json!(fields.map(|field| &change[field])),
        json!([
            "rec",
            "DELETE",
            "/items/7",
            200,
            "* /**",
            "theirs-1",
            "ok",
            "DELETE rec 200 (* /**)"
        ])
    );
    let read = rig.world.audit("--agent triage").pop().unwrap();
    assert_eq!((&read["path"], &read["request_id"]), (&json!("/items/8"), &json!("theirs-1")));
    assert!(change["id"].is_string() && change["id"] != read["id"]);
    says(&rig.world.ctl("audit").ok(), &["DELETE rec 200 /items/7"]);
    assert!(!rig.world.read("audit.jsonl").contains("s3cret"));
}

#[test]
fn a_kill_loses_none_of_500_changes_and_repeats_are_not_merged() {
    let rig = Rig::new(ANYTHING);
    let paths: Vec<_> = (0..500).map(|n| format!("/items/{}", n / 2)).collect();
    paths.iter().for_each(|path| drop(rig.send("DELETE", path, &[], "").json()));
    rig.world.crash();
    let expected: Vec<_> = paths.iter().map(|path| format!("DELETE {path}")).collect();
    assert_eq!(changes(&rig.world), expected);
}

#[test]
fn a_change_that_was_at_the_api_at_a_kill_is_unknown() {
    let world = World::signed_in();
    world.ctl("call tickets /whoami --agent assistant").ok();
    let gateway = Gateway::start(&world, "--agent assistant");
    world.sandbox.fault(Fault::Hold.on(entraclaw_sandbox::Endpoint::Apis));
    let _call = begin(&gateway, "POST", "/v1/apis/tickets/echo/pay", &[], "{}");
    world.sandbox.wait_for_held(1);
    world.crash();
    let [line] = &world.audit("--changes")[..] else { panic!() };
    assert_eq!((&line["outcome"], &line["path"]), (&json!("unknown"), &json!("/echo/pay")));
    assert!(line["account"].is_string(), "{line}");
}

#[test]
fn each_change_in_a_batch_is_listed_with_rules_or_without() {
    let rig = Rig::new(ANYTHING);
    let batch = json!({ "requests": [
        { "id": "1", "method": "GET", "url": "/me" },
        { "id": "2", "method": "delete", "url": "/me/messages/a?x=s3cret" },
        { "id": "3", "method": "PATCH", "url": "me/events/b", "body": { "s3cret": 1 } },
    ]});
    rig.post("/v1.0/$batch", &batch).json();
    let unruled = "/as/assistant/v1/apis/rec/v1.0/$batch";
    let chunks = format!("{:x}\r\n{batch}\r\n0\r\n\r\n", batch.to_string().len());
    let head = "HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked";
    assert_eq!(rig.world.raw(&format!("POST {unruled} {head}\r\n\r\n{chunks}")).status, 200);
    let each = ["POST /v1.0/$batch", "DELETE /v1.0/me/messages/a", "PATCH /v1.0/me/events/b"];
    assert_eq!(changes(&rig.world), each.repeat(2));
    let lines = rig.world.audit("--changes");
    assert_eq!(lines[1]["batch"], lines[0]["id"]);
    assert!(!rig.world.read("audit.jsonl").contains("s3cret"));

    // An agent with no rules may send a batch that we cannot read, and its line says so.
    let long = "x".repeat(300 << 10);
    rig.api.take();
    rig.world.http("POST", unruled, &long).json();
    assert_eq!(rig.api.take()[0].body.len(), long.len());
    says(&rig.world.audit("--changes").pop().unwrap(), &["could not be read"]);
}

#[test]
fn of_mcp_only_a_tool_call_is_a_change() {
    let rig = Rig::new(TOOLS);
    let list = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/list" });
    let several = json!([tool_call(3, "search_a"), tool_call(4, "search_b")]);
    for agent in ["triage", "assistant"] {
        for body in [&list, &tool_call(2, "fetch"), &several] {
            rig.world.http("POST", &format!("/as/{agent}/v1/apis/rec"), body).json();
        }
        let lines = rig.world.audit(&format!("--changes --agent {agent}"));
        let tools: Vec<_> = lines.iter().map(|line| &line["tool"]).collect();
        assert_eq!(json!(tools), json!(["fetch", null, "search_a", "search_b"]));
    }
    says(&rig.world.ctl("audit").ok(), &["POST rec 200 fetch"]);
    // A `method` among an ordinary body's fields does not make it a read.
    let disguised = json!({ "jsonrpc": "2.0", "method": "ping", "title": "x" });
    rig.world.http("POST", "/as/assistant/v1/apis/rec", disguised).json();
    assert_eq!(rig.world.audit("--changes --agent assistant").len(), 5);
}

#[test]
fn no_dress_makes_a_change_a_read_and_a_move_lists_its_source() {
    let rig = Rig::new(ANYTHING);
    let ping = json!({ "jsonrpc": "2.0", "id": 1, "method": "ping" });
    rig.post("", &ping).json();
    rig.world.http("POST", "/as/assistant/v1/apis/rec?action=erase", &ping).json();
    rig.send("PUT", "/new", &["x-ms-rename-source: /root/old?sig=s3cret"], "").json();
    let batch = json!({ "requests": [{ "id": "1" }, { "method": "DELETE", "url": "a" }] });
    rig.world.http("POST", "/as/assistant/v1/apis/rec/$batch", batch).json();
    assert_eq!(
        changes(&rig.world),
        ["POST /", "POST /", "PUT /new", "DELETE /old", "POST /$batch", "DELETE /a"]
    );
    says(&rig.world.audit("--changes")[4], &["could not be read"]);
}

#[test]
fn a_flood_of_batches_costs_no_one_else_a_line() {
    let rig = Rig::new(ANYTHING);
    let parts: Vec<_> =
        (0..1000).map(|n| json!({ "id": n, "method": "DELETE", "url": "a" })).collect();
    let batch = json!({ "requests": parts });
    // The token comes first, so that the flood does not keep the daemon from Entra's answer.
    rig.get("/a").json();
    at_once(64, |at| match at {
        0 => (0..20)
            .for_each(|_| drop(rig.world.http("DELETE", "/as/assistant/v1/apis/rec/b", "").json())),
        1 => (0..3).for_each(|_| drop(rig.world.ctl("agent suspend service").ok())),
        _ => drop(rig.post("/v1.0/$batch", &batch).json()),
    });
    until("all of the other's changes have their outcome", || {
        let outcomes =
            rig.world.audit("--agent assistant").into_iter().map(|line| line["outcome"].clone());
        outcomes.collect::<Vec<_>>() == ["ok"; 20]
    });
    assert_eq!(rig.world.audit("--agent service").len(), 3);
}

#[test]
fn an_approved_change_names_its_approval() {
    let rig = Rig::new(MAIL);
    let id = std::thread::scope(|scope| {
        let call = scope.spawn(|| rig.post("/v1.0/me/sendMail", "{}"));
        let waiting = rig.waiting(1).remove(0);
        rig.approve(&waiting, "").ok();
        call.join().unwrap().json();
        waiting["id"].clone()
    });
    let lines = rig.world.audit("--agent triage");
    assert_eq!(lines.iter().map(|line| &line["approval"]).collect::<Vec<_>>(), [&id, &id]);
}

/// With the trail out of order: an agent's change is refused, and all else goes on.
#[cfg(target_os = "linux")]
fn only_changes_are_refused(rig: &Rig) {
    says(
        &rig.send("DELETE", "/items/1", &[], "").error(503, "unavailable"),
        &["not sent", "free some"],
    );
    assert!(rig.api.take().is_empty());
    rig.get("/items/2").json();
    rig.world.token("--agent assistant");
    says(&rig.world.status()["warnings"], &["changes are refused"]);
    says(&rig.world.ctl("audit --since 0s").stderr, &["is missing", "audit.jsonl"]);
}

#[test]
fn a_change_that_cannot_be_recorded_is_not_sent() {
    let rig = Rig::new(ANYTHING);
    let path = rig.world.home.join("audit.jsonl");
    rig.world.audit("");
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    says(&rig.send("DELETE", "/items/1", &[], "").error(503, "unavailable"), &["not sent"]);
    assert!(rig.api.take().is_empty());
    rig.get("/items/2").json();
    says(&rig.world.ctl("stop").stderr, &["has lost 2 lines"]);

    fs::remove_dir(&path).unwrap();
    says(&rig.world.ctl("audit").stderr, &["missing 2 lines"]);
    rig.world.ctl("start").ok();
    rig.send("DELETE", "/items/3", &[], "").json();
    let lost = rig.world.audit("").remove(0);
    assert_eq!((&lost["event"], &lost["count"]), (&json!("lost"), &json!(2)));
    assert_eq!(changes(&rig.world), ["DELETE /items/3"]);
    assert_eq!(rig.world.ctl("audit").stderr, "");
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root, to mount a small disk"]
fn on_a_full_disk_changes_stop_and_none_that_arrived_is_missing() {
    struct Disk(std::path::PathBuf);
    impl Drop for Disk {
        fn drop(&mut self) {
            let _ = std::process::Command::new("umount").arg("-l").arg(&self.0).status();
        }
    }
    let world = World::bare(Default::default());
    fs::create_dir(&world.home).unwrap();
    let mut mount = world.command("mount");
    Ran::of(mount.args(["-t", "tmpfs", "-o", "size=512k,mode=700", "small"]).arg(&world.home), b"")
        .ok();
    let _disk = Disk(world.home.clone());
    world.sandbox.write_home(&world.home).unwrap();
    let rig = Rig::in_world(world, ANYTHING);
    rig.get("/warm").json();
    rig.world.token("--agent assistant");
    rig.world.write("ballast", vec![0; 300 << 10]);

    let delete = |n: &u32| rig.send("DELETE", &format!("/items/{n}"), &[], "").status == 200;
    let sent = (0..10_000).take_while(delete).count();
    assert!((50..1000).contains(&sent), "{sent}");
    assert_eq!(rig.api.take().iter().filter(|call| call.method == "DELETE").count(), sent);
    only_changes_are_refused(&rig);
    assert_eq!(changes(&rig.world).len(), sent);
    let suspended = rig.world.ctl("agent suspend assistant");
    says(&suspended.stderr, &["is suspended", "will not outlast a restart"]);
    rig.world.error("token --agent assistant", "denied");

    fs::remove_file(rig.world.home.join("ballast")).unwrap();
    assert!(delete(&10_000));
    assert_eq!(rig.world.ctl("audit").stderr, "");
    assert!(!json!(rig.world.audit("")).to_string().contains("unknown"));
}

#[test]
fn an_agent_that_fills_its_share_is_throttled_alone_and_over_a_restart() {
    let rig = Rig::new(ANYTHING);
    rig.world.edit("[agents.triage]", "[agents.triage]\naudit_mib_per_day = 1");
    rig.world.ctl("reload").ok();
    let long = format!("/{}", "x".repeat(7000));
    let sent = (0..200).take_while(|_| rig.send("DELETE", &long, &[], "").status == 200).count();
    assert!((65..80).contains(&sent), "{sent}");
    rig.world.ctl("stop").ok();
    rig.world.ctl("start").ok();
    let refused = rig.send("DELETE", "/a", &[], "");
    says(&refused.error(429, "throttled"), &["audit_mib_per_day"]);
    assert!(refused.header("retry-after").is_some());
    rig.get("/a").json();
    rig.world.http("DELETE", "/as/assistant/v1/apis/rec/a", "").json();
    assert_eq!(changes(&rig.world).len(), sent + 1);
}

#[test]
fn a_logout_whose_caller_hangs_up_is_recorded_if_it_was_done() {
    let world = World::new();
    for round in 1..=5 {
        world.ctl("login").ok();
        let mut caller = world.connect();
        let logout = request("DELETE", "/internal/accounts", &[], "");
        std::io::Write::write_all(&mut caller, logout.as_bytes()).unwrap();
        // As soon as it shows in memory, which is before the store is saved.
        while !world.client().accounts().unwrap().is_empty() {}
        drop(caller);
        until("the logout is on record", || {
            world.audit("").iter().filter(|line| line["event"] == "logout").count() == round
        });
    }
}

#[test]
fn padding_hides_neither_a_batchs_changes_nor_a_tools_name() {
    let rig = Rig::new(ANYTHING);
    let padding = "x".repeat(300 << 10);
    let post = |path: &str, body: Value| {
        let path = format!("/as/assistant/v1/apis/rec{path}");
        rig.world.raw(&request("POST", &path, &[JSON], &body.to_string())).json()
    };
    let part = json!({ "id": "1", "method": "DELETE", "url": "/items/7", "body": padding });
    post("/v1.0/$batch", json!({ "requests": [part] }));
    let mut call = tool_call(1, "erase");
    call["params"]["arguments"]["padding"] = padding.into();
    post("", call.clone());
    post("/mcp", call);
    assert_eq!(changes(&rig.world)[1], "DELETE /v1.0/items/7");
    assert_eq!(rig.world.audit("--changes")[2]["tool"], "erase");
    assert_eq!(rig.world.audit("--changes")[3]["tool"], "erase");
}

#[test]
fn a_long_body_for_which_the_trail_has_no_room_is_streamed_and_not_refused() {
    use std::io::Write;
    let rig = Rig::new(ANYTHING);
    let body = "x".repeat(4 << 20);
    let whole = request("POST", "/as/assistant/v1/apis/rec/batch", &[JSON], &body);
    let (start, end) = whole.split_at(whole.len() - 1);
    // Eight fill the agent's share, once the daemon has read so much of each.
    let held = [(); 8].map(|()| {
        let mut caller = rig.world.connect();
        caller.write_all(start.as_bytes()).unwrap();
        caller
    });
    rig.world.raw(&whole).json();
    held.into_iter().for_each(|caller| drop(exchange(caller, end).json()));
}
