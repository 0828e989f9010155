//! `agent suspend` and `agent resume`.

use crate::support::*;

/// The names of the agents of which `field` is true, or not empty.
fn those(world: &World, field: &str) -> Vec<String> {
    let agents = world.ctl("agents --json").json()["agents"].take();
    let agents = agents.as_array().unwrap().iter();
    let agents = agents.filter(|agent| agent[field] != false && agent[field] != json!([]));
    agents.map(|agent| agent["name"].as_str().unwrap().into()).collect()
}

#[test]
fn a_suspended_agent_is_denied_everything_and_no_one_else_is() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent middle");
    let token = world.ctl("token --json --agent middle").json();
    let done = world.ctl("agent suspend middle");
    done.ok();
    let until = entraclaw_common::time::rfc3339(token["expires_at"].as_u64().unwrap());
    says(
        &done.stderr,
        &["is suspended", &format!("stay good until {until}"), "agent resume middle"],
    );

    for _restarted in [false, true] {
        for asked in ["token", "call tickets /whoami", "exec"] {
            let command = if asked == "exec" { "-- anything" } else { "" };
            says(
                &world.error(&format!("{asked} --agent middle {command}"), "denied"),
                &["suspended"],
            );
        }
        gateway.api("POST", "/v1/token", json!({ "scopes": ["User.Read"] })).error(403, "denied");
        gateway.api("POST", "/v1/validate", json!({ "token": "x" })).error(403, "denied");
        gateway.api("GET", "/v1/status", "").error(403, "denied");
        assert_eq!(
            gateway.sidecar("GET", "/AuthorizationHeaderUnauthenticated/graph", &[], "").status,
            403
        );
        world.token("");
        world.token("--agent assistant");
        assert_eq!(those(&world, "suspended"), ["middle"]);
        says(&world.ctl("status").ok(), &["Suspended  middle"]);
        world.ctl("stop").ok();
    }
    world.ctl("agent resume middle").ok();
    world.token("--agent middle");
    says(&json!(world.audit("--agent middle")), &[r#""event":"suspend""#]);
}

#[test]
fn no_gateway_can_do_or_undo_it() {
    let world = World::signed_in();
    world.ctl("agent suspend middle").ok();
    let gateway = Gateway::start(&world, "--agent assistant");
    gateway
        .api("POST", "/internal/suspensions", json!({ "suspended": false }))
        .error(403, "denied");
    for args in ["resume --all", "suspend service"] {
        let mut command = world.ctl_command("exec --agent assistant --");
        Ran::of(command.args([CTL, "agent"]).args(args.split(' ')), b"").fails(4);
    }
    assert_eq!(those(&world, "suspended"), ["middle"]);
}

#[test]
fn it_needs_neither_a_daemon_nor_a_valid_config() {
    let world = World::signed_in();
    let config = world.read("config.toml");
    world.write("config.toml", "[broken");
    world.ctl("agent suspend assistant").ok();
    world.error("token --agent assistant", "denied");
    world.ctl("stop").ok();
    says(&world.ctl("agent suspend service").stderr, &["is suspended", "ends by"]);
    assert!(!world.socket().exists() || world.client().status().is_err());
    world.write("config.toml", config);
    assert_eq!(those(&world, "suspended"), ["assistant", "service"]);
}

#[test]
fn all_covers_later_agents_and_one_can_be_let_go() {
    let world = World::signed_in();
    world.ctl("agent suspend --all").ok();
    world.append("[agents.later]\nacts_as = 'user'");
    world.ctl("reload").ok();
    world.ctl("agent resume assistant").ok();
    world.error("token --agent later", "denied");
    world.token("--agent assistant");
    world.ctl("agent resume --all").ok();
    assert!(those(&world, "suspended").is_empty());
    says(&world.error("agent suspend asistant", "bad_request"), &["nothing was done", "assistant"]);
}

#[test]
fn one_that_cannot_be_saved_still_holds_and_a_damaged_file_suspends_all() {
    let world = World::signed_in();
    let in_the_way = world.home.join("suspended.json.entraclaw-new");
    std::fs::create_dir(&in_the_way).unwrap();
    says(&world.ctl("agent suspend assistant").stderr, &["will not outlast a restart"]);
    world.error("token --agent assistant", "denied");
    says(&world.status()["warnings"], &["a restart would undo"]);
    world.ctl("stop").ok();
    world.error("agent suspend assistant", "misconfigured");

    std::fs::remove_dir(&in_the_way).unwrap();
    world.write("suspended.json", r#"{"agents": ["assis"#);
    world.error("token --agent service", "denied");
    says(&world.status()["warnings"], &["every agent is suspended", "resume --all"]);
    world.ctl("agent resume --all").ok();
    world.token("--agent service");
}

#[test]
fn who_runs_is_shown_over_a_restart_and_until_its_end() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent service --agent middle");
    world.ctl("stop").ok();
    assert_eq!(those(&world, "running"), ["middle", "service"]);
    says(&world.ctl("agents").ok(), &["running entraclawctl serve (pid"]);
    says(&world.ctl("status").ok(), &["Running    middle, service"]);
    drop(gateway);
    until("none runs", || those(&world, "running").is_empty());
}

#[test]
fn a_daemon_that_runs_out_of_reach_is_not_taken_for_a_stopped_one() {
    let world = World::signed_in();
    let mut suspend = world.ctl_command("agent suspend assistant");
    suspend.env("ENTRACLAW_SOCKET", world.scratch.path().join("stale"));
    let ran = Ran::of(&mut suspend, b"");
    assert_ne!(ran.code, Some(0));
    says(&ran.stderr, &["does not hold yet", "ENTRACLAW_SOCKET"]);
}

#[test]
#[cfg(unix)]
fn a_daemon_whose_socket_was_deleted_is_told_once_it_has_a_new_one() {
    let world = World::signed_in();
    std::fs::remove_file(world.socket()).unwrap();
    world.ctl("agent suspend assistant").ok();
    until("it has a socket", || world.socket().exists());
    world.error("token --agent assistant", "denied");
    std::fs::remove_file(world.socket()).unwrap();
    assert_eq!(world.ctl("stop --json").json()["stopped"], true);
}
