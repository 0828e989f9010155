//! `network`, `allow_hosts` and `pass_env`, as people write them.

use super::add_agent;
use crate::support::*;

#[test]
fn a_mistake_is_told_what_to_write() {
    for (settings, told) in [
        ("network = 'off'", "\"closed\""),
        ("network = true", "network"),
        ("allow_hosts = ['a.example']", "add network ="),
        ("network = 'closed'\nallow_hosts = ['https://ana:s3cret@a.example/b']", "\"a.example\""),
        ("network = 'closed'\nallow_hosts = ['*']", "*.contoso.com"),
        ("network = 'closed'\nallow_hosts = ['http://[::]:8080/']", "\"localhost:8080\""),
        ("network = 'closed'\nallow_hosts = ['224.0.0.1']", "write a host"),
        ("network = 'closed'\npass_env = ['KEY=s3cret']", "MYAPP_*"),
        ("network = 'closed'\nhand_out_tokens = true", "stand-ins"),
    ] {
        let world = World::new();
        world.append(&format!("[agents.held]\nacts_as = 'user'\n{settings}"));
        let error = world.error("start", "misconfigured");
        let text = format!("{} {}", error["message"], error["hint"].as_str().unwrap());
        says(&text, &["config.toml:", told]);
        assert!(!text.contains("s3cret"), "{text}");
    }
}

#[test]
fn with_no_tables_it_can_call_no_api() {
    let world = World::signed_in();
    world.append("[agents.held]\nacts_as = 'user'\nnetwork = 'closed'");
    world.ctl("reload").ok();
    world.error("token --api graph --agent held", "denied");
    world.error("call graph /v1.0/me --agent held", "denied");
}

#[test]
fn each_agents_network_is_said_and_one_command_has_one() {
    let world = World::new();
    add_agent(&world, "closed", "'Git.Example.'");
    says(
        &world.ctl("agents").ok(),
        &["Network    closed", "Network    open", "Hosts      git.example"],
    );
    let error = world.error("exec --agent held --agent service -- x", "bad_request");
    says(&error, &["`held` is closed", "`service` is open"]);
    world.edit("'closed'", "'proxied'");
    says(&world.ctl("reload").stderr, &["`held` may now reach any host"]);
    world.edit("'proxied'", "'closed'");
    says(&world.ctl("reload").stderr, &["keeps the network that it had"]);
}

#[cfg(not(target_os = "linux"))]
#[test]
fn a_system_with_no_wall_runs_no_closed_agent() {
    let world = World::new();
    add_agent(&world, "closed", "");
    says(&world.error("exec --agent held -- x", "misconfigured"), &["needs Linux", "proxied"]);
}
