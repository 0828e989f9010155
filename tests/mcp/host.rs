//! An MCP host, as far as the tests need one.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use entraclaw_sandbox::Command as Control;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Protocol {
    Sessions,
    Stateless,
}

pub(super) const BOTH: [Protocol; 2] = [Protocol::Sessions, Protocol::Stateless];

/// Ana has signed in, and the sandbox's MCP server is the API `tools`.
pub(super) fn world() -> World {
    let world = World::new();
    let url = format!("{}/apis/mcp", world.sandbox.url());
    world.append(&format!("[apis.tools]\nurl = '{url}'\nscopes = ['{TICKETS}/.default']"));
    world.ctl("login").ok();
    world
}

/// Returns how many there were.
pub(super) fn end_sessions(world: &World) -> Value {
    world.sandbox.control(Control::EndMcpSessions).unwrap()["ended"].take()
}

pub(super) struct Host {
    child: Child,
    lines: mpsc::Receiver<String>,
    protocol: Protocol,
    last_id: u64,
}

impl Host {
    /// A bridge for the agent `reviewer`, past any handshake.
    pub(super) fn open(world: &World, protocol: Protocol) -> Self {
        Self::start(&mut world.ctl_command("mcp tools --agent reviewer"), protocol).greet()
    }

    pub(super) fn start(command: &mut Command, protocol: Protocol) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let stdout = child.stdout.take().unwrap();
        let (send, lines) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(stdout).lines().map_while(Result::ok).try_for_each(|it| send.send(it))
        });
        Self { child, lines, protocol, last_id: 0 }
    }

    pub(super) fn greet(mut self) -> Self {
        if self.protocol == Protocol::Sessions {
            let answer = self.ask("initialize", json!({"protocolVersion": "2025-06-18"}));
            assert_eq!(answer["result"]["protocolVersion"], "2025-06-18", "{answer}");
            self.write(r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#);
        }
        self
    }

    pub(super) fn write(&mut self, line: impl AsRef<[u8]>) {
        self.child.stdin.as_mut().unwrap().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
    }

    /// The next line, which must be JSON-RPC.
    #[track_caller]
    pub(super) fn read(&mut self) -> Value {
        let line = self.lines.recv_timeout(Duration::from_secs(90)).unwrap();
        let message: Value = serde_json::from_str(&line).unwrap();
        assert_eq!(message["jsonrpc"], "2.0");
        message
    }

    /// Sends a request, and returns its ID.
    pub(super) fn send(&mut self, method: &str, mut params: Value) -> u64 {
        if self.protocol == Protocol::Stateless {
            params["_meta"]["io.modelcontextprotocol/protocolVersion"] = "2026-07-28".into();
        }
        self.last_id += 1;
        let id = self.last_id;
        self.write(
            json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}).to_string(),
        );
        id
    }

    /// The next message, which must be the answer to `id`.
    #[track_caller]
    pub(super) fn answer(&mut self, id: u64) -> Value {
        let answer = self.read();
        assert_eq!(answer["id"], id, "{answer}");
        answer
    }

    #[track_caller]
    pub(super) fn ask(&mut self, method: &str, params: Value) -> Value {
        let id = self.send(method, params);
        self.answer(id)
    }

    pub(super) fn begin(&mut self, tool: &str, arguments: Value) -> u64 {
        self.send("tools/call", json!({"name": tool, "arguments": arguments}))
    }

    /// What a tool returns.
    #[track_caller]
    pub(super) fn call(&mut self, tool: &str, arguments: Value) -> Value {
        let id = self.begin(tool, arguments);
        returned(&self.answer(id))
    }

    #[track_caller]
    pub(super) fn tools(&mut self) -> Vec<String> {
        let answer = self.ask("tools/list", json!({}));
        let tools = answer["result"]["tools"].as_array().unwrap_or_else(|| panic!("{answer}"));
        tools.iter().map(|tool| tool["name"].as_str().unwrap().into()).collect()
    }

    /// What one of Graph's tools says when it succeeds.
    #[track_caller]
    pub(super) fn text(&mut self, tool: &str, arguments: Value) -> String {
        self.result(tool, arguments, false)
    }

    /// What it says when it fails.
    #[track_caller]
    pub(super) fn error(&mut self, tool: &str, arguments: Value) -> String {
        self.result(tool, arguments, true)
    }

    #[track_caller]
    fn result(&mut self, tool: &str, arguments: Value, is_error: bool) -> String {
        let id = self.begin(tool, arguments);
        let answer = self.answer(id);
        assert_eq!(answer["result"]["isError"], is_error, "{tool}: {answer}");
        let text = answer["result"]["content"][0]["text"].as_str().unwrap();
        assert!(text.len() <= 20_000, "{tool} gave {} bytes", text.len());
        text.into()
    }

    /// Begins a call that never ends, and returns once its progress shows that it runs.
    #[track_caller]
    pub(super) fn begin_waiting(&mut self) -> u64 {
        let id = self.send("tools/call", json!({"name": "wait", "_meta": {"progressToken": "p"}}));
        assert_eq!(self.read()["params"]["progressToken"], "p");
        id
    }

    pub(super) fn cancel(&mut self, id: u64) {
        let method = "notifications/cancelled";
        let params = json!({"requestId": id});
        self.write(json!({"jsonrpc": "2.0", "method": method, "params": params}).to_string());
    }

    /// Closes stdin, and returns what the bridge still says before it ends well.
    #[track_caller]
    pub(super) fn leave(mut self) -> Vec<Value> {
        drop(self.child.stdin.take());
        until("the bridge ends", || self.child.try_wait().unwrap().is_some());
        assert!(self.child.wait().unwrap().success());
        self.lines.iter().map(|line| serde_json::from_str(&line).unwrap()).collect()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub(super) fn returned(answer: &Value) -> Value {
    let text = answer["result"]["content"][0]["text"].as_str();
    serde_json::from_str(text.unwrap_or_else(|| panic!("{answer}"))).unwrap()
}

/// The message of one of our own errors, which must be of this kind and hold its hint.
#[track_caller]
pub(super) fn failure(answer: &Value, kind: &str) -> String {
    let error = &answer["error"];
    assert_eq!(error["data"]["kind"], kind, "{answer}");
    let message = error["message"].as_str().unwrap();
    says(message, &[error["data"]["hint"].as_str().unwrap()]);
    message.into()
}

/// The calls that wait for approval, once there are `count`.
pub(super) fn waiting(world: &World, count: usize) -> Vec<Value> {
    let mut calls = Vec::new();
    until("so many calls wait", || {
        calls = world.ctl("approve --list --json").json()["approvals"].as_array().unwrap().clone();
        calls.len() == count
    });
    calls
}

pub(super) fn decide(world: &World, how: &str) {
    let id = waiting(world, 1)[0]["id"].take();
    world.ctl(&format!("approve {how} {}", id.as_str().unwrap())).ok();
}
