//! Agents with a sign-in client of their own.

use entraclaw_sandbox::{Approval, Fault};

use crate::support::*;

const TRIAGE: &str = "--agent triage";

fn with_triage() -> World {
    let world = World::new();
    world.append(&format!("[agents.triage]\nacts_as = 'user'\nclient_id = '{MAIL_CLIENT_ID}'"));
    world
}

fn both_signed_in() -> World {
    let world = with_triage();
    world.ctl("login").ok();
    world.ctl("login --agent triage").ok();
    world
}

fn client_of(world: &World, args: &str) -> Value {
    let claims = world.claims(args);
    claims.get("azp").unwrap_or(&claims["appid"]).clone()
}

fn last_refresh_token(world: &World) -> String {
    let last = json!(world.sandbox.token_requests().pop().unwrap());
    last["reply"]["refresh_token"].as_str().unwrap().into()
}

#[test]
fn its_tokens_carry_only_its_clients_consent_and_never_come_from_the_shared_sign_in() {
    let world = with_triage();
    world.ctl("login").ok();
    let shared = world.token("");
    let before = world.requests();
    let error = world.error("token --agent triage", "login_required");
    assert_eq!(error["hint"], "entraclawctl login --agent triage");
    assert_eq!(world.requests(), before);
    says(&world.ctl("status").ok(), &["entraclawctl login --agent triage"]);

    world.follow(&error);
    assert_eq!(world.token(""), shared, "another client's sign-in drops no token");
    world.crash();
    assert_eq!(client_of(&world, TRIAGE), MAIL_CLIENT_ID);
    let scopes = world.claims(TRIAGE)["scp"].to_string();
    assert!(scopes.contains("Mail.Read") && !scopes.contains("User.Read"), "{scopes}");
    says(&world.claims("--agent assistant")["scp"], &["User.Read"]);
    let error = world.error("token User.Read --agent triage", "consent_required");
    says(&error["hint"], &["login --scope", TRIAGE]);
    says(&world.ctl("accounts").ok(), &["signed in, signed in for triage, default"]);
    says(&world.status()["tokens"], &[&format!("agent triage as {ANA}")]);
}

#[test]
fn its_sign_in_serves_no_one_else() {
    let world = with_triage();
    world.ctl("login --agent triage").ok();
    world.token(TRIAGE);
    let before = world.requests();
    for args in ["", "--agent assistant", "--agent reviewer"] {
        let error = world.error(&format!("token {args}"), "login_required");
        says(&error["message"], &[ANA, CLIENT_ID]);
    }
    assert_eq!(world.requests(), before);
}

#[test]
fn no_shared_client_is_needed() {
    let world = with_triage();
    let config = world.read("config.toml");
    let top = config.find("[apps.").unwrap();
    let triage = config.find("[agents.triage").unwrap();
    world.write("config.toml", format!("{}{}", &config[..top], &config[triage..]));
    world.edit(&format!("client_id = \"{CLIENT_ID}\""), "");
    let checks = world.ctl("doctor --json").stdout;
    let checks = serde_json::from_str::<Value>(&checks).unwrap()["checks"].take();
    let failed = checks.as_array().unwrap().iter().filter(|check| check["state"] == "failed");
    let hints: Vec<_> = failed.map(|check| &check["hint"]).collect();
    assert_eq!(hints, ["entraclawctl login --agent triage"]);

    world.ctl("login --agent triage").ok();
    world.ctl("doctor").ok();
    says(&world.ctl("status").ok(), &["signed in for triage, default", "all is well"]);
    assert_eq!(world.ctl("accounts --json").json()["accounts"][0]["state"], "signed_in");
}

#[test]
fn a_dead_refresh_token_ends_only_its_own_sign_in() {
    for (dead, alive) in [(TRIAGE, ""), ("", TRIAGE)] {
        let world = both_signed_in();
        world.token(dead);
        world.sandbox.revoke_refresh_token(&last_refresh_token(&world));
        world.error(&format!("token --force-refresh {dead}"), "login_required");
        world.token(&format!("--force-refresh {alive}"));

        let status = world.status();
        let state = |args| if args == dead { "login_required" } else { "signed_in" };
        let sign_ins = json!([
            { "client_id": CLIENT_ID, "agents": [], "state": state("") },
            { "client_id": MAIL_CLIENT_ID, "agents": ["triage"], "state": state(TRIAGE) },
        ]);
        assert_eq!(status["accounts"][0]["sign_ins"], sign_ins);
        assert_eq!(status["accounts"][0]["state"], state(""));
        world.follow(&status["warnings"][0]);
        world.token(dead);
    }
}

#[test]
fn a_logout_ends_all_of_an_accounts_sign_ins() {
    let world = both_signed_in();
    world.token(TRIAGE);
    world.token("--agent reviewer");
    world.ctl("logout").ok();
    let tokens = world.status()["tokens"].to_string();
    assert!(!tokens.contains("triage") && !tokens.contains("reviewer for"), "{tokens}");
    assert_eq!(world.audit("").iter().filter(|entry| entry["event"] == "logout").count(), 1);
    world.ctl("login").ok();
    world.error("token --agent triage", "login_required");
}

#[test]
fn someone_elses_sign_in_to_its_client_serves_it_only_when_named() {
    let world = with_triage();
    world.ctl("login").ok();
    world.sandbox.sign_in_as(BEN);
    let ran = world.ctl("login --agent triage");
    says(&ran.stderr, &[&format!("account = \"{BEN}\" under [agents.triage]")]);
    says(&world.error("token --agent triage", "login_required")["message"], &[ANA]);
    world.append(&format!("account = '{BEN}'"));
    world.ctl("reload").ok();
    assert_eq!(
        json!([world.claims(TRIAGE)["oid"], world.claims("")["oid"]]),
        json!([BEN_ID, ANA_ID])
    );
}

#[test]
fn a_failed_sign_in_is_tried_again_at_the_same_client() {
    let world = with_triage();
    world.sandbox.set_approval(Approval::Decline);
    says(&world.ctl("login --agent triage").stderr, &["entraclawctl login --agent triage"]);
}

#[test]
fn a_wait_that_entra_asks_of_one_client_binds_only_that_one() {
    let world = both_signed_in();
    world.sandbox.fault(Fault::Throttle { seconds: 300, as_date: false }.times(1));
    world.error("token --agent triage", "throttled");
    world.token("");
    world.ctl("login").ok();
    world.error("token Mail.Read --agent triage", "throttled");
    world.ctl("login --agent triage").ok();
    world.token(TRIAGE);
}

#[test]
fn a_managed_identity_client_picks_it_by_its_client_id() {
    let world = both_signed_in();
    let gateway = Gateway::start(&world, "--agent assistant --agent triage");
    let header = format!("X-IDENTITY-HEADER: {}", gateway.secret);
    for client in [CLIENT_ID, MAIL_CLIENT_ID] {
        let path = format!("/identity?resource={GRAPH}&client_id={client}");
        let reply = gateway.send("GET", &path, &[&header], "").json();
        assert_eq!(reply["client_id"], client);
        assert_eq!(claims(reply["access_token"].as_str().unwrap())["appid"], client);
    }
}

#[test]
fn import_takes_its_clients_token_beside_a_working_shared_sign_in() {
    let world = both_signed_in();
    let token = json!({
        "home_account_id": format!("{ANA_ID}.{TENANT_ID}"), "client_id": MAIL_CLIENT_ID,
        "environment": "127.0.0.1", "secret": last_refresh_token(&world),
    });
    world.ctl("logout").ok();
    world.ctl("login").ok();
    world.write("token_cache.bin", json!({ "RefreshToken": { "a": token } }).to_string());
    says(&world.ctl("import").ok(), &["Imported"]);
    assert_eq!(client_of(&world, TRIAGE), MAIL_CLIENT_ID);
    says(&world.ctl("import").ok(), &["signed in here already"]);
}

#[test]
fn a_client_that_cannot_be_an_agents_own_is_refused_with_its_line() {
    let world = both_signed_in();
    let config = world.read("config.toml");
    let line = config.lines().position(|line| line.contains(MAIL_CLIENT_ID)).unwrap() + 1;
    let place = format!("config.toml:{line}: `agents.triage.client_id`");
    for (wrong, why) in [
        (config.replace(MAIL_CLIENT_ID, &ADMIN_CLIENT_ID.to_uppercase()), "admin_client_id"),
        (format!("{config}app = 'web'"), "has no `app`"),
        (
            config
                .replace(MAIL_CLIENT_ID, WEB_ID)
                .replace("key_store = \"file\"", "login_app = 'web'"),
            "login_app",
        ),
    ] {
        world.write("config.toml", wrong);
        says(&world.error("reload", "misconfigured")["message"], &[&place, why]);
    }
    world.write("config.toml", config.replace(MAIL_CLIENT_ID, CLIENT_ID));
    world.ctl("reload").ok();
    assert_eq!(world.token(TRIAGE), world.token(""));
}
