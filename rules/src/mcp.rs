//! Tool rules: the JSON-RPC messages of MCP.

use entraclaw_common::jwt;
use entraclaw_common::text::excerpt;
use serde_json::Value;

use crate::json;
use crate::limits::{ALL, Use};
use crate::pattern::{Glob, Rule, is_plain_name};
use crate::rule::Lists;
use crate::verdict::{Denial, Outline, Table, Verdict, deny};

/// What every session needs, beside notifications and replies.
const SESSION_METHODS: [&str; 8] = [
    "initialize",
    "server/discover",
    "subscriptions/listen",
    "ping",
    "tools/list",
    "prompts/list",
    "resources/list",
    "resources/templates/list",
];
/// These pass too: hosts set the log level as they start, and a task's ID comes from a call that was
/// judged. `tasks/list` is not here, since it gives away the IDs of the account's other tasks.
const FOLLOW_UPS: [&str; 5] =
    ["logging/setLevel", "tasks/get", "tasks/result", "tasks/update", "tasks/cancel"];
const MESSAGE_KEYS: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];
/// Each is compared with the headers, and with the calls that wait.
const MAX_MESSAGES: usize = 100;
const MAX_ID: usize = 256;

pub(crate) struct ToolRules<'a> {
    pub(crate) table: Table<'a>,
    pub(crate) tools: &'a Lists<Glob>,
    pub(crate) methods: &'a [Glob],
}

/// Whether a call to `tool` could pass, now or with approval.
pub(crate) fn may_list(tools: &Lists<Glob>, tool: &str) -> bool {
    is_plain_name(tool) && tools.allow.iter().chain(&tools.ask).any(|rule| rule.matches(tool))
}

impl ToolRules<'_> {
    pub(crate) fn judge(&self, call: &Outline<'_>, body: &[u8]) -> Result<Verdict, Denial> {
        let mut verdict = Verdict::default();
        match (call.method, call.path, call.query) {
            // A stream that is resumed can bring the answer to any earlier request.
            ("GET" | "DELETE", "" | "/", "") if body.is_empty() => {
                verdict.lists_tools = call.method == "GET";
                check_headers(call, &[Value::Null])?;
            }
            ("POST", "" | "/", "") => {
                let body = json::read(call.headers, body)?;
                let messages = messages(&body);
                if messages.len() > MAX_MESSAGES {
                    let message = format!("this call holds over {MAX_MESSAGES} messages");
                    return Err(deny(message, "send fewer at a time"));
                }
                for message in messages {
                    self.judge_message(message, &mut verdict)?;
                }
                if verdict.needs_approval && messages.len() > 1 {
                    let message = "a tool in this list of messages needs the person's approval";
                    return Err(deny(message, "send it as a call of its own"));
                }
                check_headers(call, messages)?;
            }
            _ => {
                let Table { agent, api, .. } = self.table;
                return Err(deny(
                    format!(
                        "agent `{agent}` has tool rules for API `{api}`, which cover MCP alone"
                    ),
                    "POST JSON-RPC to the API's own URL, with no further path and no query",
                ));
            }
        }
        Ok(verdict)
    }

    fn judge_message(&self, message: &Value, verdict: &mut Verdict) -> Result<(), Denial> {
        let fields = json::object(message, &MESSAGE_KEYS)?;
        let is_reply = fields.contains_key("result") || fields.contains_key("error");
        if is_reply && !fields.contains_key("method") {
            return Ok(());
        }
        let method = message["method"].as_str().filter(|method| is_plain_name(method) && !is_reply);
        let method = method.ok_or_else(|| json::unreadable("is no JSON-RPC request or reply"))?;
        if let Some(id) = fields.get("id") {
            if !is_id(id) {
                return Err(json::unreadable("has an `id` that is no number or short string"));
            }
            verdict.requests.push(id.clone());
        }
        verdict.lists_tools |= method == "tools/list";
        if method == "notifications/cancelled" {
            verdict
                .cancels
                .extend(message["params"].get("requestId").filter(|id| is_id(id)).cloned());
        }
        if calls_tool(message) {
            return self.judge_tool(&message["params"]["name"], verdict);
        }
        if SESSION_METHODS.contains(&method) || is_notification(method) {
            return Ok(());
        }
        let rule = self.methods.iter().find(|rule| rule.matches(method));
        if rule.is_none() && FOLLOW_UPS.contains(&method) {
            return Ok(());
        }
        let rule = rule.ok_or_else(|| self.lacks_method(method))?;
        self.count(self.methods.iter(), method, false, verdict);
        verdict.rule.get_or_insert_with(|| rule.text().into());
        Ok(())
    }

    fn judge_tool(&self, name: &Value, verdict: &mut Verdict) -> Result<(), Denial> {
        let name = name.as_str().filter(|name| is_plain_name(name));
        let name = name.ok_or_else(|| json::unreadable("does not name its tool plainly"))?;
        let fits = |rule: &&Glob| rule.matches(name);
        let allowed = self.tools.allow.iter().find(fits);
        let asked = self.tools.ask.iter().find(fits);
        let lacks = || self.lacks("call the tool", name);
        let rule = allowed.or(asked).ok_or_else(lacks)?;
        if !verdict.needs_approval {
            verdict.rule = Some(rule.text().into());
            verdict.needs_approval = allowed.is_none();
            // A star of the caller's would make the rule wider than it looks, and a method's name would
            // be written as a rule for that method.
            let is_fit = !name.contains('*') && !is_mcp_method(name);
            verdict.exception = (allowed.is_none() && is_fit).then(|| name.into());
        }
        let asked = self.tools.ask.iter().filter(|_| allowed.is_none());
        self.count(self.tools.allow.iter().chain(asked), name, true, verdict);
        verdict.tools.push(name.into());
        Ok(())
    }

    /// What a session needs passes without a rule, and so does not count.
    fn count<'r>(
        &self,
        entries: impl Iterator<Item = &'r Glob> + Clone,
        name: &str,
        is_change: bool,
        verdict: &mut Verdict,
    ) {
        let is_counted = |entry: &&String| {
            *entry == ALL || entries.clone().any(|rule| rule.text() == *entry && rule.matches(name))
        };
        let limited = self.table.rules.limits.iter().map(|limit| &limit.entry).filter(is_counted);
        verdict.uses.extend(limited.map(|entry| Use { entry: entry.clone(), is_change }));
    }

    fn lacks(&self, action: &str, name: &str) -> Denial {
        let name = excerpt(name, 200);
        let denial = self.table.lacks(&format!("{action} `{name}`"), &name);
        Denial { subject: Some(name), ..denial }
    }

    fn lacks_method(&self, method: &str) -> Denial {
        let Table { agent, api, .. } = self.table;
        let mut denial = self.lacks("use the method", method);
        if !is_mcp_method(method) {
            denial.error.hint = format!(
                "to let it, add {} to `allow_mcp_methods` under [agents.{agent}.apis.{api}], then run `entraclawctl reload`",
                Value::from(excerpt(method, 200))
            );
        }
        denial
    }
}

/// Whether `name` is one of MCP's methods, and so no tool's.
pub fn is_mcp_method(name: &str) -> bool {
    let areas = ["resources", "prompts", "completion", "logging", "tasks"];
    name.split_once('/').is_some_and(|(area, _)| areas.contains(&area))
}

pub(crate) fn messages(body: &Value) -> &[Value] {
    let several = body.as_array().filter(|messages| !messages.is_empty());
    several.map_or(std::slice::from_ref(body), Vec::as_slice)
}

/// Whether `message` is nothing but one of MCP's own that calls no tool.
pub(crate) fn only_reads(message: &Value) -> bool {
    let reads = |method: &str| {
        SESSION_METHODS.contains(&method)
            || ["resources/read", "prompts/get", "completion/complete"].contains(&method)
            || ["tasks/get", "tasks/result"].contains(&method)
            || is_notification(method)
    };
    message["jsonrpc"] == "2.0"
        && json::object(message, &MESSAGE_KEYS).is_ok()
        && message
            .get("method")
            .map_or(message.get("id").is_some(), |method| method.as_str().is_some_and(reads))
}

/// A server that ignores case must not run a tool on the strength of a rule for methods.
pub(crate) fn calls_tool(message: &Value) -> bool {
    message["method"].as_str().is_some_and(|method| method.eq_ignore_ascii_case("tools/call"))
}

/// An ID is kept while its call lasts, and a parsed list or object can be a hundred times its text.
fn is_id(id: &Value) -> bool {
    id.is_number() || id.is_null() || id.as_str().is_some_and(|id| id.len() <= MAX_ID)
}

/// Some servers route a method as a path, so its name may not climb.
fn is_notification(method: &str) -> bool {
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-".contains(&byte);
    method.strip_prefix("notifications/").is_some_and(|rest| rest.bytes().all(is_word))
}

/// A server or proxy may route by these, so they must say what the body says.
fn check_headers(call: &Outline<'_>, messages: &[Value]) -> Result<(), Denial> {
    for (name, value) in call.headers {
        let in_body: fn(&Value) -> Option<&Value> = match &*name.as_str().replace(['_', '.'], "-") {
            "mcp-method" => |message| Some(&message["method"]),
            "mcp-name" => |message| calls_tool(message).then(|| &message["params"]["name"]),
            _ => continue,
        };
        let value = value.to_str().unwrap_or_default();
        let encoded = value.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?="));
        let value = encoded.map_or(Some(value.into()), jwt::from_base64);
        let differs = |in_body: &Value| in_body.as_str().map(str::as_bytes) != value.as_deref();
        if messages.iter().filter_map(in_body).any(differs) {
            let message = format!("the header {name} does not say what the body says");
            return Err(deny(message, "make them agree"));
        }
    }
    Ok(())
}
