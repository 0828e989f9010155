//! The bridge under tool rules and approval.

use super::host::*;
use crate::support::*;

fn ruled() -> World {
    let world = world();
    world.append("[agents.reviewer.apis.tools]\nallow_tools = ['who*']\nask_tools = ['close_*']");
    world.ctl("reload").ok();
    world
}

#[test]
fn a_tool_that_is_not_allowed_is_hidden_and_its_denial_names_the_rule() {
    let world = ruled();
    for protocol in BOTH {
        let mut host = Host::open(&world, protocol);
        let tools = host.ask("tools/list", json!({}))["result"]["tools"].take();
        let names: Vec<_> = tools.as_array().unwrap().iter().map(|tool| &tool["name"]).collect();
        assert_eq!(names, ["whoami", "close_ticket"]);
        let id = host.begin("echo", json!({}));
        says(&failure(&host.answer(id), "denied"), &["`echo`", "--allow echo"]);
        assert_eq!(host.call("whoami", json!({}))["client"], AGENT_ID);
    }
}

#[test]
fn only_an_approved_call_runs_and_others_go_on_while_it_waits() {
    for protocol in BOTH {
        let world = ruled();
        let mut host = Host::open(&world, protocol);
        let denied = host.begin("close_ticket", json!({"id": 1}));
        decide(&world, "--deny");
        failure(&host.answer(denied), "denied");

        let cancelled = host.begin("close_ticket", json!({"id": 2}));
        waiting(&world, 1);
        host.cancel(cancelled);
        waiting(&world, 0);

        let approved = host.begin("close_ticket", json!({"id": 3}));
        assert_eq!(waiting(&world, 1)[0]["tool"], "close_ticket");
        host.call("whoami", json!({}));
        decide(&world, "");
        assert_eq!(returned(&host.answer(approved))["closed"], json!([3]));

        host.begin("close_ticket", json!({"id": 4}));
        waiting(&world, 1);
        drop(host);
        waiting(&world, 0);
    }
}

#[test]
fn a_gateway_does_not_invite_a_host_to_sign_in_by_itself() {
    let world = world();
    let url = format!("{}/apis/mcp", world.sandbox.url());
    let direct = world.sandbox.http_client().unwrap().post(&url).send().unwrap();
    says(direct.headers()["www-authenticate"].to_str().unwrap(), &["resource_metadata"]);

    world.append(&format!("[apis.wrong]\nurl = '{url}'\nscopes = ['User.Read']"));
    world.ctl("reload").ok();
    let reply = Gateway::start(&world, "--agent reviewer").api("POST", "/v1/apis/wrong", "{}");
    let challenge = reply.header("www-authenticate").unwrap();
    assert!(challenge.contains("invalid_token") && !challenge.contains("metadata"), "{challenge}");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs bubblewrap"]
fn behind_the_wall_the_same_rules_hold() {
    let world = ruled();
    let work = world.scratch.path().join("work");
    std::fs::create_dir(&work).unwrap();
    for protocol in BOTH {
        let mut command = world.ctl_command("exec --agent reviewer --confine --");
        command.args([CTL, "mcp", "tools"]).current_dir(&work);
        command.env("XDG_RUNTIME_DIR", world.scratch.path().join("runtime"));
        let mut host = Host::start(&mut command, protocol).greet();
        assert_eq!(host.call("whoami", json!({}))["client"], AGENT_ID);
        let id = host.begin("echo", json!({}));
        failure(&host.answer(id), "denied");
        let id = host.begin("close_ticket", json!({"id": 1}));
        decide(&world, "");
        assert_eq!(returned(&host.answer(id))["closed"][0], 1);
        assert!(host.leave().is_empty());
    }
}

#[test]
fn progress_is_sent_while_a_call_waits_and_the_servers_own_goes_on_from_it() {
    let world = world();
    world.append("[agents.reviewer.apis.tools]\nask_tools = ['*']");
    world.ctl("reload").ok();
    let mut command = world.ctl_command("exec --agent reviewer --");
    let mut host = Host::start(command.args([CTL, "mcp", "tools"]), Protocol::Sessions).greet();
    host.send("tools/call", json!({"name": "wait", "_meta": {"progressToken": 7}}));
    let is_ours = |notice: &Value| notice["message"].to_string().contains("approv");
    let mut notices = vec![host.read()["params"].take(), host.read()["params"].take()];
    assert!(notices.iter().all(is_ours), "{notices:?}");

    decide(&world, "");
    while notices.last().is_some_and(is_ours) {
        notices.push(host.read()["params"].take());
    }
    assert!(notices.iter().all(|notice| notice["progressToken"] == 7), "{notices:?}");
    let values: Vec<_> = notices.iter().map(|it| it["progress"].as_f64().unwrap()).collect();
    assert!(values.is_sorted_by(|earlier, later| earlier < later), "{values:?}");
}
