//! `--wait`.

use std::time::Duration;

use super::server::*;
use crate::support::*;

const NOW: &str = "Retry-After: 0";

fn status(code: u16, word: &str) -> String {
    reply(code, &[NOW], &json!({ "status": word }).to_string())
}

#[test]
fn without_wait_the_address_goes_to_stderr() {
    let api = serving([reply(202, &["Location: /api/jobs/1"], "taken")]);
    let ran = api.world().ctl("call own /a -X POST --agent service");
    assert_eq!(ran.ok(), "taken");
    says(&ran.stderr, &[&format!("call own {}/api/jobs/1 --wait --agent service", api.url)]);
}

#[test]
fn arms_operation_is_preferred_and_then_the_resource_is_read() {
    let head = ["Azure-AsyncOperation: URL/api/op", "Location: URL/api/no", "Retry-After: 1"];
    let api = serving([
        reply(201, &head, "{}"),
        status(200, "Deploying"),
        status(200, "Succeeded"),
        reply(200, &[], "the vm"),
    ]);
    assert_eq!(api.world().ctl("call own /vm -X PUT -d {} -H If-Match:1 --wait").ok(), "the vm");
    assert_eq!(api.lines(), ["PUT /api/vm", "GET /api/op", "GET /api/op", "GET /api/vm"]);
    let seen = api.seen();
    assert!(seen[1].at - seen[0].at >= Duration::from_secs(1));
    assert!(
        seen[1].headers.contains_key("authorization") && !seen[3].headers.contains_key("if-match")
    );
}

#[test]
fn a_location_is_polled_until_it_is_no_longer_202() {
    let result = r#"{"status":"Running"}"#;
    let api = serving([
        reply(202, &["Location: URL/api/1"], ""),
        reply(202, &["Location: 2", NOW], ""),
        reply(200, &[], result),
    ]);
    assert_eq!(behind_gateway(&api.world(), "call own /start -X POST --wait").ok(), result);
    assert_eq!(api.lines(), ["POST /api/start", "GET /api/1", "GET /api/2"]);
}

#[test]
fn addresses_that_are_not_ascii_are_polled() {
    let api = serving([
        reply(202, &["Location: URL/api/ä"], ""),
        reply(202, &["Location: ö", NOW], ""),
        reply(200, &[], "done"),
    ]);
    assert_eq!(api.world().ctl("call own /start -X POST --wait").ok(), "done");
    assert_eq!(api.lines(), ["POST /api/start", "GET /api/%C3%A4", "GET /api/%C3%B6"]);
}

#[test]
fn fabrics_result_is_at_the_last_location() {
    let api = serving([
        reply(202, &["Location: URL/api/op", "x-ms-operation-id: 1"], ""),
        status(200, "Running"),
        reply(200, &["Location: URL/api/op/result"], r#"{"status": "Succeeded"}"#),
        reply(200, &[], "the item"),
    ]);
    assert_eq!(api.world().ctl("call own /items -d {} --wait").ok(), "the item");
    assert_eq!(api.lines()[3], "GET /api/op/result");
}

#[test]
fn a_teams_operation_is_polled_under_the_calls_version() {
    let api = serving([
        reply(202, &["Location: /teams('1')/operations('2')"], ""),
        status(200, "succeeded"),
    ]);
    let world = api.world();
    world.edit(&format!("{}/api", api.url), &api.url);
    world.ctl("reload").ok();
    world.ctl("call own /v1.0/teams -d {} --wait").ok();
    assert_eq!(api.lines()[1], "GET /v1.0/teams('1')/operations('2')");
}

#[test]
fn a_job_that_fails_exits_with_22_and_shows_why() {
    let failed = r#"{"status":"Failed","error":"no room"}"#;
    let api = serving([reply(202, &["Operation-Location: /api/op"], ""), reply(200, &[], failed)]);
    let ran = api.world().ctl("call own /a -X POST --wait");
    assert_eq!((ran.code, &*ran.stdout), (Some(22), failed));
}

#[test]
fn what_is_made_at_once_is_not_polled() {
    let task = r#"{"status":"notStarted"}"#;
    let api = serving([reply(201, &["Location: URL/api/tasks/1"], task)]);
    assert_eq!(api.world().ctl("call own /tasks -d {} --wait").ok(), task);
    assert_eq!(api.lines(), ["POST /api/tasks"]);
}

#[test]
fn graphs_monitor_gets_no_token_and_may_stay_202() {
    let done = || status(200, "completed");
    let monitor = serving([status(202, "inProgress"), status(202, "completed"), done(), done()]);
    let location = format!("Location: {}/monitor", monitor.url);
    let api = Server::start(move |_| reply(202, &[&location], ""));
    let world = api.graph_world();
    for args in ["/copy -d {}", &format!("{}/monitor", monitor.url)] {
        assert_eq!(world.ctl(&format!("call own {args} --wait")).json()["status"], "completed");
    }
    says(&behind_gateway(&world, "call own /other -d {} --wait").fails(4), &["To wait for it"]);
    behind_gateway(&world, "call own /copy -d {} --wait").ok();
    assert_eq!(monitor.lines(), ["GET /monitor"; 4]);
    assert!(monitor.seen().iter().all(|seen| !seen.headers.contains_key("authorization")));
}

#[test]
fn the_rules_judge_each_poll() {
    let api = serving([reply(202, &["Location: /api/secret"], "")]);
    let world = api.world();
    world.append("[agents.assistant.apis.own]\nallow = ['POST /a']");
    world.ctl("reload").ok();
    says(&world.ctl("call own /a -X POST --wait --agent assistant").fails(4), &["/api/secret"]);
    assert_eq!(api.lines(), ["POST /api/a"]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_prints_the_command_that_goes_on() {
    let api = serving([
        reply(202, &["Azure-AsyncOperation: /api/op"], ""),
        reply(200, &["Retry-After: 600"], r#"{"status": "InProgress"}"#),
        status(200, "InProgress"),
        status(200, "Succeeded"),
    ]);
    let world = api.world();
    let mut call = Running::start(&mut world.ctl_command("call own /a -X POST --wait"));
    until("the first poll", || api.seen().len() == 2);
    call.signal(rustix::process::Signal::INT);
    let line = call.wait_for("To wait for it");
    let (_, command) = line.split_once("entraclawctl ").unwrap();
    assert_eq!(world.ctl(command).json()["status"], "Succeeded");
}

#[test]
fn a_failure_is_found_in_each_form_that_apis_give_it() {
    let long = json!({ "status": "Failed", "trace": "x".repeat(5 << 20) });
    let kind = "Microsoft.Consumption/operationResult";
    for (header, first, last, code) in [
        (
            "Location",
            json!({ "type": kind, "status": "InProgress" }),
            json!({ "type": kind, "status": "Failed" }),
            22,
        ),
        ("Location", json!({ "status": "Queued" }), json!({ "runtimeStatus": "Terminated" }), 22),
        (
            "Location",
            json!({ "provisioningState": "Creating" }),
            json!({ "provisioningState": "Failed" }),
            22,
        ),
        ("Operation-Location", json!({ "status": "Running" }), long, 22),
    ] {
        let api = serving([
            reply(202, &[&format!("{header}: /api/op"), NOW], ""),
            reply(200, &[NOW], &first.to_string()),
            reply(200, &[], &last.to_string()),
        ]);
        let ran = api.world().ctl("call own /a -X POST -H X-Method-Override:PATCH --wait");
        assert_eq!(ran.code, Some(code), "{first}: {}", ran.stderr);
        assert_eq!(api.seen()[2].headers["accept-encoding"], "identity");
    }
}

#[test]
fn excels_job_names_its_result() {
    let api = serving([
        reply(202, &["Location: /api/op", NOW], ""),
        status(200, "notStarted"),
        status(200, "running"),
        reply(200, &[], r#"{"status":"succeeded","resourceLocation":"URL/api/row"}"#),
        reply(200, &[], "the row"),
    ]);
    assert_eq!(api.world().ctl("call own /rows -d {} --wait").ok(), "the row");
}

#[test]
fn a_status_that_is_not_known_ends_the_wait_with_a_warning() {
    let api = serving([status(200, "Scheduled")]);
    let ran = api.world().ctl("call own /op --wait");
    ran.ok();
    says(&ran.stderr, &["warning", "`Scheduled`"]);
}

#[test]
fn a_result_is_printed_however_long_it_is_and_whatever_its_own_status() {
    let long = format!(r#"{{"status":"succeeded","analyzeResult":"{}"}}"#, "x".repeat(5 << 20));
    let workspace = r#"{"type":"Microsoft.OperationalInsights/workspaces","status":"Running"}"#;
    for (header, code, last) in [
        ("Operation-Location", 200, &*long),
        ("Location", 200, workspace),
        ("Location", 202, r#"{"status":"Running"}"#),
        ("Location", 202, r#"{"status":"Started"}"#),
    ] {
        let first = reply(202, &[&format!("{header}: /api/op"), NOW], "");
        let api = serving([first, status(code, "InProgress"), reply(200, &[], last)]);
        assert!(api.world().ctl("call own /a -X POST --wait").ok() == last);
    }
    let made = r#"{"provisioningState":"Provisioned"}"#;
    assert_eq!(
        serving([reply(200, &[], made)]).world().ctl("call own /a -X PUT --wait").ok(),
        made
    );
}
