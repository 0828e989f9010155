//! `sign_command`.

use entraclaw_sandbox::Certificate;

use super::{has_ended, header, script};
use crate::support::*;

const SIGN: &str = "openssl dgst -sha256 -sign outside.key";

/// The blueprint's key is `outside.key`, and its signer runs `text`.
fn with_signer(text: &str) -> World {
    let world = World::new();
    let certificate = world.sandbox.blueprint_certificate();
    world.write("blueprint.pem", &certificate.certificate_pem);
    world.write("outside.key", &certificate.key_pem);
    let command = script(&world, "sign", text);
    world.edit("\"blueprint.pem\"", &format!("\"blueprint.pem\"\nsign_command = {command}"));
    world
}

#[test]
#[ignore = "needs openssl"]
fn it_signs_rs256_and_is_given_nothing_else() {
    let world = with_signer(&format!("env >variables; pwd -P >folder; tee input | {SIGN}"));
    Ran::of(world.ctl_command("start").env("IDENTITY_HEADER", "not for the signer"), b"").ok();
    says(&world.claims("--agent autonomous"), &[AGENT_ID]);

    let assertion = &world.sandbox.token_requests()[0].form["client_assertion"];
    assert_eq!(header(assertion)["alg"], "RS256");
    assert_eq!(world.read("input"), assertion.rsplit_once('.').unwrap().0);
    assert_eq!(world.read("folder").trim(), world.home.canonicalize().unwrap().to_str().unwrap());
    let variables = world.read("variables");
    let mut names: Vec<_> = variables.lines().map(|line| line.split('=').next().unwrap()).collect();
    names.retain(|name| !["PWD", "SHLVL", "_"].contains(name));
    names.sort();
    assert_eq!(names, ["DBUS_SESSION_BUS_ADDRESS", "HOME", "PATH", "XDG_RUNTIME_DIR"]);
}

#[test]
#[ignore = "needs openssl"]
fn another_key_or_encoding_never_reaches_entra_and_a_mended_signer_needs_no_reload() {
    let world = with_signer("");
    world.write("other.key", Certificate::new("other").key_pem);
    for wrong in [SIGN.replace("outside", "other"), format!("{SIGN} | base64")] {
        world.write("sign", format!("echo using slot 3 >&2; {wrong}"));
        let error = world.error("token --agent autonomous", "misconfigured");
        says(&error, &["no signature by the certificate's key", "using slot 3", "raw RS256"]);
    }
    assert_eq!(world.requests(), 0);
    // What it leaves running holds its pipes open.
    world.write("sign", format!("{SIGN}; sleep 600 & echo $! >left"));
    world.token("--agent autonomous");
    until("what it left has ended", || has_ended(&world, "left"));
}

#[test]
fn each_failure_is_named_with_the_end_of_stderr_and_doctor_finds_it_offline_too() {
    let world = with_signer("");
    for (text, parts) in [
        (
            "yes start | head -n 50000 >&2; printf 'wrong\\n\\033[2JPIN' >&2; exit 3",
            ["status: 3", "start wrong"],
        ),
        ("echo a card is needed >&2", ["printed 0 bytes", "a card is needed"]),
        ("echo flooding >&2; yes", ["printed over 64 KiB", "flooding"]),
        ("kill -9 $$", ["failed", "SIGKILL"]),
    ] {
        world.write("sign", text);
        let error = world.error("token --agent autonomous", "misconfigured");
        let message = error["message"].as_str().unwrap();
        says(message, &[&["app `blueprint`", "`sign_command`"][..], &parts].concat());
        assert!(message.len() < 500 && !message.contains(char::is_control), "{message}");
    }
    assert_eq!(world.requests(), 0);
    says(&world.ctl("doctor").stdout, &["FAIL  credential blueprint", "SIGKILL"]);
    world.edit(&format!("tenant = \"{TENANT_DOMAIN}\""), "tenant = 'organizations'");
    says(&world.ctl("doctor").stdout, &["FAIL  credential blueprint", "SIGKILL"]);
}

#[test]
fn a_program_that_cannot_be_run_or_trusted_is_explained_without_its_arguments() {
    use std::os::unix::fs::PermissionsExt;

    let world = with_signer("#!/bin/sh\n");
    let mut now = "['sh', 'sign']";
    for (command, mode, part) in [
        ("['no-such-signer', '--pin', '24680']", 0o600, "give its full path"),
        ("['PIN=24680', 'sh']", 0o600, "before any NAME=value"),
        ("['sh --pin 24680']", 0o600, "a string of its own"),
        ("['./sign', '24680']", 0o600, "make it executable"),
        ("['./sign', '24680']", 0o777, "chmod go-w"),
    ] {
        std::fs::set_permissions(world.home.join("sign"), PermissionsExt::from_mode(mode)).unwrap();
        world.edit(std::mem::replace(&mut now, command), command);
        world.ctl("stop").ok();
        let error = world.error("token --agent autonomous", "misconfigured");
        says(&error, &["cannot run `sign_command`", part]);
        assert!(!error.to_string().contains("24680"), "{error}");
    }
}

#[test]
fn signers_that_hang_hold_up_no_one_else_and_are_ended() {
    // More than the daemon has workers.
    const HUNG: usize = 10;
    let world =
        with_signer("echo touch the key >&2; sleep 600 & echo $! >$1.new; mv $1.new $1.pid; wait");
    for at in 0..HUNG {
        world.append(&format!(
            "[apps.a{at}]\nclient_id = '{BLUEPRINT_ID}'\ncertificate_file = 'blueprint.pem'\n\
             sign_command = ['sh', 'sign', '{at}']\n[agents.a{at}]\nacts_as = 'self'\napp = 'a{at}'"
        ));
    }
    world.ctl("login").ok();
    let ask = |at| Running::start(&mut world.ctl_command(&format!("token --json --agent a{at}")));
    let waiting: Vec<_> = (0..HUNG).map(ask).collect();
    until("all hang", || (0..HUNG).all(|at| world.home.join(format!("{at}.pid")).exists()));
    world.token("--agent service");
    world.token("--force-refresh");
    assert!((0..HUNG).all(|at| !has_ended(&world, &format!("{at}.pid"))));
    for (at, asked) in waiting.into_iter().enumerate() {
        says(&asked.finish().1, &["unavailable", "did not finish within 7 s", "touch the key"]);
        until("it is ended", || has_ended(&world, &format!("{at}.pid")));
    }
}

/// Adds agents that act as the blueprint itself, so that each of their tokens needs its signer.
fn add_agents(world: &World, names: &[&str]) {
    for name in names {
        world.append(&format!("[agents.{name}]\nacts_as = 'self'\napp = 'blueprint'"));
    }
}

fn for_resource(n: usize) -> Value {
    json!({ "scopes": [format!("{}/.default", resource(n as u64))] })
}

#[test]
fn a_signer_that_has_failed_is_left_alone_until_the_person_acts() {
    let world = with_signer("printf x >>runs; echo wrong PIN >&2; exit 1");
    add_agents(&world, &["one", "two"]);
    world.ctl("start").ok();
    let runs_after_asking = || {
        for n in 0..12 {
            let path = format!("/as/{}/v1/token", ["one", "two"][n % 2]);
            let error = world.http("POST", &path, for_resource(n)).error(500, "misconfigured");
            says(&error, &["wrong PIN", "entraclawctl reload"]);
        }
        world.read("runs").len()
    };
    assert_eq!(runs_after_asking(), 1);
    world.token("--agent service");
    world.ctl("reload").ok();
    assert_eq!(runs_after_asking(), 2);
    world.write("sign", format!("{} # mended", world.read("sign")));
    assert_eq!(runs_after_asking(), 3);
    // Once in its own check, and once in the daemon for all the agents together.
    world.ctl("doctor");
    assert_eq!(runs_after_asking(), 5);
}

#[test]
#[ignore = "needs openssl"]
fn doctor_brings_back_a_signer_whose_pin_was_mended() {
    let world = with_signer(&format!("[ -e pin ] && {SIGN}"));
    world.error("token --agent autonomous", "misconfigured");
    world.write("pin", "");
    world.ctl("doctor");
    world.token("--agent autonomous");
}

#[test]
#[ignore = "needs openssl"]
fn agents_take_turns_at_a_slow_signer() {
    const ASKED: usize = 60;
    let world = with_signer(&format!("printf x >>runs; sleep 0.2; {SIGN}"));
    add_agents(&world, &["busy", "modest"]);
    world.write("runs", "");
    world.ctl("start").ok();
    let busy = Gateway::start(&world, "--agent busy");
    let ask = |n| mischief::begin(&busy, "POST", "/v1/token", &[], &for_resource(n).to_string());
    let _asked: Vec<_> = (0..ASKED).map(ask).collect();
    until("the signer is busy", || world.read("runs").len() >= 3);
    let before = world.read("runs").len();
    world.http("POST", "/as/modest/v1/token", json!({ "scopes": [".default"] })).json();
    let ahead = world.read("runs").len() - before;
    assert!(ahead < ASKED / 4, "it waited behind {ahead} runs");
}

fn ends_with_the_daemon(signer: &str) {
    let world = with_signer(&format!("echo $$ >own; {signer}"));
    world.ctl("start").ok();
    let gateway = Gateway::start(&world, "--agent autonomous");
    let _asked = mischief::begin(&gateway, "GET", "/v1/apis/graph/v1.0/users", &[], "");
    until("it hangs", || world.home.join("started").exists());
    world.crash();
    until("both have ended", || has_ended(&world, "own") && has_ended(&world, "started"));
}

#[test]
fn a_signer_and_what_it_started_end_when_the_daemon_is_killed() {
    ends_with_the_daemon("sleep 120 & echo $! >new; mv new started; wait");
}

#[test]
#[cfg(target_os = "linux")]
fn also_a_signer_that_makes_a_process_group_of_its_own() {
    ends_with_the_daemon("exec timeout 120 sh -c 'echo $$ >new; mv new started; exec sleep 120'");
}

#[test]
#[ignore = "needs openssl"]
fn a_helper_that_a_signer_leaves_behind_lives_on() {
    let world = with_signer(&format!("sleep 600 >/dev/null 2>&1 & echo $! >helper; {SIGN}"));
    world.token("--agent autonomous");
    world.crash();
    assert!(!has_ended(&world, "helper"));
    kill(world.read("helper").trim().parse().unwrap());
}
