//! A small MCP server over the tickets API, in both protocols, and its metadata (RFC 9728).

use base64::prelude::*;
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::sync::mpsc::unbounded_channel;

use super::{bearer, tickets};
use crate::fixtures::{TENANT_ID, TICKETS, TICKETS_ID};
use crate::tenant::state::State;
use crate::wire::http::{Content, Reply, Request};
use crate::wire::ids;
use crate::wire::jwt::Claims;

pub(crate) const PATH: &str = "/apis/mcp";
pub(crate) const METADATA: &str = "/.well-known/oauth-protected-resource/apis/mcp";
const STATELESS: &str = "2026-07-28";
/// Newest first.
const WITH_SESSIONS: [&str; 3] = ["2025-11-25", "2025-06-18", "2025-03-26"];

/// The scope is bare, as in Entra's own sample.
pub(crate) fn metadata(state: &State) -> Reply {
    let issuer = format!("{}/{TENANT_ID}/v2.0", state.url);
    let about = json!({
        "resource": TICKETS, "authorization_servers": [issuer],
        "scopes_supported": ["Tickets.Read"], "bearer_methods_supported": ["header"],
    });
    Reply::json(200, about)
}

pub(crate) fn answer(state: &mut State, request: &Request) -> Reply {
    let claims = match bearer::check(state, request, TICKETS_ID) {
        Ok(claims) => claims,
        Err(mut reply) => {
            for (_, value) in reply.headers.iter_mut().filter(|it| it.0 == "www-authenticate") {
                *value += &format!(r#", resource_metadata="{}{METADATA}""#, state.url);
            }
            return reply;
        }
    };
    let message: Value = serde_json::from_slice(&request.body).unwrap_or_default();
    if request.method == "POST" && !message.is_object() {
        return error(400, &Value::Null, -32700, "The body is not one JSON-RPC message.");
    }
    match message["params"]["_meta"]["io.modelcontextprotocol/protocolVersion"].as_str() {
        Some(version) => stateless(state, request, &message, version, &claims),
        None if message["method"] == "initialize" => initialize(state, &message),
        None => in_session(state, request, &message, &claims),
    }
}

fn initialize(state: &mut State, message: &Value) -> Reply {
    let asked = message["params"].text("protocolVersion");
    let version = WITH_SESSIONS.into_iter().find(|it| *it == asked).unwrap_or(WITH_SESSIONS[0]);
    let session = ids::random_guid();
    state.mcp_sessions.insert(session.clone(), version);
    let about = json!({
        "protocolVersion": version, "capabilities": {"tools": {}},
        "serverInfo": {"name": "entraclaw-sandbox", "version": env!("CARGO_PKG_VERSION")},
    });
    Reply::json(200, result(message, about)).header("mcp-session-id", session)
}

fn in_session(state: &mut State, request: &Request, message: &Value, claims: &Value) -> Reply {
    let session = request.header("mcp-session-id");
    let refuse = |status, text| error(status, &Value::Null, -32600, text);
    match state.mcp_sessions.get(session) {
        None if session.is_empty() => return refuse(400, "Send `initialize` first."),
        None => return refuse(404, "The session has ended."),
        Some(version) if !["", version].contains(&request.header("mcp-protocol-version")) => {
            return refuse(400, "MCP-Protocol-Version is not what was agreed.");
        }
        Some(_) => {}
    }
    match request.method.as_str() {
        "POST" => dispatch(state, message, claims, 200),
        "GET" => stream(state, &[], true),
        "DELETE" => {
            state.mcp_sessions.remove(session);
            Reply::empty(200)
        }
        _ => Reply::empty(405),
    }
}

fn stateless(
    state: &mut State,
    request: &Request,
    message: &Value,
    version: &str,
    claims: &Value,
) -> Reply {
    let params = &message["params"];
    let region = if params["name"] == "echo" { params["arguments"].text("region") } else { "" };
    for (header, wanted) in [
        ("mcp-protocol-version", version),
        ("mcp-method", message.text("method")),
        ("mcp-name", params.text("name")),
        ("mcp-param-region", region),
    ] {
        if decode(request.header(header)) != wanted.as_bytes() {
            return error(400, &message["id"], -32020, &format!("{header} is not as in the body."));
        }
    }
    if version != STATELESS {
        let data = json!({"supported": [STATELESS], "requested": version});
        let error = json!({"code": -32022, "message": "Unsupported version.", "data": data});
        return Reply::json(400, json!({"jsonrpc": "2.0", "id": message["id"], "error": error}));
    }
    match message.text("method") {
        "server/discover" => {
            let about = json!({"supportedVersions": [STATELESS], "capabilities": {"tools": {}}});
            Reply::json(200, result(message, uncached(about)))
        }
        "subscriptions/listen" => {
            let meta = json!({"io.modelcontextprotocol/subscriptionId": message["id"]});
            let params = json!({"_meta": meta, "notifications": {}});
            stream(state, &[notification("subscriptions/acknowledged", params)], true)
        }
        _ => dispatch(state, message, claims, 404),
    }
}

fn decode(header: &str) -> Vec<u8> {
    match header.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?=")) {
        Some(encoded) => BASE64_STANDARD.decode(encoded).unwrap_or_default(),
        None => header.into(),
    }
}

/// `unknown` is the HTTP status for a method that is not served, on which the protocols differ.
fn dispatch(state: &mut State, message: &Value, claims: &Value, unknown: u16) -> Reply {
    match message.text("method") {
        method if method.is_empty() || message["id"].is_null() => Reply::empty(202),
        "ping" => Reply::json(200, result(message, json!({}))),
        "tools/list" => Reply::json(200, result(message, uncached(json!({"tools": tools()})))),
        "tools/call" => call(state, message, claims),
        _ => error(unknown, &message["id"], -32601, "There is no such method."),
    }
}

fn tools() -> Value {
    let tool = |name: &str, description: &str, properties: Value| {
        let schema = json!({"type": "object", "properties": properties});
        json!({"name": name, "description": description, "inputSchema": schema})
    };
    let region = json!({"type": "string", "x-mcp-header": "Region"});
    json!([
        tool("whoami", "Says whom the server sees in the token.", json!({})),
        tool(
            "echo",
            "Repeats its arguments.",
            json!({"text": {"type": "string"}, "region": region})
        ),
        tool(
            "close_ticket",
            "Closes a ticket, and lists all closed.",
            json!({"id": {"type": "integer"}})
        ),
        tool("wait", "Never answers by itself: for trying a cancellation.", json!({})),
    ])
}

fn call(state: &mut State, message: &Value, claims: &Value) -> Reply {
    let params = &message["params"];
    let found = match params.text("name") {
        "whoami" => Some(tickets::whoami(state, claims)),
        "echo" => Some(params["arguments"].clone()),
        "close_ticket" => {
            state.closed_tickets.push(params["arguments"]["id"].as_i64().unwrap_or_default());
            Some(json!({"closed": state.closed_tickets}))
        }
        "wait" => None,
        _ => return error(200, &message["id"], -32602, "There is no such tool."),
    };
    let progress = params["_meta"].get("progressToken").map(|token| {
        notification("progress", json!({"progressToken": token, "progress": 0, "total": 1}))
    });
    let content = |found: Value| json!({"content": [{"type": "text", "text": found.to_string()}]});
    let answer = found.map(|found| result(message, content(found)));
    let stays_open = answer.is_none();
    stream(state, &Vec::from_iter(progress.into_iter().chain(answer)), stays_open)
}

/// One that stays open also carries whatever `push-event` sends.
fn stream(state: &mut State, messages: &[Value], stays_open: bool) -> Reply {
    let (listener, events) = unbounded_channel::<Bytes>();
    for message in messages {
        let _ = listener.send(tickets::event(&message.to_string()));
    }
    state.listeners.retain(|listener| !listener.is_closed());
    state.listeners.extend(stays_open.then_some(listener));
    Reply::new(200, Content::Stream(events)).header("content-type", "text/event-stream")
}

fn uncached(mut result: Value) -> Value {
    result["ttlMs"] = 0.into();
    result["cacheScope"] = "private".into();
    result
}

fn result(request: &Value, mut result: Value) -> Value {
    if request["params"]["_meta"].get("io.modelcontextprotocol/protocolVersion").is_some() {
        result["resultType"] = "complete".into();
    }
    json!({"jsonrpc": "2.0", "id": request["id"], "result": result})
}

fn notification(name: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "method": format!("notifications/{name}"), "params": params})
}

fn error(status: u16, id: &Value, code: i32, text: &str) -> Reply {
    Reply::json(
        status,
        json!({"jsonrpc": "2.0", "id": id, "error": {"code": code, "message": text}}),
    )
}
