//! `graph_request`, for what no other tool does.

use entraclaw_common::errors::Result;
use entraclaw_common::http::escape_target;
use entraclaw_common::text::excerpt;
use hyper::Method;
use hyper::header::CONTENT_TYPE;
use serde_json::Value;

use super::arguments::{Arguments, wrong};
use super::client::{Graph, GraphReply, MAX_REPLY};
use super::{download_addresses, file_text, text};

const METHODS: [Method; 5] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

pub(super) async fn run(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let method = method(arguments)?;
    let target = target(arguments)?;
    let body = body(arguments, &method)?;
    let reply = graph.send(method, &target, body.as_ref(), MAX_REPLY).await?;
    Ok(format!("Graph answered {}.\n{}", reply.status, show(&reply)).trim_end().into())
}

fn method(arguments: &Arguments) -> Result<Method> {
    let given = arguments.text("method")?;
    let method = METHODS.into_iter().find(|method| method.as_str().eq_ignore_ascii_case(given));
    method.ok_or_else(|| wrong("method", "is unknown", "give GET, POST, PUT, PATCH or DELETE"))
}

/// A path with no version is taken to be on v1.0. The daemon refuses a URL that is not Graph's.
fn target(arguments: &Arguments) -> Result<String> {
    let given = escape_target(arguments.text("path")?.trim()).to_string();
    let path = given.strip_prefix('/').unwrap_or(&given);
    match path.split(['/', '?']).next().unwrap_or_default().to_ascii_lowercase().as_str() {
        "" => Err(wrong("path", "is not a path in Graph", "give one such as /v1.0/me")),
        "https:" | "http:" => Ok(path.into()),
        "v1.0" | "beta" => Ok(format!("/{path}")),
        _ => Ok(format!("/v1.0/{path}")),
    }
}

/// Some models write an object out as a string, and some give an empty one to a GET.
fn body(arguments: &Arguments, method: &Method) -> Result<Option<Value>> {
    let body = match arguments.get("body") {
        None => return Ok(None),
        Some(Value::String(json)) => serde_json::from_str(json).unwrap_or_default(),
        Some(other) => other.clone(),
    };
    match body.as_object() {
        None => Err(wrong("body", "is not a JSON object", "give one, or leave it out")),
        Some(_) if method != Method::GET => Ok(Some(body)),
        Some(fields) if fields.is_empty() => Ok(None),
        Some(_) => Err(wrong("body", "cannot go with a GET", "leave it out")),
    }
}

fn show(reply: &GraphReply) -> String {
    if reply.status.is_redirection() {
        return "The address that it redirects to is withheld. For a file, use read_file.".into();
    }
    if reply.body.is_empty() {
        return String::new();
    }
    let Some(mut json) = reply.json() else {
        let text = file_text::decode(&reply.body);
        let text = text.filter(|text| !download_addresses::may_be_in(text));
        return text.map_or_else(|| not_shown(reply), |text| bounded(&text));
    };
    download_addresses::withhold(&mut json);
    let mut result = bounded(&json.to_string());
    if json["@odata.nextLink"].is_string() {
        result += "\nFor the next page, call graph_request with @odata.nextLink as the path.";
    }
    result
}

fn bounded(content: &str) -> String {
    let shown = text::from_others(&text::cut(content, text::PAGE));
    match content.len() > text::PAGE {
        true => format!("{shown}\nThe reply is cut here. Ask for less, with $select or $top."),
        false => shown,
    }
}

fn not_shown(reply: &GraphReply) -> String {
    let kind = excerpt(reply.header(CONTENT_TYPE).unwrap_or("no stated type"), 100);
    let over = if reply.is_whole { "" } else { "over " };
    format!("Its body is not shown: {over}{} bytes of {kind}.", reply.body.len())
}
