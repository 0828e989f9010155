//! Each flow gives the right identity's token, and no one else's.

use entraclaw_common::jwt::to_base64;
use entraclaw_sandbox::{Fault, TokenSpec};

use crate::support::*;

#[test]
fn one_sign_in_serves_all_six_flows() {
    let world = World::signed_in();
    for (agent, kind, client, for_whom, has_account) in [
        ("assistant", "person", CLIENT_ID, None, true),
        ("middle", "app", WEB_ID, Some(ANA), true),
        ("reviewer", "agent", AGENT_ID, Some(ANA), true),
        ("service", "app", WEB_ID, None, false),
        ("autonomous", "agent", AGENT_ID, None, false),
        ("teammate", "agent-user", AGENT_ID, None, false),
    ] {
        let seen = world.ctl(&format!("call tickets /whoami --agent {agent}")).json();
        assert_eq!(
            json!([seen["kind"], seen["client"], seen["on_behalf_of"]]),
            json!([kind, client, for_whom])
        );
        let token = world.ctl(&format!("token --json --api tickets --cae --agent {agent}")).json();
        assert_eq!(
            (token.get("account").is_some(), &token["cached"]),
            (has_account, &json!(true)),
            "{agent}"
        );
    }
    assert!(
        world
            .sandbox
            .token_requests()
            .iter()
            .all(|request| request.headers.contains_key("client-request-id"))
    );
}

#[test]
fn spelling_shares_an_entry_and_tenant_account_agent_and_cae_do_not() {
    let world = World::signed_in();
    let token = world.token("Mail.Read User.Read");
    assert_eq!(world.token("user.read https://graph.microsoft.com/mail.read"), token);
    assert_eq!(world.requests(), 1);
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    let with = |more: &str| world.claims(&format!("Mail.Read User.Read {more}"));
    assert_eq!(with(&format!("--tenant {GUEST_TENANT_DOMAIN}"))["oid"], ANA_GUEST_ID);
    assert_eq!(with(&format!("--account {BEN}"))["oid"], BEN_ID);
    assert_eq!(with("--agent middle")["appid"], WEB_ID);
    assert_eq!(with("--cae")["xms_cc"], json!(["cp1"]));
    assert_eq!(world.token("Mail.Read User.Read"), token);
    world.error(&format!("token --account {BEN} --tenant {GUEST_TENANT_ID}"), "blocked");
    world.token(&format!("--account {BEN}"));
}

#[test]
fn organizations_means_each_persons_own_tenant_and_no_apps() {
    let world = World::new();
    world.edit(&format!("\"{TENANT_DOMAIN}\""), "\"organizations\"");
    world.ctl("login").ok();
    assert_eq!(world.ctl("token --json --agent reviewer").json()["tenant"], TENANT_ID);
    let guest = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID).tenant(GUEST_TENANT_ID));
    assert_eq!(
        world.ctl_with("obo --json --agent middle User.Read", guest).json()["tenant"],
        GUEST_TENANT_ID
    );
    world.error("token --agent service", "misconfigured");
}

#[test]
fn each_hop_is_cached_for_each_agent_apart() {
    let world = World::new();
    let paths = || -> Vec<String> {
        world
            .sandbox
            .token_requests()
            .iter()
            .filter_map(|request| request.field("fmi_path").map(str::to_owned))
            .collect()
    };
    at_once(4, |at| world.token(&format!("--agent autonomous {}/.default", resource(at as u64))));
    assert_eq!((paths(), world.requests()), (vec![AGENT_ID.to_owned()], 5));
    ["User.Read", "Mail.Read"]
        .iter()
        .for_each(|scope| drop(world.token(&format!("--agent teammate {scope}"))));
    assert_eq!(world.requests(), 8, "the agent's own exchange token, then one for each scope");
    assert_eq!(
        world.claims(&format!("--agent autonomous-2 {}/.default", resource(0)))["xms_par_app_azp"],
        BLUEPRINT_ID
    );
    assert_eq!(paths(), [AGENT_ID, AGENT_2_ID]);
    world.error(&format!("token --agent autonomous {EXCHANGE}/.default"), "denied");
    says(&world.error("token --agent autonomous User.Read", "bad_request")["hint"], &["/.default"]);
}

#[test]
fn an_agent_identitys_missing_consent_points_to_an_admin() {
    let world = World::signed_in();
    for agent in ["reviewer", "teammate"] {
        let error = world
            .error(&format!("token --agent {agent} {PAYROLL}/Payroll.Read"), "consent_required");
        let grant = format!("must grant `{PAYROLL}/Payroll.Read` to the agent identity {AGENT_ID}");
        says(&error["hint"], &[&grant]);
    }
}

#[test]
fn login_for_an_agent_asks_for_what_it_needs() {
    let world = World::signed_in();
    world.sandbox.remove_consent(CLIENT_ID, BLUEPRINT_URI, &[]);
    let error = world.error("token --agent reviewer", "consent_required");
    assert_eq!(error["hint"], "entraclawctl login --agent reviewer");
    world.follow(&error);
    world.token("--agent reviewer");
    world.error("login --agent service", "bad_request");
}

#[test]
fn two_users_assertions_never_share_a_token() {
    let world = World::new();
    for (agent, audience) in [("middle", WEB_ID), ("reviewer", BLUEPRINT_ID)] {
        let received = [(ANA, ANA_ID), (BEN, BEN_ID)]
            .map(|(user, id)| (world.sandbox.mint(TokenSpec::user(user, audience)), id));
        for cached in [false, true] {
            for (assertion, id) in &received {
                let token = world
                    .ctl_with(
                        &format!("obo --json --agent {agent} User.Read"),
                        format!("Bearer {assertion}\r\n"),
                    )
                    .json();
                assert_eq!(claims(token["access_token"].as_str().unwrap())["oid"], *id);
                assert_eq!((&token["cached"], token.get("account")), (&json!(cached), None));
            }
        }
        // The same claims with another signature are another assertion, which Entra refuses.
        let forged = format!("{}AAAA", &received[0].0[..received[0].0.len() - 4]);
        world
            .ctl_with(&format!("obo --json --agent {agent} User.Read"), forged)
            .error("invalid_token");
    }
}

#[test]
fn a_wrong_assertion_is_told_apart_before_anything_is_sent() {
    let world = World::new();
    for (assertion, parts) in [
        (
            world.sandbox.mint(TokenSpec::user(ANA, GRAPH)),
            &["audience is `https://graph.microsoft.com`", WEB_ID][..],
        ),
        (world.sandbox.mint(TokenSpec::app(WEB_ID, WEB_ID)), &["app-only"]),
        (world.sandbox.mint(TokenSpec::user(ANA, WEB_ID).lifetime(-1)), &["expired"]),
        ("opaque".into(), &["not a JWT"]),
    ] {
        says(
            &world
                .ctl_with("obo --json --agent middle User.Read", assertion)
                .error("invalid_token")["message"],
            parts,
        );
    }
    world.ctl_with("obo --json --agent service", "a.b.c").error("bad_request");
    world
        .http("POST", "/v1/token", json!({ "scopes": "User.Read", "assertion": "a.b.c" }))
        .error(400, "bad_request");
    assert_eq!(world.requests(), 0);
}

#[test]
fn nothing_cached_is_served_for_an_assertion_that_has_since_expired() {
    let world = World::new();
    let assertion = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID).lifetime(600));
    world.ctl_with("obo --agent middle User.Read", &assertion).ok();
    // The daemon takes Entra's time from its next reply.
    world.sandbox.set_clock_offset(700);
    world.token("--agent service");
    says(&world.ctl_with("obo --agent middle User.Read", &assertion).fails(4), &["expired"]);
}

#[test]
fn an_agent_with_an_account_acts_for_no_one_else_and_a_logout_drops_all_of_theirs() {
    let world = World::signed_in();
    world.append(&format!("[agents.hers]\nacts_as = 'user'\napp = 'web'\naccount = '{ANA}'"));
    world.ctl("reload").ok();
    let exchange = |user| {
        world.ctl_with(
            "obo --json --agent hers User.Read",
            world.sandbox.mint(TokenSpec::user(user, WEB_ID)),
        )
    };
    exchange(BEN).error("denied");
    exchange(ANA).ok();
    world.error(&format!("token --agent hers --account {BEN}"), "denied");
    ["hers", "assistant", "service"]
        .iter()
        .for_each(|agent| drop(world.token(&format!("--agent {agent}"))));
    world.ctl("logout").ok();
    assert_eq!(world.status()["tokens"]["count"], 1, "the app's own");
    world.error("token --agent middle", "login_required");
}

#[test]
fn a_claims_challenge_goes_the_whole_way_round() {
    let world = World::signed_in();
    let call = |token: &str| {
        let url = format!("{}/apis/tickets/sensitive", world.sandbox.url());
        world.sandbox.http_client().unwrap().get(url).bearer_auth(token).send().unwrap()
    };
    for agent in ["assistant", "reviewer"] {
        world.ctl("logout").ok();
        world.ctl("login").ok();
        let args = format!("--api tickets --agent {agent}");
        let header =
            call(&world.token(&args)).headers()["www-authenticate"].to_str().unwrap().to_owned();
        let ask = |claims: &str| {
            world.http(
                "POST",
                "/v1/token",
                json!({ "api": "tickets", "agent": agent, "claims": claims }),
            )
        };
        let reply = ask(&header);
        let error = reply.error(401, "interaction_required");
        let claims = error["claims"].as_str().unwrap();
        says(
            reply.header("www-authenticate").unwrap(),
            &["insufficient_claims", &to_base64(claims)],
        );

        world.follow(&error);
        for form in [header.as_str(), claims, &to_base64(claims)] {
            let token = ask(form).json();
            assert_eq!(token["cached"], false);
            assert_eq!(token["access_token"], world.token(&args), "it replaces the refused one");
        }
        assert_eq!(call(&world.token(&args)).status(), 200);
    }
}

#[test]
fn a_challenge_to_an_exchange_is_for_the_assertions_sender() {
    let world = World::new();
    world.sandbox.fault(Fault::RequireMfa);
    let error = world
        .ctl_with("obo --json --agent middle", world.sandbox.mint(TokenSpec::user(ANA, WEB_ID)))
        .error("interaction_required");
    assert!(error["claims"].is_string());
    says(&error["hint"], &["sender", "WWW-Authenticate"]);
}

#[cfg(unix)]
#[test]
fn a_hint_is_safe_to_paste_whatever_went_into_it() {
    let world = World::signed_in();
    let hostile = "x'; echo $(id) \"`id`";
    let error = world
        .http("POST", "/v1/token", json!({ "scopes": "User.Read", "account": hostile }))
        .error(401, "login_required");
    let script =
        format!("entraclawctl() {{ printf '%s\\n' \"$@\"; }}; {}", error["hint"].as_str().unwrap());
    assert_eq!(
        Ran::of(world.command("sh").args(["-c", &script]), b"").ok(),
        format!("login\n--account\n{hostile}\n")
    );
}

#[test]
fn the_national_clouds_use_their_own_graph_and_exchange() {
    for (cloud, graph, exchange) in [
        ("usgov", "https://graph.microsoft.us", "USGov"),
        ("china", "https://microsoftgraph.chinacloudapi.cn", "China"),
    ] {
        let world = World::new();
        world.prepend(&format!("cloud = '{cloud}'"));
        world.token("--agent autonomous");
        let scopes: Vec<_> = world
            .sandbox
            .token_requests()
            .iter()
            .map(|request| request.form["scope"].clone())
            .collect();
        assert_eq!(scopes, [format!("{EXCHANGE}{exchange}/.default"), format!("{graph}/.default")]);
    }
}

#[test]
fn signing_in_as_a_guest_first_or_later_does_not_move_the_account_to_that_tenant() {
    let guest = format!("login --tenant {GUEST_TENANT_DOMAIN}");
    for logins in [&["login", &guest][..], &[&guest]] {
        let world = World::new();
        world.edit(&format!("\"{TENANT_DOMAIN}\""), "\"organizations\"");
        logins.iter().for_each(|login| drop(world.ctl(login).ok()));
        for agent in ["assistant", "middle", "reviewer"] {
            assert_eq!(world.claims(&format!("--agent {agent}"))["tid"], TENANT_ID, "{agent}");
        }
        assert_eq!(world.claims(&format!("--tenant {GUEST_TENANT_DOMAIN}"))["oid"], ANA_GUEST_ID);
    }
}

#[test]
fn a_tenant_that_does_not_exist_is_blamed_on_whoever_named_it() {
    let world = World::signed_in();
    says(&world.error("token --tenant no.example", "misconfigured")["hint"], &["the request"]);
    world.edit(&format!("\"{TENANT_DOMAIN}\""), "'none.example'");
    world.ctl("reload").ok();
    says(&world.error("token", "misconfigured")["hint"], &["config.toml"]);
}

#[test]
fn a_revoked_sign_in_behind_an_exchange_is_reported_as_such() {
    let world = World::signed_in();
    world.token("--agent middle");
    world.sandbox.revoke_sign_ins(ANA);
    world.follow(&world.error("token --agent middle --api tickets", "login_required"));
    says(&world.ctl("status").ok(), &["all is well"]);
    world.token("--agent middle --api tickets");
}
