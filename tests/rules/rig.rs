//! The agent `triage`, with rules for an API that records what reaches it.

use crate::support::recorder::Recorder;
use crate::support::*;

pub(crate) const MAIL: &str = r#"
allow = ["GET /v1.0/me", "GET /v1.0/me/messages/**", "GET /v1.0/users/*/photo", "POST /v1.0/$batch", "POST /v1.0/search"]
ask = ["POST /v1.0/me/sendMail"]"#;
pub(crate) const TOOLS: &str = "allow_tools = ['search_*', 'fetch']\nask_tools = ['send']";
pub(crate) const JSON: &str = "Content-Type: application/json";

pub(crate) struct Rig {
    pub(crate) world: World,
    pub(crate) api: Recorder,
}

impl Rig {
    pub(crate) fn new(rules: &str) -> Self {
        Self::in_world(World::new(), rules)
    }

    pub(crate) fn in_world(world: World, rules: &str) -> Self {
        let api = Recorder::add(&world, "/root");
        world.append(&format!(
            "[agents.triage]\nacts_as = 'user'\n[agents.triage.apis.rec]\n{rules}"
        ));
        world.ctl("login").ok();
        Self { world, api }
    }

    pub(crate) fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[&str],
        body: impl ToString,
    ) -> Reply {
        let path = format!("/as/triage/v1/apis/rec{path}");
        self.world.raw(&request(method, &path, headers, &body.to_string()))
    }

    pub(crate) fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub(crate) fn post(&self, path: &str, body: impl ToString) -> Reply {
        self.send("POST", path, &[JSON], body)
    }

    /// The calls that wait, once there are `count`.
    pub(crate) fn waiting(&self, count: usize) -> Vec<Value> {
        let mut calls = Vec::new();
        until("so many calls wait", || {
            calls = self.world.ctl("approve --list --json").json()["approvals"]
                .as_array()
                .unwrap()
                .clone();
            calls.len() == count
        });
        calls
    }

    /// The status of a POST that waits, once `decide` has been given it.
    pub(crate) fn asked(
        &self,
        path: &str,
        headers: &[&str],
        body: impl ToString,
        decide: impl FnOnce(&Value),
    ) -> u16 {
        let body = body.to_string();
        std::thread::scope(|scope| {
            let call = scope.spawn(|| self.send("POST", path, headers, body).status);
            let waiting = self.waiting(1).remove(0);
            // Or a failure here would wait for the call's time to run out.
            let decided =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| decide(&waiting)));
            self.approve(&waiting, "--deny");
            decided.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            call.join().unwrap()
        })
    }

    pub(crate) fn approve(&self, call: &Value, flags: &str) -> Ran {
        self.world.ctl(&format!("approve {flags} {}", call["id"].as_str().unwrap()))
    }
}

pub(crate) fn tool_call(id: u32, name: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": "tools/call", "params": { "name": name, "arguments": {} } })
}
