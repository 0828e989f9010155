//! `api add`.

use std::fs;

use super::host::{Host, Protocol};
use crate::support::*;

fn add(world: &World, more: &str) -> String {
    format!("api add tools {}/apis/mcp {more}", world.sandbox.url())
}

#[test]
fn the_scopes_are_found_with_no_token_and_the_printed_json_works_as_it_is() {
    let world = World::signed_in();
    let ran = world.ctl_with(&add(&world, "--agent reviewer"), "y\n");
    says(&ran.stderr, &["  api://tickets/Tickets.Read\n", "[y/N]"]);
    assert!(!ran.stderr.contains("warning"), "{ran:?}");
    assert_eq!(world.requests(), 0);

    let server = &ran.json()["mcpServers"]["tools"];
    let mut command = world.command(server["command"].as_str().unwrap());
    command.args(server["args"].as_array().unwrap().iter().map(|arg| arg.as_str().unwrap()));
    command.env("ENTRACLAW_HOME", server["env"]["ENTRACLAW_HOME"].as_str().unwrap());
    let seen = Host::start(&mut command, Protocol::Stateless).call("whoami", json!({}));
    assert_eq!(json!([seen["client"], seen["scopes"]]), json!([AGENT_ID, ["Tickets.Read"]]));
}

#[test]
fn the_file_keeps_its_comments_its_encoding_and_its_line_ends() {
    let world = World::new();
    let old = world.read("config.toml") + "# Zoë's note\n";
    let entry = "\n[apis.\"a.b\"]\nurl = \"https://localhost/mcp\"\nscopes = [\"api://a/b\"]\n";
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| {
            let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
            text.encode_utf16().flat_map(u16::to_le_bytes).collect()
        },
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        world.write("config.toml", encode(&old));
        let ran = world.ctl("api add a.b https://localhost/mcp --scope api://a/b --yes");
        assert_eq!(ran.json()["mcpServers"]["a.b"]["args"][3], "<AGENT>");
        assert!(
            fs::read(world.home.join("config.toml")).unwrap() == encode(&(old.clone() + entry))
        );
    }
}

#[test]
fn what_is_refused_changes_nothing() {
    let world = World::new();
    let before = world.read("config.toml");
    let url = world.sandbox.url();
    let given = "--scope api://a/b --yes";
    for (args, code, part) in [
        (add(&world, ""), 2, "nothing was changed"),
        (add(&world, "--yes"), 2, "--scope"),
        (add(&world, "--agent nobody"), 2, "[agents.nobody]"),
        (add(&world, "--scope api://a/b --scope api://c/d"), 2, "one resource"),
        (format!("api add graph {url} {given}"), 2, "already"),
        (format!("api add tickets {url} {given}"), 2, "already"),
        (format!("api add a/b {url} {given}"), 2, "letters"),
        (format!("api add a http://tools.example {given}"), 2, "https://"),
        (format!("api add a tools.example {given}"), 2, "https://"),
        (format!("api add a {url}/apis/tickets/whoami"), 5, "publishes no scopes"),
    ] {
        says(&world.ctl(&args).fails(code), &[part]);
    }
    let mut confined = world.ctl_command("exec --agent reviewer --");
    confined.arg(CTL).args(add(&world, given).split_whitespace());
    says(&Ran::of(&mut confined, b"").fails(4), &["behind a gateway"]);
    let query = json!({"url": format!("{url}/apis/mcp"), "scopes": []});
    let gateway = Gateway::start(&world, "--agent reviewer");
    gateway.api("POST", "/internal/api-plan", query).error(403, "denied");
    assert_eq!(world.read("config.toml"), before);
}

#[test]
fn a_server_of_another_authority_is_refused() {
    let world = World::new();
    world.edit("authority_host = \"https://127.0.0.1", "authority_host = \"https://localhost");
    says(&world.ctl_with(&add(&world, ""), "y\n").fails(5), &["takes tokens from", "--scope"]);
}

#[test]
fn a_token_that_belongs_elsewhere_brings_a_warning() {
    let world = World::new();
    let asked = |scope| world.ctl(&format!("api add a https://localhost --scope {scope}")).fails(2);
    says(&asked("Mail.Read"), &["warning:", "Microsoft Graph", "localhost is not one of"]);
    says(
        &asked("spn:00000003-0000-0000-c000-000000000000/.default"),
        &["warning:", "Microsoft Graph"],
    );
    says(
        &asked("https://payroll.contoso.com/.default"),
        &["warning:", "is for payroll.contoso.com"],
    );
    for (scope, name) in [
        ("fdcc1f02-fc51-4226-8753-f668596af7f7/WorkIQAgent.Ask", "Work IQ"),
        ("api://EA9FFC3E-8a23-4a7d-836d-234d7c7565c1/.default", "Agent 365's tools"),
        ("16b1878d-62c7-4009-aa25-68989d63bbad/Tools.ListInvoke.All", "Agent 365's mail tools"),
    ] {
        says(&asked(scope), &["warning:", name, "localhost is not one of"]);
    }
    says(&asked("api://tickets/Tickets.Read"), &["warning:", "[apis.tickets]"]);
    world.edit(TENANT_DOMAIN, GUEST_TENANT_DOMAIN);
    says(&world.ctl(&add(&world, "")).fails(2), &["warning:", TENANT_ID, GUEST_TENANT_ID]);
}
