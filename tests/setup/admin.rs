//! The admin's sign-in is never saved, serves nothing else, and ends with its command.

use super::tenant::*;
use crate::support::*;

#[test]
fn it_serves_no_one_else_and_ends_when_its_command_is_killed() {
    let world = World::new();
    let mut command = Running::start(&mut world.ctl_command(&format!("{SELF} --json")));
    let login: Value = serde_json::from_str(&command.wait_for("user_code")).unwrap();
    command.wait_for("The plan");
    let path = format!("/internal/admin/{}/graph", login["id"].as_str().unwrap());
    let call = json!({ "method": "GET", "path": "/v1.0/me", "body": null, "renew": false });

    world.http("POST", &path, &call).error(403, "denied");
    assert_eq!(world.status()["accounts"], json!([]));
    world.error("token", "login_required");
    assert!(!world.home.join("store.bin").exists());
    says(&world.error("provision client --yes", "unavailable"), &["another `provision`"]);

    drop(command);
    until("the sign-in ends", || world.http("POST", &path, &call).status == 404);
}

#[test]
fn it_ends_with_its_command_and_leaves_only_an_audit_trail() {
    let world = World::signed_in();
    let ran = world.ctl("provision disable autonomous --yes --json");
    ran.ok();
    let login: Value = serde_json::from_str(ran.stderr.lines().next().unwrap()).unwrap();
    let path = format!("/internal/admin/{}", login["id"].as_str().unwrap());
    world.http("POST", &path, "").error(404, "bad_request");
    assert!(!world.claims("")["scp"].to_string().contains("AgentIdentity"));

    let told = format!("{ran:?}{}{}", world.ctl("audit --json").ok(), world.read("daemon.log"));
    says(&told, &["admin-login", "PATCH /v1.0/servicePrincipals"]);
    assert!(world.sandbox.secrets().iter().all(|secret| !told.contains(secret)));
}

#[test]
fn the_peoples_client_never_stands_in_for_the_admins() {
    let world = World::signed_in();
    world.edit("admin_client_id", "# admin_client_id");
    says(&world.error("provision list", "misconfigured"), &["admin_client_id"]);
    assert_eq!(world.sandbox.counters().device_code, 0);
}

#[test]
fn it_gets_a_new_token_when_graph_refuses_the_old() {
    let world = World::new();
    let mut command = Running::start(&mut world.ctl_command("provision disable autonomous"));
    command.wait_for("The plan");
    world.sandbox.revoke_access_tokens();
    command.type_line("y");
    let (code, said) = command.finish();
    assert_eq!(code, Some(0), "{said}");
    assert_eq!(world.sandbox.counters().grants["refresh_token"], 1);
}
