//! `exec` and `serve`: what a confined caller can and cannot reach.

use crate::support::*;

#[test]
fn a_loopback_listener_needs_its_secret_and_serves_no_web_page() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent assistant");
    let bearer = format!("Authorization: Bearer {}", gateway.secret);
    gateway.send("GET", "/v1/status", &[&bearer], "").json();
    gateway.send("GET", "/v1/status", &[], "").error(401, "invalid_token");
    gateway
        .send(
            "GET",
            "/v1/status",
            &[&format!("Authorization: Bearer {}", gateway.sidecar_secret)],
            "",
        )
        .error(401, "invalid_token");
    assert_eq!(
        gateway.send("GET", &format!("/sidecar/{}/healthz", gateway.secret), &[], "").status,
        401
    );
    assert_eq!(gateway.send("GET", "/identity?resource=api://tickets", &[], "").status, 401);
    for foreign in [
        "Host: example.com",
        "Host: localhost.example.com",
        "Origin: http://localhost",
        "Origin: null",
    ] {
        gateway.send("GET", "/v1/status", &[&bearer, foreign], "").error(403, "denied");
        assert_eq!(gateway.sidecar("GET", "/healthz", &[foreign], "").status, 403);
    }
    gateway.api("POST", "/v1/token", " ".repeat(257 << 10)).error(413, "bad_request");
    world.error("serve --agent assistant --listen 0.0.0.0:0 --secret-file s", "bad_request");
}

#[test]
fn a_confined_caller_gets_its_own_agents_tokens_and_nothing_else() {
    let world = World::signed_in();
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    let gateway = Gateway::start(&world, "--agent middle --agent service");
    let ask = |mut request: Value| {
        request["scopes"] = ".default".into();
        gateway.api("POST", "/v1/token", request)
    };
    for allowed in [json!({}), json!({ "account": ANA }), json!({ "tenant": TENANT_ID })] {
        let token = claims(ask(allowed).json()["access_token"].as_str().unwrap());
        assert_eq!(json!([token["appid"], token["oid"]]), json!([WEB_ID, ANA_ID]));
    }
    ask(json!({ "agent": "service" })).json();
    for other in [
        json!({ "agent": "assistant" }),
        json!({ "agent": "" }),
        json!({ "account": BEN }),
        json!({ "account": "nobody@contoso.com" }),
        json!({ "tenant": GUEST_TENANT_ID }),
        json!({ "tenant": GUEST_TENANT_DOMAIN }),
        json!({ "agent": "service", "tenant": GUEST_TENANT_ID }),
    ] {
        ask(other).error(403, "denied");
    }
    for (method, path) in [
        ("GET", "/v1/accounts"),
        ("DELETE", &format!("/v1/accounts/{ANA}")),
        ("POST", "/v1/logins"),
        ("POST", "/internal/stop"),
        ("DELETE", "/internal/accounts"),
        ("POST", "/../../internal/stop"),
        ("POST", "/%2e%2e/internal/stop"),
        ("POST", "/as/assistant/v1/token"),
        ("POST", "/as/middle,assistant/v1/token"),
    ] {
        gateway.api(method, path, json!({ "scopes": "User.Read" })).error(403, "denied");
    }
    let bearer = format!("Authorization: Bearer {}", gateway.secret);
    gateway
        .send("GET", "/v1/apis/tickets/whoami", &[&bearer, "Entraclaw-Agent: assistant"], "")
        .error(403, "denied");
    gateway
        .api("POST", "/v1/validate", json!({ "token": "a.b.c", "agent": "reviewer" }))
        .error(403, "denied");
    let status = gateway.api("GET", "/v1/status", "").json();
    assert_eq!(status.as_object().unwrap().keys().collect::<Vec<_>>(), ["agents", "version"]);
    assert_eq!(status["agents"].as_array().unwrap().len(), 2);
    assert!(world.sandbox.token_requests().iter().all(|request| request.tenant != GUEST_TENANT_ID));
}

#[test]
fn a_gateway_outlasts_the_daemon() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent assistant");
    world.crash();
    gateway.api("POST", "/v1/token", json!({ "scopes": "User.Read" })).json();
}

#[test]
fn a_stopped_daemon_stays_stopped_until_the_person_starts_it() {
    let world = World::new();
    let gateway = Gateway::start(&world, "--agent service");
    let ask = || gateway.api("POST", "/v1/token", json!({ "scopes": ".default" }));
    let stop = || {
        world.ctl("stop").ok();
        says(&ask().error(503, "unavailable"), &["entraclawctl start"]);
        assert_eq!(world.ctl("stop --json").json()["stopped"], false);
    };
    // However the stop was lifted, a crash is mended again.
    let crash = || {
        world.crash();
        ask().json();
    };
    for lift in ["start", "token --agent service"] {
        stop();
        world.ctl(lift).ok();
        crash();
    }
    stop();
    // As a service manager starts it.
    let _daemon = world.daemon(&mut world.command(DAEMON));
    crash();
    // A daemon that is down already can be stopped too.
    world.crash();
    stop();
}

#[test]
fn an_agent_that_leaves_the_config_stops_none_before_it_and_none_takes_its_place() {
    let world = World::new();
    let gateways = ["--agent service --agent autonomous", "--agent autonomous --agent service"]
        .map(|agents| Gateway::start(&world, agents));
    world.edit("[agents.autonomous]", "[agents.renamed]");
    world.ctl("reload").ok();
    let statuses = gateways.each_ref().map(|gateway| {
        let header = format!("X-IDENTITY-HEADER: {}", gateway.secret);
        gateway.send("GET", &format!("/identity?resource={TICKETS}"), &[&header], "").status
    });
    assert_eq!(statuses, [200, 403]);
    let sidecar = Gateway::start(&world, "--agent assistant --agent service --agent renamed");
    let route = "/AuthorizationHeaderUnauthenticated/tickets?optionsOverride.RequestAppToken=true";
    sidecar.sidecar("GET", route, &[], "").json();
    world.edit("[agents.service]", "[agents.other]");
    world.ctl("reload").ok();
    assert_eq!(sidecar.sidecar("GET", route, &[], "").status, 403);

    let error = world.error("exec --agent other --agent autonomous -- true", "denied");
    says(&error, &["[agents.autonomous]", "entraclawctl reload"]);
}

#[test]
fn a_gateway_behind_another_can_only_narrow_it() {
    let world = World::signed_in();
    let nested = |inner: &str, args: &str| {
        let mut command = world.ctl_command("exec --agent service --agent autonomous --");
        Ran::of(command.args([CTL, "exec", "--agent", inner, "--", CTL]).args(args.split(' ')), b"")
    };
    assert_eq!(claims(nested("autonomous", "token").ok().trim())["appid"], AGENT_ID);
    nested("autonomous", "token --agent service").fails(4);
    says(&nested("assistant", "token").fails(4), &["not agent `assistant`"]);
}

#[test]
fn the_managed_identity_protocol_picks_an_agent_or_answers_403() {
    let world = World::new();
    world.edit("[agents.service]", &format!("[agents.service]\nresources = ['{MANAGEMENT}']"));
    let gateway = Gateway::start(&world, "--agent service --agent autonomous");
    let header = format!("X-IDENTITY-HEADER: {}", gateway.secret);
    let ask = |query: &str| {
        gateway.send("GET", &format!("/identity?api-version=2019-08-01&{query}"), &[&header], "")
    };
    let reply = ask(&format!("resource={MANAGEMENT}")).json();
    assert_eq!(
        json!([reply["resource"], reply["client_id"], reply["token_type"]]),
        json!([MANAGEMENT, WEB_ID, "Bearer"])
    );
    assert!(reply["expires_on"].as_str().unwrap().parse::<i64>().unwrap() > world.sandbox.now());
    for selector in ["client_id", "object_id"] {
        let reply = ask(&format!("resource={TICKETS}&{selector}={AGENT_ID}")).json();
        assert_eq!(claims(reply["access_token"].as_str().unwrap())["azp"], AGENT_ID);
    }
    for query in [
        format!("resource={TICKETS}"),
        format!("resource={VAULT}&client_id={AGENT_2_ID}"),
        format!("resource={VAULT}&mi_res_id=x"),
        format!("resource={EXCHANGE}"),
    ] {
        let reply = ask(&query);
        assert_eq!(reply.status, 403, "{query}");
        says(&reply.body, &["\"statusCode\":403", "next:"]);
    }
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::PermissionsExt;

    use rustix::process::Signal;

    use super::*;

    fn exec(world: &World, script: &str) -> std::process::Command {
        let mut command = world.ctl_command("exec --agent service -- sh -c");
        command.args([script, CTL]);
        command
    }

    #[test]
    fn exec_passes_on_stdio_signals_and_the_status() {
        let world = World::new();
        let ran = Ran::of(&mut exec(&world, "cat; echo err >&2; exit 42"), b"in");
        assert_eq!((ran.code, &*ran.stdout, &*ran.stderr), (Some(42), "in", "err\n"));
        for (trap, signal, status) in
            [("trap 'exit 9' INT;", Signal::INT, 9), ("", Signal::TERM, 143)]
        {
            let mut running =
                Running::start(&mut exec(&world, &format!("{trap} echo ready; read line")));
            running.wait_for("ready");
            running.signal(signal);
            assert_eq!(running.finish().0, Some(status));
        }
        world.ctl("exec --agent service -- /no/such/program").fails(127);
        says(&world.ctl("exec --agent nobody -- true").fails(4), &["[agents.nobody]"]);
    }

    #[test]
    fn under_nohup_a_hang_up_ends_neither_exec_nor_its_command() {
        let world = World::new();
        let script = "kill -HUP $PPID $$; \"$0\" token";
        let exec = [CTL, "exec", "--agent", "service", "--", "sh", "-c", script, CTL];
        assert_eq!(
            claims(Ran::of(world.command("nohup").args(exec), b"").ok().trim())["appid"],
            WEB_ID
        );
    }

    #[test]
    fn serve_warns_of_a_secret_that_others_can_read() {
        let world = World::new();
        world.write("door", "sixteen-or-more-characters");
        let door = world.home.join("door");
        std::fs::set_permissions(&door, std::fs::Permissions::from_mode(0o644)).unwrap();
        let mut serve = Running::start(
            world.ctl_command("serve --agent service --listen 127.0.0.1:0 --secret-file").arg(door),
        );
        serve.wait_for("Serving");
        says(&serve.seen, &["other users can read", "chmod 600"]);
    }

    #[test]
    fn a_gateway_warns_when_one_of_its_agents_undoes_the_limits_of_another() {
        let world = World::new();
        let stderr = |agents| {
            let ran = world.ctl(&format!("exec {agents} -- true"));
            ran.ok();
            ran.stderr
        };
        let both = "--agent service --agent autonomous";
        assert_eq!(stderr(both), "");
        world.edit("[agents.service]", "[agents.service]\nhand_out_tokens = false");
        world.ctl("reload").ok();
        says(&stderr(both), &["limits of `service`", "`autonomous`, which is handed tokens"]);

        world.append("[agents.service.apis.tickets]\nallow = ['GET /whoami']");
        world.ctl("reload").ok();
        let warning = ["limits of `service`", "`autonomous`, which has no rules"];
        says(&stderr(both), &warning);
        assert_eq!(stderr("--agent service"), "");
        let socket = world.scratch.path().join("agent.sock");
        let mut serve =
            Running::start(world.ctl_command(&format!("serve {both} --socket")).arg(socket));
        serve.wait_for("Serving");
        says(&serve.seen, &warning);
    }

    #[test]
    fn exec_leaves_an_sdk_no_other_identity_and_is_audited_as_its_command() {
        let world = World::new();
        let mut command = exec(&world, "env; \"$0\" token >/dev/null; echo pid=$$");
        command.envs([
            ("AZURE_CLIENT_SECRET", "s"),
            ("AZURE_CLIENT_ID", CLIENT_ID),
            ("NO_PROXY", "corp.example"),
        ]);
        let printed = Ran::of(&mut command, b"").ok();
        says(
            &printed,
            &[
                "AZURE_TOKEN_CREDENTIALS=ManagedIdentityCredential",
                "no_proxy=corp.example,127.0.0.1",
                "/az/service",
            ],
        );
        says(
            &printed,
            &[
                "IDENTITY_ENDPOINT=http://127.0.0.1:",
                "IDENTITY_HEADER=",
                "SIDECAR_URL=http://127.0.0.1:",
            ],
        );
        assert!(!printed.contains("AZURE_CLIENT_"), "{printed}");
        let entry = world.ctl("audit --json --agent service").json();
        assert_eq!(
            (format!("pid={}", entry["pid"]).as_str(), &entry["program"]),
            (printed.lines().last().unwrap(), &json!("sh"))
        );
    }

    #[test]
    #[ignore = "needs util-linux's script"]
    fn exec_leaves_the_command_its_terminal() {
        let world = World::new();
        let inner = format!(
            "'{CTL}' exec --agent service -- sh -c 'test -t 0 && read line </dev/tty && echo got $line'"
        );
        says(
            &Ran::of(world.command("script").args(["-qec", &inner, "/dev/null"]), b"typed\n").ok(),
            &["got typed"],
        );
    }

    #[test]
    fn serve_makes_a_socket_with_the_mode_asked_for_and_removes_it() {
        let world = World::new();
        let socket = world.scratch.path().join("agent.sock");
        for (flag, mode) in [("", 0o600), ("--socket-mode 660", 0o660)] {
            let mut serve = Running::start(
                world.ctl_command(&format!("serve --agent service {flag} --socket")).arg(&socket),
            );
            serve.wait_for("Serving");
            assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, mode);
            let through =
                |args| Ran::of(world.ctl_command(args).env("ENTRACLAW_SOCKET", &socket), b"");
            assert_eq!(claims(through("token").ok().trim())["appid"], WEB_ID);
            through("stop").fails(4);
            serve.signal(Signal::TERM);
            assert_eq!((serve.finish().0, socket.exists()), (Some(0), false));
        }
    }
}
