//! Agents whose network is closed or proxied. Every real name leads to the test's own proxy.

#[cfg(target_os = "linux")]
mod closed;
mod config;
mod proxied;
mod run;
mod tunnels;

use crate::support::World;
use crate::support::internet::Internet;

/// The agent `held`, which acts as `service` does, may call `api.example`, and may reach `hosts`.
fn add_agent(world: &World, network: &str, hosts: &str) -> Internet {
    let internet = Internet::add(world);
    world.append(&format!(
        "[apis.mail]\nurl = 'https://api.example/v1'\nscopes = ['https://graph.microsoft.com/.default']\n\
         [agents.held]\nacts_as = 'self'\napp = 'web'\nnetwork = '{network}'\n\
         allow_hosts = [{hosts}]\npass_env = ['MYAPP_*']\n\
         [agents.held.apis.mail]\nallow = ['GET /messages/**', 'POST /drafts']"
    ));
    internet
}

/// The host and the outcome of each `network` line, once.
fn hosts_in_trail(lines: Vec<serde_json::Value>) -> Vec<String> {
    let lines = lines.into_iter().filter(|line| line["event"] == "network");
    let text =
        |line: serde_json::Value| format!("{} {}", line["host"], line["outcome"]).replace('"', "");
    let mut hosts: Vec<_> = lines.map(text).collect();
    hosts.sort();
    hosts.dedup();
    hosts
}
