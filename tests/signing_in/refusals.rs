//! A refusal fails its own token. Only Entra's word that the refresh token is dead ends a sign-in.

use entraclaw_common::jwt::to_base64;
use entraclaw_sandbox::{Fault, OauthError, TokenSpec};

use crate::support::*;

/// Every way in which Entra says that a refresh token is dead.
const DEAD: [(u32, Option<&str>); 5] = [
    (700082, None),
    (700082, Some("token_expired")),
    (70008, None),
    (50173, None),
    (9002313, Some("bad_token")),
];

fn refuse_once(world: &World, (code, suberror): (u32, Option<&str>)) {
    let error = "invalid_grant".into();
    let suberror = suberror.map(str::to_owned);
    let refusal = OauthError { error, code, suberror, ..Default::default() };
    world.sandbox.fault(Fault::OauthError(refusal).times(1));
}

fn state(world: &World) -> Value {
    world.ctl("accounts --json").json()["accounts"][0]["state"].take()
}

/// Ana's sign-in is too old for `resource`, and for nothing else.
fn too_old_for(resource: &str) -> World {
    let world = World::signed_in();
    world.sandbox.fault(Fault::SignInFrequency { seconds: 600 }.for_resource(resource));
    world.sandbox.set_clock_offset(700);
    world
}

#[test]
fn a_sign_in_frequency_fails_one_resource_and_no_other() {
    let world = too_old_for(TICKETS);
    let cached = world.token("--agent assistant");
    assert_eq!(world.error("token --api tickets", "login_required")["aadsts"], 70043);
    assert_eq!(world.token("--agent assistant"), cached);
    world.token("--agent reviewer");
    assert_eq!(state(&world), "signed_in");
    world.crash();
    world.token("Mail.Read");
}

#[test]
fn its_hint_names_the_scopes_and_mends_what_a_plain_login_does_not() {
    for agent in ["", " --agent assistant"] {
        let world = too_old_for(TICKETS);
        let token = format!("token --api tickets{agent}");
        world.ctl("login").ok();
        let error = world.error(&token, "login_required");
        assert_eq!(error["hint"], format!("entraclawctl login --scope {TICKETS}/.default{agent}"));
        world.follow(&error);
        world.ctl(&token).ok();
    }
}

#[test]
fn its_hint_mends_either_step_of_an_exchange() {
    for (agent, resource) in [("middle", WEB_URI), ("middle", TICKETS), ("reviewer", TICKETS)] {
        let world = too_old_for(resource);
        let token = format!("token --api tickets --agent {agent}");
        let error = world.error(&token, "login_required");
        world.token("");
        world.follow(&error);
        world.ctl(&token).ok();
    }
}

#[test]
fn a_dead_refresh_token_shows_in_accounts_and_status_and_after_a_restart() {
    let world = World::signed_in();
    for dead in DEAD {
        refuse_once(&world, dead);
        let error = world.error("token Mail.Read", "login_required");
        assert_eq!(error["hint"], "entraclawctl login");
        world.crash();
        assert_eq!(state(&world), "login_required", "{dead:?}");
        says(&world.ctl("status").ok(), &["has ended the sign-in", &format!("AADSTS{}", dead.0)]);
        world.follow(&error);
        assert_eq!(state(&world), "signed_in");
    }
}

#[test]
fn a_callers_claims_end_no_sign_in() {
    let world = World::signed_in();
    let claims = to_base64(r#"{"access_token":{"nbf":{"essential":true,"value":"9999999999"}}}"#);
    for agent in ["assistant", "middle"] {
        for (at, dead) in DEAD.into_iter().enumerate() {
            refuse_once(&world, dead);
            let args = format!("token {}/.default --agent {agent}", resource(at as u64));
            let error = world.error(&format!("{args} --claims {claims}"), "login_required");
            assert_eq!((&error["aadsts"], state(&world)), (&json!(dead.0), json!("signed_in")));
        }
    }
    world.token("");
}

#[test]
fn a_callers_tenant_or_assertion_ends_no_sign_in() {
    let world = World::signed_in();
    let assertion = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
    for (at, dead) in DEAD.into_iter().enumerate() {
        let scope = format!("{}/.default", resource(at as u64));
        refuse_once(&world, dead);
        world.error(&format!("token {scope} --tenant {GUEST_TENANT_DOMAIN}"), "login_required");
        refuse_once(&world, dead);
        world
            .ctl_with(&format!("obo --json --agent middle {scope}"), &assertion)
            .error("invalid_token");
        assert_eq!(state(&world), "signed_in", "{dead:?}");
    }
    world.token("");
}

#[test]
fn a_sign_in_made_as_a_guest_is_ended_only_by_a_tenant_that_the_person_works_in() {
    for (configured, refusing, expected) in [
        (TENANT_DOMAIN, GUEST_TENANT_DOMAIN, "signed_in"),
        (TENANT_DOMAIN, TENANT_DOMAIN, "login_required"),
        (GUEST_TENANT_DOMAIN, TENANT_DOMAIN, "signed_in"),
        (GUEST_TENANT_DOMAIN, GUEST_TENANT_DOMAIN, "login_required"),
        ("organizations", GUEST_TENANT_DOMAIN, "signed_in"),
        ("organizations", "organizations", "login_required"),
    ] {
        let world = World::new();
        world.edit(&format!("\"{TENANT_DOMAIN}\""), &format!("\"{configured}\""));
        world.ctl(&format!("login --tenant {GUEST_TENANT_DOMAIN}")).ok();
        refuse_once(&world, (700082, None));
        world.error(&format!("token Mail.Read --tenant {refusing}"), "login_required");
        assert_eq!(state(&world), expected, "{configured}, {refusing}");
    }
}
