//! What an agent may have, and the record of what it got.

use entraclaw_sandbox::TokenSpec;

use crate::support::*;

#[test]
fn resources_hold_on_every_route_and_for_cached_tokens_at_once() {
    let world = World::signed_in();
    let received = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
    let commands = ["token --api tickets", "obo --api tickets", "call tickets /whoami"];
    let run =
        |command: &str| world.ctl_with(&format!("{command} --json --agent middle"), &received);
    commands.iter().for_each(|command| drop(run(command).ok()));
    world.edit("[agents.middle]", &format!("[agents.middle]\nresources = ['{GRAPH}']"));
    world.ctl("reload").ok();
    let before = world.requests();
    for command in commands {
        let error = run(command).error("denied");
        says(&error["message"], &["`middle`", TICKETS]);
        says(
            error["hint"].as_str().unwrap(),
            &[&format!("resources = [\"{GRAPH}\", \"{TICKETS}\"]")],
        );
    }
    for scope in [
        "API://TICKETS/.default".into(),
        format!("{TICKETS_ID}/.default"),
        format!("{GRAPH}/../{TICKETS}/.default"),
        format!("{GRAPH}.example/.default"),
        format!("{GRAPH}@example/.default"),
    ] {
        run(&format!("token {scope}")).error("denied");
    }
    for scopes in [
        format!("User.Read,{TICKETS}/x"),
        format!("User.Read {TICKETS}/x"),
        "api:%2F%2Ftickets%2Fx".into(),
    ] {
        run(&format!("token {scopes}")).error("bad_request");
    }
    assert_eq!(world.requests(), before);
    run(&format!("token {GRAPH_ID}/User.Read")).ok();
}

#[test]
fn an_agent_that_may_not_hold_tokens_can_still_call() {
    let world = World::signed_in();
    world.edit("[agents.middle]", "[agents.middle]\nhand_out_tokens = false");
    world.ctl("reload").ok();
    says(&world.ctl("call tickets /whoami --agent middle").ok(), &[ANA]);
    world.error("token --api tickets --agent middle", "denied");
    world
        .ctl_with("obo --json --agent middle", world.sandbox.mint(TokenSpec::user(ANA, WEB_ID)))
        .error("denied");
}

#[test]
fn nor_does_it_get_one_from_the_sidecar_or_as_a_managed_identity() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent middle");
    let identity = format!("X-IDENTITY-HEADER: {}", gateway.secret);
    let bearer =
        format!("Authorization: Bearer {}", world.sandbox.mint(TokenSpec::user(ANA, WEB_ID)));
    let ask = || {
        [
            gateway.send("GET", &format!("/identity?resource={TICKETS}"), &[&identity], ""),
            gateway.sidecar("GET", "/AuthorizationHeaderUnauthenticated/tickets", &[], ""),
            gateway.sidecar("GET", "/AuthorizationHeader/tickets", &[&bearer], ""),
        ]
    };
    assert_eq!(ask().map(|reply| reply.status), [200; 3]);
    world.edit("[agents.middle]", "[agents.middle]\nhand_out_tokens = false");
    world.ctl("reload").ok();
    for reply in ask() {
        assert_eq!(reply.status, 403, "{reply:?}");
        says(&reply.body, &["may not hold its token"]);
    }
    let call = "/DownstreamApi/tickets?optionsOverride.RelativePath=whoami";
    says(&gateway.sidecar("POST", call, &[&bearer], "").json()["content"], &[ANA]);
}

#[test]
fn the_audit_trail_says_who_got_what_and_counts_repeats() {
    let world = World::signed_in();
    let client = world.client();
    (0..100).for_each(|_| {
        drop(
            client
                .token(entraclaw_client::TokenRequest::new("User.Read").agent("assistant"))
                .unwrap(),
        )
    });
    world.error(&format!("token --agent service {EXCHANGE}/.default"), "denied");
    world.ctl("call tickets /whoami --agent reviewer").ok();
    world.ctl("logout").ok();

    let read = |args: &str| -> Vec<Value> {
        world
            .ctl(&format!("audit --json {args}"))
            .ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    };
    let hits = read("--agent assistant --since 1h");
    assert_eq!(
        hits.iter().map(|line| line["count"].as_u64().unwrap()).collect::<Vec<_>>(),
        [1, 99]
    );
    let account = format!("{ANA_ID}.{TENANT_ID}");
    assert_eq!(
        json!([hits[0]["pid"], hits[0]["account"], hits[0]["resource"]]),
        json!([std::process::id(), account, GRAPH])
    );
    says(&hits[0]["program"], &["e2e"]);
    let events: Vec<_> = read("")
        .iter()
        .map(|line| format!("{} {}", line["event"], line["outcome"]).replace('"', ""))
        .collect();
    says(&events.join(", "), &["login ok", "token denied", "call ok", "logout ok"]);
    assert!(read("--since 2999-01-01").is_empty());
    says(&world.ctl("audit").ok(), &["PROGRAM", "GET tickets 200", "entraclawctl"]);

    let mut follow = Running::start(&mut world.ctl_command("audit --follow"));
    follow.wait_for("logout");
    world.token("--agent autonomous-2");
    follow.wait_for("autonomous-2");
}

#[test]
fn git_gets_a_token_for_azure_devops_over_https_and_for_nothing_else() {
    let world = World::signed_in();
    let ask = |lines: &str| world.ctl_with("git-credential get", lines);
    says(
        &ask("capability[]=authtype\nprotocol=https\nhost=dev.azure.com\n\n").ok(),
        &["authtype=Bearer\n", "\ncredential=ey"],
    );
    says(
        &ask("protocol=https\nhost=contoso.visualstudio.com\n").ok(),
        &["\npassword=ey", "password_expiry_utc="],
    );
    for other in [
        "protocol=http\nhost=dev.azure.com\n",
        "protocol=https\nhost=dev.azure.com.example\n",
        "protocol=https\nhost=evilvisualstudio.com\n",
    ] {
        assert_eq!(ask(other).ok(), "");
    }
    world.ctl("logout").ok();
    assert_eq!(ask("protocol=https\nhost=dev.azure.com\n").stdout, "quit=1\n");
}

#[test]
fn a_token_is_printed_as_each_helper_wants_it() {
    let world = World::signed_in();
    let token = world.token("");
    assert_eq!(world.token("--format header"), format!("Authorization: Bearer {token}"));
    assert_eq!(
        world.ctl("token --format mcp").json(),
        json!({ "Authorization": format!("Bearer {token}") })
    );
    let info = json!({ "apiVersion": "client.authentication.k8s.io/v1" });
    let credential = Ran::of(
        world.ctl_command("token --format kubectl").env("KUBERNETES_EXEC_INFO", info.to_string()),
        b"",
    )
    .json();
    assert_eq!(
        (&credential["apiVersion"], &credential["status"]["token"]),
        (&info["apiVersion"], &json!(token))
    );
}

#[test]
fn a_gateways_denials_are_audited_and_cannot_flood_the_trail() {
    let world = World::new();
    world.edit("[agents.service]", "[agents.service]\nresources = []");
    let gateway = Gateway::start(&world, "--agent service");
    gateway.sidecar("GET", "/AuthorizationHeaderUnauthenticated/agenticblueprint", &[], "");
    assert_eq!(world.ctl("audit --json --agent service").json()["outcome"], "denied");
    for n in 0..200 {
        gateway
            .api("POST", "/v1/token", json!({ "scopes": format!("api://{n}/.default") }))
            .error(403, "denied");
    }
    let trail = world.ctl("audit").ok();
    assert!(trail.contains("too many to list") && trail.lines().count() < 110, "{trail}");
    assert!(trail.lines().all(|line| line.chars().count() <= 100), "{trail}");
}
