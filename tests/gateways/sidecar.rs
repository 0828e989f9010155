//! The Entra SDK sidecar's API.

use entraclaw_sandbox::TokenSpec;

use crate::support::*;

const ALL: &str = "--agent middle --agent reviewer --agent autonomous --agent teammate";

fn who(reply: Reply) -> Value {
    let token = claims(
        reply.json()["authorizationHeader"].as_str().unwrap().strip_prefix("Bearer ").unwrap(),
    );
    json!([token["azp"], token["preferred_username"]])
}

#[test]
fn its_parameters_pick_the_one_agent_that_matches_them_all() {
    let world = World::new();
    let gateway = Gateway::start(&world, ALL);
    let open = |rest: &str| {
        gateway.sidecar("GET", &format!("/AuthorizationHeaderUnauthenticated/{rest}"), &[], "")
    };
    let app = format!("AgentIdentity={AGENT_ID}&optionsOverride.RequestAppToken=True");
    let tenant = "optionsOverride.AcquireTokenOptions.Tenant";
    assert_eq!(who(open(&format!("tickets?{app}&{tenant}={TENANT_ID}"))), json!([AGENT_ID, null]));
    assert_eq!(
        who(open(&format!("default?{app}&OPTIONSOVERRIDE.scopes={TICKETS}"))),
        json!([AGENT_ID, null])
    );
    assert_eq!(
        who(open(&format!("tickets?AgentIdentity={AGENT_ID}&AgentUsername={AGENT_USER}"))),
        json!([AGENT_ID, AGENT_USER])
    );
    for (audience, query, client) in [
        (WEB_ID, String::new(), WEB_ID),
        (BLUEPRINT_ID, format!("?AgentIdentity={AGENT_ID}"), AGENT_ID),
    ] {
        let bearer =
            format!("Authorization: Bearer {}", world.sandbox.mint(TokenSpec::user(BEN, audience)));
        assert_eq!(
            who(gateway.sidecar(
                "GET",
                &format!("/AuthorizationHeader/tickets{query}"),
                &[&bearer],
                ""
            )),
            json!([client, BEN])
        );
    }
    for (rest, status) in [
        (format!("tickets?AgentIdentity={AGENT_2_ID}"), 403),
        (format!("tickets?AgentIdentity={AGENT_ID}&AgentUsername={ANA}"), 403),
        (format!("tickets?{app}&{tenant}={GUEST_TENANT_ID}"), 403),
        (format!("tickets?{app}&optionsOverride.AcquireTokenOptions.FmiPath={AGENT_ID}"), 403),
        (format!("tickets?{app}&optionsOverride.Scopes={GRAPH}"), 403),
        (format!("agenticblueprint?AgentIdentity={AGENT_ID}"), 403),
        (format!("tickets?AgentUsername={AGENT_USER}"), 400),
        (format!("tickets?AgentIdentity={AGENT_ID}&AgentUserId=nobody"), 400),
        (
            format!(
                "tickets?AgentIdentity={AGENT_ID}&AgentUserId={AGENT_USER_ID}&AgentUsername={AGENT_USER}"
            ),
            400,
        ),
        (format!("tickets?{app}&optionsOverride.BaseUrl=https://example.com"), 400),
        (format!("tickets?{app}&optionsOverride.RelativePath=x"), 400),
        (format!("default?{app}"), 400),
        (format!("nothing?{app}"), 404),
    ] {
        let reply = open(&rest);
        assert_eq!(reply.status, status, "{rest}: {reply:?}");
        says(&serde_json::from_str::<Value>(&reply.body).unwrap()["title"], &["next:"]);
    }
}

#[test]
fn its_authenticated_routes_check_the_inbound_token() {
    let world = World::new();
    let gateway = Gateway::start(&world, "--agent service");
    let good =
        format!("Authorization: Bearer {}", world.sandbox.mint(TokenSpec::user(ANA, WEB_ID)));
    let forged = format!("{}AAAA", &good[..good.len() - 4]);
    assert_eq!(gateway.sidecar("GET", "/Validate", &[&good], "").json()["claims"]["oid"], ANA_ID);
    gateway.sidecar("GET", "/healthz", &[], "").json();
    let app = "/AuthorizationHeader/tickets?optionsOverride.RequestAppToken=true";
    gateway.sidecar("GET", app, &[&good], "").json();
    for (method, route) in [
        ("GET", "/Validate"),
        ("GET", app),
        ("POST", &app.replace("AuthorizationHeader", "DownstreamApi")),
    ] {
        assert_eq!(
            [&[][..], &[forged.as_str()]]
                .map(|headers| gateway.sidecar(method, route, headers, "").status),
            [401; 2]
        );
    }
}

#[test]
fn a_malformed_authorization_header_is_not_taken_for_none() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent middle");
    let ask = |headers: &[&str]| {
        gateway.sidecar("GET", "/AuthorizationHeaderUnauthenticated/tickets", headers, "")
    };
    assert_eq!(who(ask(&[])), json!([WEB_ID, ANA]));
    for header in ["Authorization: Bearer ", "Authorization: a.b.c", "Authorization: Basic dTpw"] {
        assert_eq!(ask(&[header]).status, 401, "{header}");
    }
}

#[test]
fn downstream_api_makes_the_call_and_wraps_the_reply() {
    let world = World::new();
    let gateway = Gateway::start(&world, ALL);
    let bearer =
        format!("Authorization: Bearer {}", world.sandbox.mint(TokenSpec::user(BEN, WEB_ID)));
    let call = |overrides: &[&str], body| {
        let query: Vec<_> = overrides.iter().map(|one| format!("optionsOverride.{one}")).collect();
        gateway.sidecar(
            "POST",
            &format!("/DownstreamApi/tickets?{}", query.join("&")),
            &[&bearer, "Content-Type: text/plain"],
            body,
        )
    };
    let content =
        |reply: &Value| serde_json::from_str::<Value>(reply["content"].as_str().unwrap()).unwrap();
    assert_eq!(content(&call(&["RelativePath=whoami"], "").json())["on_behalf_of"], BEN);

    let reply = call(
        &[
            "RelativePath=echo/a%20b",
            "HttpMethod=put",
            "ExtraHeaderParameters.X-A=1",
            "ExtraQueryParameters.q=x%26y",
        ],
        "hi",
    )
    .json();
    says(&reply["headers"]["Content-Type"][0], &["application/json"]);
    let seen = content(&reply);
    let sent = json!(["PUT", "/apis/tickets/echo/a%20b", "q=x%26y", "1", "hi"]);
    assert_eq!(
        json!([seen["method"], seen["path"], seen["query"], seen["headers"]["x-a"], seen["body"]]),
        sent
    );

    assert_eq!(call(&["RelativePath=nothing"], "").json()["statusCode"], 404);
    for refused in [
        "RelativePath=../../v1.0/me",
        "ExtraHeaderParameters.Entraclaw-Agent=reviewer",
        "ExtraHeaderParameters.Host=example.com",
    ] {
        assert_eq!(call(&[refused], "").status, 400, "{refused}");
    }
}
