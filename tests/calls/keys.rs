//! APIs that take a key, which their callers never see.

use crate::support::recorder::Recorder;
use crate::support::*;

const KEY: &str = "sk-0123456789abcdefghij";

/// `rec` takes a key as `settings` say, and the agent `writer` has rules for it. No one has signed in.
fn with_key(settings: &str) -> (World, Recorder) {
    let world = World::new();
    let api = Recorder::add(&world, "/v1?api-version=1");
    world.edit("api-version=1'\nscopes = ['User.Read']", &format!("api-version=1'\n{settings}"));
    world.append(
        "[agents.writer]\nacts_as = 'user'\n[agents.writer.apis.rec]\nallow = ['POST /chat']",
    );
    (world, api)
}

#[test]
fn the_key_goes_in_its_header_and_the_callers_own_are_dropped() {
    for (header, sent) in [("Authorization", format!("Bearer {KEY}")), ("X-Odd-Name", KEY.into())] {
        let (world, api) =
            with_key(&format!("secret_header = '{header}'\nsecret_file = 'model.key'"));
        world.write("model.key", format!("\u{feff}{KEY}\r\n"));
        let gateway = Gateway::start(&world, "--agent writer");
        let secret = format!("Authorization: Bearer {}", gateway.secret);
        let own = [
            &*secret,
            "X-Api-Key: theirs",
            "x_odd_name: theirs",
            "Cookie: a=theirs",
            "Job-Token: theirs",
            "X-Vault-Token: theirs",
            "X-Subscription-Token: theirs",
            "X-Secret-Key: theirs",
            "Idempotency-Key: 7",
        ];
        let own = &own
            .iter()
            .copied()
            .filter(|it| header != "Authorization" || !it.contains("odd"))
            .collect::<Vec<_>>();
        let path = "/v1/apis/rec/chat?key=theirs&a=1&API%5Fkey=theirs&b=2;access_token=theirs\
            &private_token=theirs&bearer_token=theirs&client_secret=theirs";
        gateway.send("POST", path, own, "{}").json();
        let [arrived] = &api.take()[..] else { panic!() };
        assert_eq!(arrived.header(&header.to_lowercase()), Some(&*sent));
        assert_eq!(
            (&*arrived.target, arrived.header("idempotency-key")),
            ("/v1/chat?api-version=1&a=1", Some("7"))
        );
        assert!(!format!("{arrived:?}").contains("theirs"), "{arrived:?}");
        assert_eq!(world.audit("--changes")[0]["path"], "/chat");
    }
}

#[test]
fn only_an_agent_with_rules_for_it_may_call_and_no_one_is_handed_the_key() {
    let (world, api) = with_key("secret_header = 'x-api-key'\nsecret_file = 'model.key'");
    world.write("model.key", KEY);
    says(
        &world.error("call rec /chat -d {} --agent assistant", "denied"),
        &["entraclawctl agent allow assistant --api rec"],
    );
    world.error("call rec /other -d {} --agent writer", "denied");
    world.error("token --api rec", "denied");
    world.ctl("agent suspend writer").ok();
    world.error("call rec /chat -d {} --agent writer", "denied");
    assert!(api.take().is_empty());

    world.ctl("agent resume writer").ok();
    api.answer(
        &format!("401 No\r\nX-Seen: {KEY}\r\nX-Request-Id: {KEY}"),
        format!("wrong key {KEY}"),
    );
    let refused = world.ctl("call rec /chat -d {} -i --agent writer");
    assert_eq!((refused.code, api.take().len()), (Some(22), 1));
    says(&world.audit("--changes").pop().unwrap()["request_id"], &["***"]);
    let told = format!(
        "{refused:?}{}{}{}",
        world.status(),
        world.read("audit.jsonl"),
        world.read("daemon.log")
    );
    assert!(told.contains("wrong key ***") && !told.contains(&KEY[3..]), "{told}");
}

#[test]
fn a_saved_key_outlasts_a_restart_and_goes_to_no_other_address() {
    let (world, api) = with_key("secret_header = 'api-key'");
    let call = "call rec /chat -d {} --agent writer";
    assert_eq!(world.error(call, "misconfigured")["hint"], "entraclawctl credential set --api rec");
    world.ctl_with("credential set --api rec", format!("{KEY}\n")).ok();
    world.ctl("stop").ok();
    world.ctl(call).ok();
    assert_eq!(api.take()[0].header("api-key"), Some(KEY));

    let elsewhere = api.origin.replace("127.0.0.1", "localhost");
    world.edit(&api.origin, &elsewhere);
    world.ctl("reload").ok();
    says(&world.error(call, "misconfigured"), &[&elsewhere]);
    world.edit(&elsewhere, &api.origin);
    world.ctl("reload").ok();
    world.ctl("credential remove --api rec").ok();
    world.error(call, "misconfigured");
    world.ctl_with("credential set --api graph", KEY).fails(2);
    assert!(api.take().is_empty());
}

#[test]
fn a_wrong_entry_is_explained_without_being_quoted() {
    for (settings, why) in [
        (format!("secret_header = 'Bearer {KEY}'"), "`secret_file`"),
        (format!("secret_header = 'x-api-key'\nsecret_env = '{KEY}'"), "not its value"),
        ("secret_header = 'Host'".into(), "x-api-key"),
        ("secret_file = 'model.key'".into(), "needs `secret_header`"),
        ("secret_header = 'x-api-key'\nscopes = 'User.Read'".into(), "a token or a key"),
    ] {
        let error = with_key(&settings).0.error("start", "misconfigured");
        says(&error, &[why]);
        assert!(!error.to_string().contains(KEY));
    }
}

#[cfg(unix)]
#[test]
fn a_command_finds_a_stand_in_where_the_key_was() {
    let (world, _api) = with_key("secret_header = 'x-api-key'\nsecret_env = 'MODEL_KEY'");
    let mut exec = world.ctl_command("exec --agent writer -- printenv MODEL_KEY");
    let seen = Ran::of(exec.env("MODEL_KEY", KEY), b"").ok();
    assert!(!seen.trim().is_empty() && !seen.contains(KEY), "{seen}");
}
