//! An unsafe or pointless set-up loads, and the person is told.

use super::rig::*;
use crate::support::*;

#[test]
fn a_rule_that_matches_nothing_that_was_meant_loads_and_is_pointed_out() {
    let rig = Rig::new("allow = ['GET /a', 'GET /My%20Files/**']");
    assert!(!rig.world.ctl("reload").stderr.contains("warning"));
    let config = rig.world.read("config.toml");
    for (table, rule, why) in [
        ("rec", "POST /send to=*@contoso.example", "a space"),
        ("rec", "POST /send 20/day", "a space"),
        ("rec", "GET /root/items", "leave out /root"),
        ("graph", "GET /me/messages", "/v1.0"),
    ] {
        let without = config.split("[agents.triage.apis.rec]").next().unwrap();
        rig.world.write(
            "config.toml",
            format!("{without}[agents.triage.apis.{table}]\nask = ['{rule}']"),
        );
        let reloaded = rig.world.ctl("reload");
        reloaded.ok();
        says(&reloaded.stderr, &["warning", rule, why]);
        says(&rig.world.status()["warnings"], &[rule, why]);
    }
}

#[test]
fn a_reload_says_whose_powers_grew() {
    let rig = Rig::new("allow = ['GET /a/**']\nask = ['POST /b']");
    let reload = |from: &str, to: &str| {
        rig.world.edit(from, to);
        rig.world.ctl("reload").stderr
    };
    assert!(!reload("'GET /a/**'", "'GET /a/*'").contains("warning"));
    says(&reload("]\nask = ['POST /b']", ", 'POST /b']"), &["agent `triage` may now", "POST /b"]);
    let said =
        reload("[agents.triage.apis.rec]\nallow = ['GET /a/*', 'POST /b']", "resources = []");
    says(&said, &["agent `triage` may now make any call", "be handed tokens"]);
    says(&reload("resources = []", ""), &["agent `triage` may now use any resource"]);
}

#[test]
fn a_bridge_with_no_agent_warns_on_stderr_alone() {
    let rig = Rig::new(TOOLS);
    let unruled = rig.world.ctl("mcp rec");
    assert_eq!(unruled.ok(), "");
    says(&unruled.stderr, &["warning", "--agent"]);
    assert_eq!(rig.world.ctl("mcp rec --agent triage").stderr, "");
}

#[test]
#[cfg(unix)]
fn also_where_a_variable_names_the_daemons_own_socket() {
    let rig = Rig::new(TOOLS);
    let mut bridge = rig.world.ctl_command("mcp rec");
    says(&Ran::of(bridge.env("ENTRACLAW_SOCKET", rig.world.socket()), b"").stderr, &["--agent"]);
    let mut inside = rig.world.ctl_command("exec --agent triage --");
    assert_eq!(Ran::of(inside.args([CTL, "mcp", "rec"]), b"").stderr, "");
    assert!(rig.world.audit("").iter().all(|line| line["outcome"] != "denied"));
}

#[test]
fn a_reload_also_tells_of_an_ask_that_is_gone_another_identity_and_another_api() {
    let asked = "ask = ['DELETE /v1.0/me/messages/*', 'POST /v1.0/things']";
    let rig = Rig::new(&format!("allow = ['mail.manage']\n{asked}"));
    let reload = |from: &str, to: &str| {
        rig.world.edit(from, to);
        rig.world.ctl("reload").stderr
    };
    assert!(!reload(", 'POST /v1.0/things'", "").contains("warning"));
    let said = reload("ask = ['DELETE /v1.0/me/messages/*']", "");
    says(&said, &["agent `triage` may now", "DELETE /v1.0/me/messages/*"]);
    let said = reload("triage]\nacts_as = 'user'", "triage]\nacts_as = 'self'\napp = 'web'");
    says(&said, &["agent `triage` may now act as someone else"]);
    says(&reload("/root'", "/other'"), &["agent `triage` may now call rec at another address"]);
}

#[test]
fn a_table_whose_resource_the_agent_may_not_use_is_pointed_out() {
    let world = World::new();
    world.append("[agents.a]\nacts_as = 'user'\nresources = ['api://tickets']");
    says(&world.ctl("agent allow a --allow mail.read").ok(), &["Warning", "`resources`", "graph"]);
}
