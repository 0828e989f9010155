//! `agent add`, `agent allow` and `agent remove`.

use std::fs;

use crate::support::*;

#[test]
fn an_agent_is_added_widened_and_removed_and_the_rest_of_the_file_stays() {
    let world = World::signed_in();
    world.append("# The last word");
    let before = world.read("config.toml");
    let added = world
        .ctl("agent add helper --allow mail.read --ask mail.send --recipients *@contoso.com")
        .ok();
    let network = if cfg!(target_os = "linux") { "closed" } else { "proxied" };
    says(
        &added,
        &[
            "mail.read: Read your mail",
            "*@contoso.com",
            network,
            "entraclawctl exec --agent helper",
        ],
    );
    assert!(world.read("config.toml").starts_with(&before));

    world.ctl("agent allow helper --allow mail.send --allow mail.read --host pypi.org").ok();
    let agent = world
        .ctl("agent allow helper --api tickets --allow search_* --allow resources/read --json")
        .json()["agent"]
        .clone();
    let tickets = json!({ "allow_tools": ["search_*"], "allow_mcp_methods": ["resources/read"] });
    assert_eq!(
        agent["apis"],
        json!({ "graph": { "allow": ["mail.read", "mail.send"] }, "tickets": tickets })
    );
    assert_eq!(agent["allow_hosts"], json!(["pypi.org"]));

    world.ctl("agent remove helper").ok();
    assert_eq!(world.read("config.toml").trim_end(), before.trim_end());
    world.ctl("call graph /v1.0/me/messages --agent helper --json").error("bad_request");
}

#[test]
fn an_edit_that_would_not_load_leaves_the_file_as_it_was() {
    let world = World::new();
    world.ctl("agent add helper --learn").ok();
    let before = world.read("config.toml");
    for (args, kind, why) in [
        ("add other --allow mail.raed", "misconfigured", "did you mean `mail.read`?"),
        ("allow helper --allow Mail.Send", "misconfigured", "did you mean `mail.send`?"),
        ("allow helper --recipients *@*.contoso.com", "misconfigured", "*@contoso.com"),
        ("allow helper --api tickets --allow mail.read", "misconfigured", "for Graph alone"),
        ("allow helper --api tickets --recipients a@b.example", "misconfigured", "Graph alone"),
        ("allow helper --api grahp --allow mail.read", "misconfigured", "did you mean `graph`?"),
        ("allow helper --host https://pypi.org/simple", "misconfigured", "pypi.org"),
        ("allow helper --allow mail.read --ask mail.read", "bad_request", "both"),
        ("allow helper", "bad_request", "nothing to add"),
        ("add helper", "bad_request", "already"),
        ("allow hepler --allow mail.read", "bad_request", "helper"),
        ("remove nobody", "bad_request", "has no [agents.nobody]"),
    ] {
        says(&world.error(&format!("agent {args}"), kind), &[why]);
        assert_eq!(world.read("config.toml"), before, "{args}");
    }
    assert!(!world.ctl("status").ok().contains("old settings"));
}

#[test]
fn an_edit_keeps_utf16_and_crlf_and_works_on_inline_and_dotted_tables() {
    let world = World::new();
    world.append("[agents.a]\nacts_as = 'user'\napis.graph.allow = 'mail.read' # lone\n[agents.b]\nacts_as = 'user'\napis = { graph = {} }");
    let text = format!("\u{feff}{}", world.read("config.toml").replace('\n', "\r\n"));
    world.write("config.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for (agent, api) in [("a", "graph"), ("a", "tickets"), ("b", "graph"), ("b", "tickets")] {
        let mut command =
            world.ctl_command(&format!("--json agent allow {agent} --api {api} --allow"));
        let changed = Ran::of(command.arg("GET /v1.0/x"), b"").json();
        says(&changed["agent"]["apis"][api]["allow"], &["GET /v1.0/x"]);
    }
    let bytes = fs::read(world.home.join("config.toml")).unwrap();
    let units: Vec<_> =
        bytes.chunks(2).map(|pair| u16::from_le_bytes([pair[0], pair[1]])).collect();
    let text = String::from_utf16(&units).unwrap();
    assert!(
        text.starts_with('\u{feff}')
            && text.contains("# lone\r\n")
            && !text.replace("\r\n", "").contains('\n')
    );
}

#[test]
fn edits_at_once_all_land_and_none_runs_behind_a_gateway() {
    let world = World::new();
    world.ctl("agent add helper").ok();
    at_once(6, |n| world.ctl(&format!("agent allow helper --host h{n}.example")).ok());
    assert_eq!(world.read("config.toml").matches(".example\"").count(), 6);

    let before = world.read("config.toml");
    for args in ["add other", "allow assistant --allow mail.read", "remove helper"] {
        let mut command = world.ctl_command("exec --agent assistant --");
        Ran::of(command.args([CTL, "--json", "agent"]).args(args.split(' ')), b"").error("denied");
    }
    assert_eq!(world.read("config.toml"), before);
}

#[test]
fn removing_an_agent_leaves_every_other_line_where_it_was() {
    let world = World::new();
    let top = "tenant = 'a.example'\nclient_id = '00000000-0000-0000-0000-000000000001'\n";
    let authority = world.read("config.toml");
    let authority = authority.lines().find(|line| line.starts_with("authority")).unwrap();
    // `-` marks the lines that go.
    for lines in [
        "# Mine\n# proxy = 'x'\n-agents.a.acts_as = 'user'\nagents.b.acts_as = 'user'",
        "[agents]\n# Note\n-a = { acts_as = 'user', resources = [\n-  'api://a'] } # Its own\n# End",
        "-[agents.a]\n-acts_as = 'user'\n[agents.b]\nacts_as = 'user'\n# Of b\n-[agents.a.apis.graph]\n\
         -# Its own\n-allow = []\n[agents.b.apis.graph]\n[agents.c]\nacts_as = 'user'",
        "[agents.b]\nacts_as = 'user'\n# account = 'x'\n-\n-[agents.a]\n-acts_as = 'user'\n\n\
         [agents.b.apis.graph]\n[agents.c]\nacts_as = 'user'",
    ] {
        let file = |with_agent: bool| {
            let kept = lines.lines().filter(|line| with_agent || !line.starts_with('-'));
            let kept: Vec<_> = kept.map(|line| line.trim_start_matches('-')).collect();
            format!("{top}{authority}\n{}\n", kept.join("\n"))
        };
        world.write("config.toml", file(true));
        world.ctl("agent remove a").ok();
        assert_eq!(world.read("config.toml"), file(false));
    }
}

#[test]
#[cfg(unix)]
fn an_edit_keeps_the_files_mode() {
    use std::os::unix::fs::PermissionsExt;
    let world = World::new();
    let config = world.home.join("config.toml");
    fs::set_permissions(&config, fs::Permissions::from_mode(0o644)).unwrap();
    for rule in ["mail.raed", "mail.read"] {
        world.ctl(&format!("agent add helper --allow {rule}"));
        assert_eq!(config.metadata().unwrap().permissions().mode() & 0o777, 0o644);
    }
    says(&world.read("config.toml"), &["mail.read"]);
}
