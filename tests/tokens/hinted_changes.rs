//! Hints that ask for a change and not a command: making that change mends the failure.

use entraclaw_sandbox::TokenSpec;

use crate::support::*;

const NO_ONES_ID: &str = "00000000-1111-2222-3333-444444444444";

/// Runs `command`, which Entra must refuse with `code` and a hint that has `words`. Then runs `mend`,
/// after which it must work.
#[track_caller]
fn mends(world: &World, command: &str, (code, words): (u32, &str), mend: impl FnOnce()) {
    let printed = world.ctl(&format!("--json {command}")).stdout;
    let error = serde_json::from_str::<Value>(&printed).unwrap()["error"].take();
    assert_eq!(error["aadsts"], code, "{error}");
    says(&error["hint"], &[words]);
    mend();
    world.ctl("reload").ok();
    world.ctl(command).ok();
}

#[test]
fn a_wrong_setting_is_named() {
    for (right, wrong, command, refusal) in [
        (WEB_ID, NO_ONES_ID, "token --agent service", (700016, "`client_id`")),
        (TENANT_DOMAIN, "none.example", "token --agent service", (90002, "`tenant`")),
    ] {
        let world = World::new();
        let sound = world.read("config.toml");
        world.write("config.toml", sound.replace(right, wrong));
        mends(&world, command, refusal, || world.write("config.toml", sound));
    }
}

#[test]
fn a_wrong_credential_is_named() {
    let token = "token --agent service";
    for (secret, words) in [("not-the-secret", "Value"), (WEB_SECRET_ID, "use its Value")] {
        let world = World::new();
        world.write("web.secret", secret);
        mends(&world, token, (7000215, words), || world.write("web.secret", WEB_SECRET));
    }

    let world = World::new();
    world.edit("secret_file = \"web.secret\"", "certificate_file = \"blueprint.pem\"");
    let upload = || world.sandbox.add_certificate(WEB_ID, &world.read("blueprint.pem"));
    mends(&world, token, (700027, "upload this certificate"), upload);

    let world = World::new();
    world.edit("secret_file = \"web.secret\"", "assertion_file = \"web.jwt\"");
    world.write("web.jwt", world.sandbox.mint_federated(-3600));
    let renew = || world.write("web.jwt", world.sandbox.mint_federated(3600));
    mends(&world, token, (700024, "`assertion_file` renewed"), renew);
}

#[test]
fn a_blueprint_is_told_to_act_through_an_identity() {
    let world = World::new();
    world.append("[agents.bare]\nacts_as = 'self'\napp = 'blueprint'");
    let add = || world.append(&format!("identity = '{AGENT_ID}'"));
    mends(&world, "token --agent bare --api tickets", (82001, "`identity`"), add);
}

#[test]
fn what_an_admin_is_told_to_do_is_enough() {
    let world = World::signed_in();
    for (id, command, code) in
        [(AGENT_2_ID, "token --agent autonomous-2", 7000112), (ANA, "token Mail.Read", 50057)]
    {
        world.sandbox.set_enabled(id, false);
        mends(&world, command, (code, "enable"), || world.sandbox.set_enabled(id, true));
    }
    let grant = || world.sandbox.grant_consent(AGENT_ID, GRAPH, &["Calendars.Read"]);
    mends(&world, "token Calendars.Read --agent reviewer", (65001, AGENT_ID), grant);
}

#[test]
fn a_callers_mistake_is_named() {
    let world = World::signed_in();
    says(&world.error("token api://none/.default", "bad_request")["hint"], &["resource's name"]);
    let sound = world.sandbox.mint(TokenSpec::user(BEN, WEB_ID));
    let forged = format!("{}AAAA", &sound[..sound.len() - 4]);
    let error = world.ctl_with("--json obo --agent middle", forged).error("invalid_token");
    says(&error["hint"], &["send a new assertion"]);
    world.ctl_with("obo --agent middle", sound).ok();
}
