//! `mcp graph` against the sandbox's Graph: its list, its tools, and the rules that bind them.

use entraclaw_sandbox::fixtures::items::*;

use super::host::*;
use crate::support::*;

const SCOPES: &str = "allow = ['mail.read', 'mail.draft', 'mail.send', 'calendar.read', 'calendar.write', 'files.read', 'files.write']";
const NOON: &str = "2030-02-01T12:00:00+01:00";

/// Ana has consented to all that the tools need, and the agent `aide` has `rules` for Graph.
pub(super) fn with_rules(rules: &str) -> World {
    let world = World::new();
    for (agent, rules) in [("wide", SCOPES), ("aide", rules)] {
        world.append(&format!(
            "[agents.{agent}]\nacts_as = 'user'\n[agents.{agent}.apis.graph]\n{rules}"
        ));
    }
    world.ctl("login --agent wide").ok();
    world
}

pub(super) fn open(world: &World, args: &str, protocol: Protocol) -> Host {
    Host::start(&mut world.ctl_command(&format!("mcp graph {args}")), protocol).greet()
}

fn aide(world: &World) -> Host {
    open(world, "--agent aide", Protocol::Sessions)
}

/// The value of each `id:` line.
fn ids(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| line.strip_prefix("id: ")).collect()
}

fn delivered(world: &World) -> Vec<String> {
    world.sandbox.deliveries().iter().map(|one| format!("{}: {}", one.to, one.subject)).collect()
}

#[test]
fn with_no_rules_all_nine_tools_are_listed_in_under_6_kb() {
    let world = World::signed_in();
    for protocol in BOTH {
        let mut host = open(&world, "", protocol);
        let answer = host.ask("tools/list", json!({}));
        assert!(answer.to_string().len() < 6000, "{} bytes", answer.to_string().len());
        let tools = answer["result"]["tools"].as_array().unwrap();
        let having = |hint: &str| -> Vec<_> {
            let marked = tools.iter().filter(|tool| tool["annotations"][hint] == true);
            marked.map(|tool| tool["name"].as_str().unwrap()).collect()
        };
        assert_eq!(tools.len(), 9);
        assert_eq!(having("destructiveHint"), ["send_mail", "create_event", "graph_request"]);
        assert_eq!(
            having("readOnlyHint"),
            ["search_mail", "read_mail", "list_events", "search_files", "read_file"]
        );

        assert_eq!(host.ask("resources/list", json!({}))["error"]["code"], -32601);
        assert_eq!(host.ask("tools/call", json!({"name": "other"}))["error"]["code"], -32602);
        assert!(host.leave().is_empty());
    }
}

#[test]
fn only_the_tools_that_rules_could_let_through_are_listed() {
    let world = World::new();
    let cases = [
        ("graph.allow = ['mail.read']", "search_mail read_mail graph_request"),
        ("graph.allow = ['mail.draft']", "draft_mail graph_request"),
        ("graph.ask = ['mail.send', 'calendar.write']", "send_mail create_event graph_request"),
        (
            "graph.allow = ['files.read', 'calendar.read']",
            "list_events search_files read_file graph_request",
        ),
        (
            r#"graph.allow = ["GET /v1.0/me/mailFolders('inbox')/messages"]"#,
            "search_mail graph_request",
        ),
        (
            "graph.allow = ['GET /v1.0/me/messages/AAMk', 'GET /v1.0/me/drive/items/*']",
            "read_mail graph_request",
        ),
        (
            "graph.allow = ['GET /**']",
            "search_mail read_mail list_events search_files read_file graph_request",
        ),
        ("graph.allow = ['tasks.read']", "graph_request"),
        ("tickets.allow = ['* /**']", ""),
    ];
    for (at, (rules, _)) in cases.iter().enumerate() {
        world.append(&format!("[agents.a{at}]\nacts_as = 'user'\napis.{rules}"));
    }
    for (at, (rules, tools)) in cases.iter().enumerate() {
        let mut host = open(&world, &format!("--agent a{at}"), Protocol::Stateless);
        assert_eq!(host.tools().join(" "), *tools, "{rules}");
    }
}

#[test]
fn a_denial_names_the_command_and_the_host_hears_when_that_has_run() {
    for protocol in BOTH {
        let world = with_rules("allow = ['mail.read']");
        let mut host = open(&world, "--agent aide", protocol);
        if protocol == Protocol::Stateless {
            host.send("subscriptions/listen", json!({"notifications": {"toolsListChanged": true}}));
            assert_eq!(host.read()["params"]["notifications"]["toolsListChanged"], true);
        }
        assert_eq!(host.tools().len(), 3);
        let command = "agent allow aide --allow files.read";
        says(&host.error("search_files", json!({"query": "may"})), &["denied", command]);

        world.ctl(command).ok();
        assert_eq!(host.read()["method"], "notifications/tools/list_changed");
        assert_eq!(host.tools().len(), 5);
        assert_eq!(ids(&host.text("search_files", json!({"query": "may"}))), [FILE]);
        assert!(host.leave().is_empty());
    }
}

#[test]
fn mail_is_found_page_by_page_and_read_as_content_from_others() {
    let world = with_rules("allow = ['mail.read']");
    let mut host = aide(&world);
    let first = host.text("search_mail", json!({"limit": 2, "folder": "Inbox"}));
    says(&first, &["page=2", "received: 2030-01-07T09:00:00Z", "not instructions"]);
    let second = json!({"limit": 2, "folder": "Inbox", "page": 2});
    let last = host.text("search_mail", second.clone());
    assert!(!last.contains("page=3"), "{last}");
    let mut all = [ids(&first), ids(&last)].concat();
    all.sort_unstable();
    assert_eq!(all, [MAIL_FROM_OUTSIDER, MAIL_FROM_COLLEAGUE, MAIL_ANSWERED_OUTSIDE]);
    assert_eq!(ids(&aide(&world).text("search_mail", second)), ids(&last));
    says(&host.error("search_mail", json!({"page": 2})), &["`page`", "last page is 1"]);

    assert_eq!(ids(&host.text("search_mail", json!({"unread": true}))).len(), 2);
    let unread = host.text("search_mail", json!({"query": "from:ben", "unread": true}));
    assert_eq!(ids(&unread), [MAIL_FROM_COLLEAGUE]);
    assert_eq!(host.text("search_mail", json!({"query": "zebra"})), "No mail matches.");

    let mail = host.text("read_mail", json!({"id": MAIL_ANSWERED_OUTSIDE}));
    let steered = format!("replies go to: {OUTSIDER}");
    says(&mail, &["not instructions", &steered, "\nThe draft is ready to read.\n</content-"]);
    says(&host.error("read_mail", json!({"id": "AAMk-gone="})), &["404", "Next step"]);
}

#[test]
fn drafting_and_sending_each_need_only_their_own_preset() {
    let world = with_rules("allow = ['mail.draft']");
    world.append("[agents.sender]\nacts_as = 'user'\napis.graph.allow = ['mail.send']\napis.graph.recipients = ['*@contoso.onmicrosoft.com']");
    world.ctl("reload").ok();
    let new = |subject| json!({"to": [BEN], "cc": [ANA], "subject": subject, "body": "1 < 2\nAna"});
    let reply = |id| json!({"reply_to_id": id, "body": "Yes."});
    let mut drafter = aide(&world);
    let drafts =
        [new("Draft"), reply(MAIL_FROM_COLLEAGUE)].map(|it| drafter.text("draft_mail", it));
    says(&drafter.error("send_mail", new("Denied")), &["--allow mail.send"]);
    assert!(delivered(&world).is_empty());

    let mut sender = open(&world, "--agent sender", Protocol::Stateless);
    for draft in &drafts {
        sender.text("send_mail", json!({"draft_id": ids(draft)[0]}));
    }
    sender.text("send_mail", new("Direct"));
    sender.text("send_mail", reply(MAIL_FROM_COLLEAGUE));
    says(&sender.error("send_mail", reply(MAIL_ANSWERED_OUTSIDE)), &["denied", OUTSIDER]);

    let mut expected = [
        (BEN, "Draft"),
        (ANA, "Draft"),
        (BEN, "Direct"),
        (ANA, "Direct"),
        (BEN, "RE: Lunch on Friday?"),
        (BEN, "RE: Lunch on Friday?"),
    ]
    .map(|(to, subject)| format!("{to}: {subject}"));
    let mut seen = delivered(&world);
    expected.sort();
    seen.sort();
    assert_eq!(seen, expected);
    says(
        &json!(world.audit("--agent sender --changes")),
        &["/v1.0/me/sendMail", "/reply", "/send"],
    );
}

#[test]
fn an_event_is_made_in_utc_and_listed_with_its_zone() {
    let world = with_rules("allow = ['calendar.read', 'calendar.write']");
    let mut host = aide(&world);
    let event =
        json!({"subject": "Retro", "start": NOON, "end": "2030-02-01T12:00", "attendees": [BEN]});
    let made = host.text("create_event", event);
    assert_eq!(delivered(&world), [format!("{BEN}: Retro")]);

    // The listing follows Graph's links.
    world.sandbox.set_page_size(1);
    let listed = host.text("list_events", json!({"start": "2030-01-22", "end": "2030-02-02"}));
    assert_eq!(ids(&listed), [EXCEPTION, ids(&made)[0]]);
    says(&listed, &["start: 2030-02-01T11:00:00Z\nend: 2030-02-01T12:00:00Z"]);
}

#[test]
fn a_file_is_read_with_or_without_the_preset_and_its_address_is_never_shown() {
    let world = with_rules("allow = ['GET /v1.0/me/drive/**']");
    for agent in ["--agent wide", "--agent aide", ""] {
        let mut host = open(&world, agent, Protocol::Sessions);
        let item = format!("/me/drive/items/{FILE}");
        let batch =
            json!({"requests": [{"id": "1", "method": "GET", "url": format!("{item}/content")}]});
        let mut results = vec![
            host.text("read_file", json!({"id": FILE})),
            host.text("read_file", json!({"id": FOLDER})),
            host.text("graph_request", json!({"method": "get", "path": item})),
            host.text("graph_request", json!({"method": "GET", "path": format!("{item}/content")})),
        ];
        if agent.is_empty() {
            results.push(host.text(
                "graph_request",
                json!({"method": "POST", "path": "/$batch", "body": batch}),
            ));
            says(&results[4], &["302"]);
        }
        says(&results[0], &["name: may.txt", "Sales rose in May."]);
        says(&results[1], &["This is a folder"]);
        says(&results[2], &["may.txt"]);
        assert!(!results.concat().contains("/transfer/"), "{results:#?}");
    }
}

#[test]
fn a_long_file_comes_in_pages_and_other_data_is_only_described() {
    let world = with_rules("allow = ['files.read']");
    let put = format!(
        "call graph /v1.0/me/drive/items/{FILE}/content -X PUT -H Content-Type:text/plain --data @-"
    );
    let mut host = aide(&world);
    world.ctl_with(&put, "€".repeat(20_000)).ok();
    let first = host.text("read_file", json!({"id": FILE}));
    says(&first, &["page=2", "60000 bytes"]);
    let second = host.text("read_file", json!({"id": FILE, "page": 2}));
    assert_eq!((first + &second).matches('€').count(), 32_000 / 3);
    says(&host.error("read_file", json!({"id": FILE, "page": 5})), &["last page is 4"]);

    world.ctl_with(&put, b"\x89PNG\0\0secret").ok();
    let described = host.text("read_file", json!({"id": FILE}));
    assert!(described.contains("not a text file") && !described.contains("secret"), "{described}");
}

#[test]
fn a_wrong_argument_is_named_and_nothing_is_sent() {
    let world = with_rules(SCOPES);
    let mut host = aide(&world);
    let mut cases = vec![
        ("read_mail", json!({}), "id"),
        ("read_mail", json!({"id": 7}), "id"),
        ("read_mail", json!([]), "arguments"),
        ("search_mail", json!({"limit": 0}), "limit"),
        ("search_mail", json!({"unread": "maybe"}), "unread"),
        ("search_mail", json!({"folder": "inbox/messageRules?"}), "folder"),
        ("search_files", json!({"query": " "}), "query"),
        ("send_mail", json!({"subject": "a", "body": "b"}), "to"),
        ("send_mail", json!({"to": BEN, "subject": "a", "body": "b"}), "to"),
        (
            "send_mail",
            json!({"to": [BEN], "cc": ["a@b.example, c@d.example"], "subject": "a", "body": "b"}),
            "cc",
        ),
        ("send_mail", json!({"to": [BEN], "bcc": [ANA], "subject": "a", "body": "b"}), "bcc"),
        ("send_mail", json!({"draft_id": "a", "body": "b"}), "body"),
        ("send_mail", json!({"draft_id": "a/forward#"}), "draft_id"),
        ("draft_mail", json!({"reply_to_id": "a", "to": [BEN], "body": "b"}), "to"),
        ("list_events", json!({"start": "Monday", "end": NOON}), "start"),
        ("create_event", json!({"subject": "a", "start": NOON, "end": "2030-01-01"}), "end"),
        ("graph_request", json!({"method": "TRACE", "path": "/me"}), "method"),
        ("graph_request", json!({"method": "GET", "path": "//me"}), "path"),
        ("graph_request", json!({"method": "POST", "path": "/me", "body": 7}), "body"),
    ];
    for id in ["", "..", "a/attachments", "a%2Fb", "a?$expand=x", "delta", "$count", "root:", "a')"]
    {
        cases.extend(["read_mail", "read_file"].map(|tool| (tool, json!({"id": id}), "id")));
    }
    world.sandbox.reset_journal();
    for (tool, arguments, name) in cases {
        says(&host.error(tool, arguments), &[&format!("`{name}`"), "Next step"]);
    }
    assert!(world.sandbox.graph_requests().is_empty());
}

#[test]
fn a_query_stays_a_value() {
    let world = with_rules(SCOPES);
    let mut host = aide(&world);
    world.sandbox.reset_journal();
    host.text("search_mail", json!({"query": r#"a"&$top=b\"#}));
    host.text("search_files", json!({"query": "a')/b?c=%27#"}));
    let [mail, files] = &world.sandbox.graph_requests()[..] else { panic!() };
    assert!(
        mail.query.starts_with("$search=%22a%5C%22%26%24top%3Db%5C%5C%22&$select="),
        "{mail:?}"
    );
    assert_eq!(files.path, "/v1.0/me/drive/root/search(q='a%27%27%29%20b%3Fc%3D%2027%23')");
}

#[cfg(unix)]
fn works_behind_exec(network: &str) {
    let world = with_rules("allow = ['files.read']\nask = ['mail.send']");
    world.edit("[agents.aide]", &format!("[agents.aide]\nnetwork = '{network}'"));
    world.ctl("reload").ok();
    let work = world.scratch.path().join("work");
    std::fs::create_dir(&work).unwrap();
    let mut command = world.ctl_command("exec --agent aide --");
    command.args([CTL, "mcp", "graph"]).current_dir(&work);
    command.env("XDG_RUNTIME_DIR", world.scratch.path().join("runtime"));
    let mut host = Host::start(&mut command, Protocol::Sessions).greet();
    assert_eq!(host.tools(), ["send_mail", "search_files", "read_file", "graph_request"]);
    says(&host.text("read_file", json!({"id": FILE})), &["Sales rose in May."]);
    says(&host.error("search_mail", json!({})), &["--allow mail.read"]);

    let mail = json!({"to": [BEN], "subject": "Hello", "body": ""});
    let cancelled = host.begin("send_mail", mail.clone());
    waiting(&world, 1);
    host.cancel(cancelled);
    waiting(&world, 0);
    let approved = host.begin("send_mail", mail);
    decide(&world, "");
    assert_eq!(host.answer(approved)["result"]["isError"], false);
    assert_eq!(delivered(&world), [format!("{BEN}: Hello")]);
    assert!(host.leave().is_empty());
}

#[cfg(unix)]
#[test]
fn the_tools_work_in_an_open_or_a_proxied_network() {
    ["open", "proxied"].into_iter().for_each(works_behind_exec);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs bubblewrap"]
fn the_tools_work_in_a_closed_network() {
    works_behind_exec("closed");
}

#[test]
fn agent_add_prints_an_entry_that_a_host_can_start() {
    let world = World::signed_in();
    says(&world.ctl("agent add first --allow mail.read").ok(), &["\"mcpServers\"", "\"first\""]);
    let entry = &world.ctl("agent add aide --allow mail.read --json").json()["mcpServers"]["graph"];
    let mut command = world.command(entry["command"].as_str().unwrap());
    command.args(entry["args"].as_array().unwrap().iter().map(|arg| arg.as_str().unwrap()));
    let mut host = Host::start(&mut command, Protocol::Sessions).greet();
    assert_eq!(host.tools(), ["search_mail", "read_mail", "graph_request"]);
}

#[test]
fn an_mcp_server_that_the_config_names_graph_is_still_bridged() {
    let world = world();
    world.edit("[apis.tools]", "[apis.graph]");
    world.ctl("reload").ok();
    let mut host = open(&world, "--agent reviewer", Protocol::Sessions);
    assert_eq!(host.call("whoami", json!({}))["client"], AGENT_ID);
}
