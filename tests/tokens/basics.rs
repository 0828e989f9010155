//! The main job: one sign-in, many callers.

use entraclaw_client::{
    AsyncClient, AsyncTokenSource, ErrorKind, LoginMethod, LoginRequest, TokenSource,
};
use entraclaw_sandbox::{Approval, Options};

use crate::support::*;

#[test]
fn a_token_is_fetched_once_and_then_served_from_memory() {
    let world = World::signed_in();
    let ask = || world.http("POST", "/v1/token", json!({ "scopes": "User.Read" })).json();
    let first = ask();
    let second = ask();
    assert_eq!((&first["cached"], &second["cached"]), (&json!(false), &json!(true)));
    assert_eq!(world.requests(), 1);
    assert_eq!(first["tenant"], TENANT_ID);
    assert_eq!(first["account"], format!("{ANA_ID}.{TENANT_ID}"));
    assert_eq!(first["refresh_at"].as_u64().unwrap() + 300, first["expires_at"].as_u64().unwrap());
    says(&first["scopes"], &["User.Read"]);
    assert_eq!(
        world.ctl("token User.Read").ok(),
        format!("{}\n", second["access_token"].as_str().unwrap())
    );
    says(&world.ctl("call graph /v1.0/me").ok(), &[ANA]);
}

#[test]
fn two_hundred_callers_for_one_missing_token_cause_one_request() {
    let world = World::signed_in();
    let callers = if cfg!(windows) { 50 } else { 200 };
    world.sandbox.hold();
    let tokens = at_once(callers + 1, |at| {
        if at < callers {
            return Some(world.client().token("Mail.Read").unwrap().access_token);
        }
        world.sandbox.wait_for_held(1);
        // Only the others can be answered meanwhile, which gives the callers time to queue.
        (0..20).for_each(|_| drop(world.client().status().unwrap()));
        world.sandbox.release();
        None
    });
    assert!(tokens[..callers].iter().all(|token| *token == tokens[0]));
    assert_eq!(world.requests(), 1);
}

#[test]
fn wrong_requests_get_a_clear_bad_request() {
    let world = World::signed_in();
    let many: Vec<_> = (0..101).map(|n| format!("Scope{n}")).collect();
    for (body, message) in [
        ("{\"scopes\": [".to_owned(), "not valid JSON"),
        ("[[\"User.Read\"]]".into(), "not a JSON object"),
        (json!({ "scopes": [] }).to_string(), "no scopes"),
        (
            json!({ "scopes": ["User.Read", "api://tickets/.default"] }).to_string(),
            "both https://graph.microsoft.com and api://tickets",
        ),
        (json!({ "scopes": "User.Read .default" }).to_string(), "beside named scopes"),
        (json!({ "scopes": many }).to_string(), "limit of 100"),
        (json!({ "scopes": "User.Read", "agnet": "x" }).to_string(), "unknown field `agnet`"),
        (json!({ "scopes": "User.Read", "agent": "nobody" }).to_string(), "[agents.nobody]"),
        (json!({ "scopes": "User.Read", "tenant": "../x" }).to_string(), "not a tenant"),
        (
            json!({ "scopes": "User.Read", "min_ttl": "s3cret" }).to_string(),
            "invalid type: a string, expected",
        ),
    ] {
        says(
            &world.http("POST", "/v1/token", body).error(400, "bad_request")["message"],
            &[message],
        );
    }
    says(&world.http("GET", "/v2/token", "").error(404, "bad_request"), &["GET /v2/token"]);
    world.http("POST", "/v1/token", " ".repeat((256 << 10) + 1)).error(413, "bad_request");
    assert_eq!(world.requests(), 0);
}

#[test]
fn with_no_config_every_command_says_how_to_begin() {
    let world = World::bare(Options::default());
    for command in
        ["login", "logout", "accounts", "token", "status", "start", "stop", "reload", "audit"]
    {
        says(&world.ctl(command).fails(5), &["entraclawctl init --tenant"]);
        world.error(command, "misconfigured");
    }
    assert!(!world.home.exists());
}

#[test]
fn every_command_has_examples_and_a_wrong_flag_can_be_json() {
    let world = World::bare(Options::default());
    let help = world.ctl("--help").ok();
    let listed =
        help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert!(commands.contains(&"token"), "{commands:?}");
    for command in commands.iter().filter(|command| **command != "help") {
        says(&world.ctl(&format!("{command} --help")).ok(), &["Examples:", "--json"]);
    }
    says(&world.error("token --nope", "bad_request"), &["--nope"]);
}

#[test]
fn the_first_account_is_the_default_and_no_other_takes_its_place() {
    let world = World::signed_in();
    world.sandbox.sign_in_as(BEN);
    says(&world.ctl("login").stderr, &["Another account is the default"]);
    assert_eq!(world.claims("")["oid"], ANA_ID);
    assert_eq!(world.claims(&format!("--account {}", BEN.to_uppercase()))["oid"], BEN_ID);
    says(&world.ctl("logout").fails(2), &[ANA, BEN, "--all"]);

    world.ctl(&format!("logout {ANA}")).ok();
    world.crash();
    says(&world.error("token", "login_required")["hint"], &["accounts --default", BEN]);
    assert_eq!(
        world.ctl(&format!("accounts --json --default {BEN}")).json()["accounts"][0]["default"],
        true
    );
    assert_eq!(world.claims("")["oid"], BEN_ID);
    assert_eq!(world.ctl("logout --all --json").json(), json!({ "accounts": [] }));
    world.error("token", "login_required");
}

#[test]
fn a_waiting_sign_in_shows_its_code_and_holds_up_nothing() {
    let world = World::signed_in();
    world.sandbox.set_approval(Approval::Manual);
    let mut login = Running::start(&mut world.ctl_command("login"));
    login.wait_for("enter this code");
    let code = login.wait_for("    ");
    assert_eq!(world.claims("")["oid"], ANA_ID);
    world.sandbox.approve(code.trim(), BEN);
    let (status, printed) = login.finish();
    assert_eq!(status, Some(0));
    says(&printed, &[&format!("Signed in as {BEN}")]);
    assert!(!printed.contains('\x1b'), "colour off a terminal");
}

#[cfg(unix)]
#[test]
fn ctrl_c_cancels_a_sign_in() {
    let world = World::new();
    world.sandbox.set_approval(Approval::Manual);
    let mut login = Running::start(&mut world.ctl_command("login --json"));
    let begun: Value = serde_json::from_str(&login.wait_for("user_code")).unwrap();
    login.signal(rustix::process::Signal::INT);
    assert_eq!(login.finish().0, Some(130));
    world
        .http("GET", &format!("/v1/logins/{}", begun["id"].as_str().unwrap()), "")
        .error(404, "bad_request");
}

#[test]
fn a_declined_sign_in_is_an_error_and_leaves_no_account() {
    let world = World::new();
    world.ctl("start").ok();
    world.sandbox.set_approval(Approval::Manual);
    let client = world.client();
    let login = client.start_login(&LoginRequest::new(LoginMethod::DeviceCode)).unwrap();
    world.sandbox.decline(login.user_code.as_ref().unwrap());
    assert_eq!(client.poll_login(&login.id).unwrap_err().kind(), Some(ErrorKind::ConsentRequired));
    assert_eq!(client.accounts().unwrap(), []);
}

#[test]
fn status_fits_one_screen_and_says_what_to_do() {
    let world = World::signed_in();
    let client = world.client();
    (0..25).for_each(|n| drop(client.token(format!("{}/.default", resource(n))).unwrap()));
    client.token(format!("{}/.default", resource(24))).unwrap();
    let error = world.error("token Calendars.Read", "consent_required");
    let screen = world.ctl("status").ok();
    let id = error["correlation_id"].as_str().unwrap();
    says(
        &screen,
        &[
            ANA,
            "store.key",
            "25 cached, 1 hit",
            "m left",
            "26 requests, 1 failed",
            id,
            "Next       entraclawctl login",
        ],
    );
    assert!(screen.lines().count() <= 24, "{screen}");
    assert_eq!(world.status()["tokens"]["recent"].as_array().unwrap().len(), 20);
}

#[test]
fn library_clients_do_not_notice_a_restart() {
    let world = World::signed_in();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let blocking = world.client();
    let asynchronous = AsyncClient::with_socket(world.socket());
    let both = || {
        let token = blocking.token("User.Read").unwrap().access_token;
        assert_eq!(runtime.block_on(asynchronous.token("User.Read")).unwrap().access_token, token);
        token
    };
    let before = both();
    world.crash();
    world.ctl("start").ok();
    assert_ne!(both(), before);
    world.ctl("stop").ok();
    assert!(blocking.token("User.Read").unwrap_err().is_not_running());
    assert!(runtime.block_on(asynchronous.status()).unwrap_err().is_not_running());
}

#[test]
fn a_token_source_asks_once_and_renews_on_request() {
    let world = World::signed_in();
    let source = TokenSource::new(world.client(), "User.Read");
    let first = source.token().unwrap();
    assert_eq!(source.token().unwrap(), first);
    assert_eq!(world.status()["tokens"]["hits"], 0);
    let mut second = first;
    for plain in [None, Some(""), Some(r#"Bearer realm="", error="invalid_token""#)] {
        let refused = std::mem::replace(&mut second, source.renew(plain).unwrap());
        assert_ne!(second.access_token, refused.access_token);
    }

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let source = AsyncTokenSource::new(AsyncClient::with_socket(world.socket()), "User.Read");
    (0..2).for_each(|_| {
        assert_eq!(runtime.block_on(source.token()).unwrap().access_token, second.access_token)
    });
    assert_eq!(world.status()["tokens"]["hits"], 1);
}

#[cfg(target_os = "linux")]
#[test]
fn no_socket_takes_a_closed_streams_place_and_a_closed_pipe_is_no_crash() {
    let world = World::signed_in();
    let script = "\"$0\" exec --agent service -- sh -c 'readlink /proc/$PPID/fd/[01] >&2' >&- <&-";
    assert_eq!(
        Ran::of(world.command("sh").args(["-c", script, CTL]), b"").stderr,
        "/dev/null\n/dev/null\n"
    );
    let (reader, writer) = std::os::unix::net::UnixStream::pair().unwrap();
    // Unlike a close, this holds although another test's fork may have a copy of the reader.
    reader.shutdown(std::net::Shutdown::Both).unwrap();
    assert_eq!(
        world
            .ctl_command("token")
            .stdout(std::os::fd::OwnedFd::from(writer))
            .status()
            .unwrap()
            .code(),
        Some(141)
    );
}

#[test]
fn status_names_a_tokens_agent_as_the_config_does() {
    let world = World::signed_in();
    world.token("--agent reviewer");
    world.token("--agent autonomous-2 https://graph.microsoft.com/.default");
    let status = world.ctl("status").ok();
    says(&status, &["agent reviewer for ana@", "for agent autonomous-2"]);
    assert!(!status.contains(&AGENT_ID[..8]), "{status}");
}
