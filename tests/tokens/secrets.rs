//! Secrets stay in, and other people's text stays harmless.

use std::fs;

use entraclaw_sandbox::{Fault, OauthError, TokenSpec};

use crate::support::*;

fn refusal(description: &str) -> Fault {
    let error = "invalid_client".into();
    let description = Some(description.into());
    Fault::OauthError(OauthError { error, code: 7000215, description, ..OauthError::default() })
}

#[test]
fn no_flow_at_the_most_verbose_level_leaves_a_secret_anywhere() {
    let world = World::new();
    let key = world.sandbox.blueprint_certificate().key_pem.lines().nth(3).unwrap().to_owned();
    world.edit("secret_file = \"web.secret\"", "");
    let endpoint = world.sandbox.managed_identity_url();
    world.append(&format!(
        "[apps.federated]\nclient_id = '{WEB_ID}'\nassertion_file = 'web.jwt'\n\
         [apps.hosted]\nclient_id = '{WEB_ID}'\nmanaged_identity = '{MANAGED_IDENTITY_ID}'\nmanaged_identity_endpoint = '{endpoint}'\n\
         [agents.federated]\nacts_as = 'self'\napp = 'federated'\n[agents.hosted]\nacts_as = 'self'\napp = 'hosted'"
    ));
    let given: Vec<_> =
        fs::read_dir(&world.home).unwrap().map(|file| file.unwrap().path()).collect();
    let daemon = world.daemon(world.command(DAEMON).env("ENTRACLAW_LOG", "trace"));

    let mut printed = String::new();
    let mut run = |args: &str, stdin: &str, code: i32| {
        let ran = world.ctl_with(args, stdin);
        assert_eq!(ran.code, Some(code), "{ran:?}");
        let is_token = code == 0 && (args.starts_with("token") || args.starts_with("obo"));
        printed += &format!("{}{}", if is_token { "" } else { &ran.stdout }, ran.stderr);
    };
    run("credential set web", WEB_SECRET, 0);
    run("login", "", 0);
    run(&format!("login --password-stdin --account {BEN}"), BEN_PASSWORD, 0);
    let browser = world.http("POST", "/v1/logins", json!({ "method": "browser" })).json();
    let page =
        world.sandbox.authorize(browser["url"].as_str().unwrap()).unwrap().deliver().unwrap().body;
    for agent in [
        "assistant",
        "middle",
        "reviewer",
        "service",
        "autonomous",
        "teammate",
        "federated",
        "hosted",
    ] {
        run(&format!("token --agent {agent}"), "", 0);
        run(&format!("call tickets /echo --agent {agent}"), "", 0);
    }
    let received = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
    run("obo --agent middle", &received, 0);
    run("obo --agent reviewer", &received, 4);
    run("inspect", &received, 0);
    run(&format!("token {received}"), "", 2);
    world.http("POST", "/v1/validate", json!({ "token": received, "agent": "middle" })).json();
    world.sandbox.fault(refusal(&format!("The secret {WEB_SECRET} is wrong.")));
    run("token --agent service --force-refresh", "", 5);
    for command in ["status", "status --json", "accounts", "audit", "stop"] {
        run(command, "", 0);
    }

    let log = daemon.finish().1;
    says(&log, &["DEBUG", "[secret]"]);
    let mut places = vec![("output".to_owned(), printed + &page), ("log".into(), log)];
    for path in fs::read_dir(&world.home)
        .unwrap()
        .map(|file| file.unwrap().path())
        .filter(|path| !given.contains(path))
    {
        places.push((
            path.display().to_string(),
            String::from_utf8_lossy(&fs::read(path).unwrap()).into(),
        ));
    }
    let secrets = [world.sandbox.secrets(), vec![key, received]].concat();
    assert!(
        secrets.len() > 30
            && secrets.iter().any(|secret| secret == WEB_SECRET)
            && places.len() >= 5
    );
    for ((place, text), secret) in
        places.iter().flat_map(|place| secrets.iter().map(move |secret| (place, secret)))
    {
        // Its end alone would be too much: that is a JWT's signature.
        assert!(
            !text.contains(&secret[secret.len().saturating_sub(24)..]),
            "{place} holds {secret}"
        );
    }
}

#[test]
fn no_text_from_entra_or_a_caller_moves_a_cursor_or_forges_a_line() {
    let world = World::signed_in();
    let hostile = "a\x1b[2J\u{9b}\r\nFORGED line";
    world.sandbox.fault(refusal(hostile));
    let mut printed = world.ctl("token").fails(5);
    for flag in ["--agent", "--account", "--tenant", "--api", "--"] {
        printed += &Ran::of(world.ctl_command("token").args([flag, hostile]), b"").stderr;
    }
    printed += &world
        .ctl_with("inspect", world.sandbox.mint(TokenSpec::user(ANA, GRAPH).claim("upn", hostile)))
        .ok();
    printed +=
        &[world.ctl("status").ok(), world.ctl("audit").ok(), world.read("daemon.log")].concat();
    assert!(printed.matches("FORGED").count() >= 9, "{printed}");
    assert!(
        !printed.contains(['\x1b', '\r', '\u{9b}']) && !printed.contains("\nFORGED"),
        "{printed}"
    );
}
