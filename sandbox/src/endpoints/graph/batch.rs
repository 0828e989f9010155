//! JSON batching: up to 20 requests in one POST to `$batch`.

use std::collections::{BTreeMap, HashSet};

use base64::prelude::*;
use serde::Deserialize;
use serde_json::{Value, json};

use super::call::{Error, Result, check_body};
use crate::tenant::directory::same;
use crate::tenant::state::State;
use crate::wire::http::{Content, Reply, Request, split_path};
use crate::wire::ids;

const MAX_REQUESTS: usize = 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Batch {
    requests: Vec<Item>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Item {
    id: String,
    method: String,
    url: String,
    headers: Option<BTreeMap<String, String>>,
    body: Option<Value>,
    /// Microsoft's Python SDK spells it with an underscore.
    #[serde(default, alias = "depends_on")]
    depends_on: Vec<String>,
}

pub(super) fn is_batch(request: &Request) -> bool {
    let path = percent_encoding::percent_decode_str(split_path(&request.path).1);
    same(path.decode_utf8_lossy().trim_matches('/'), "$batch")
}

/// Has `answer_one` answer each request, unless the batch is malformed, in which case none runs.
pub(super) fn answer(
    state: &mut State,
    batch: &Request,
    answer_one: impl Fn(&mut State, &Request) -> Reply,
) -> Reply {
    let items = match parse(batch) {
        Ok(items) => items,
        Err(error) => return error.reply(batch, state.now()),
    };
    for (_, request) in &items {
        state.journal.graph_request(request, true);
    }
    let mut responses = Vec::new();
    let mut failed = Vec::new();
    for (item, request) in &items {
        let reply = if failed.iter().any(|id: &&str| item.depends_on.iter().any(|on| same(on, id)))
        {
            let error = Error::new(424, "FailedDependency", "A request that it depends on failed.");
            error.reply(request, state.now())
        } else {
            answer_one(state, request)
        };
        if reply.status >= 400 {
            failed.push(&item.id);
        }
        let body = match reply.content {
            Content::Json(body) => body,
            Content::Dropped => return Reply::dropped(),
            Content::Bytes(bytes) if !bytes.is_empty() => json!(BASE64_STANDARD.encode(bytes)),
            Content::Bytes(_) | Content::Stream(_) => Value::Null,
        };
        let headers = BTreeMap::from_iter(reply.headers);
        responses
            .push(json!({"id": item.id, "status": reply.status, "headers": headers, "body": body}));
    }
    // Graph promises no order, so a client that matches by position should fail here too.
    responses.reverse();
    Reply::json(200, json!({"responses": responses}))
}

/// The batch's requests, in the order to run them.
fn parse(batch: &Request) -> Result<Vec<(Item, Request)>> {
    if batch.method != "POST" {
        return Err(Error::new(405, "MethodNotAllowed", "A batch is sent with POST."));
    }
    check_body(batch, &serde_json::from_slice(&batch.body).unwrap_or_default())?;
    let Batch { requests: items } = serde_json::from_slice(&batch.body)
        .map_err(|error| malformed(format!("Invalid batch payload: {error}.")))?;
    if !(1..=MAX_REQUESTS).contains(&items.len()) {
        return Err(malformed(format!("A batch holds from 1 to {MAX_REQUESTS} requests.")));
    }
    let mut seen = HashSet::new();
    if !items.iter().all(|item| !item.id.is_empty() && seen.insert(item.id.to_ascii_lowercase())) {
        return Err(malformed("Each request in a batch needs an id of its own."));
    }
    let with_request = |item: Item| item.to_request(batch).map(|request| (item, request));
    in_dependency_order(items)?.into_iter().map(with_request).collect()
}

fn in_dependency_order(mut waiting: Vec<Item>) -> Result<Vec<Item>> {
    let mut ordered = Vec::<Item>::new();
    while !waiting.is_empty() {
        let is_placed = |id: &String| ordered.iter().any(|item| same(&item.id, id));
        let next = (waiting.iter().position(|item| item.depends_on.iter().all(is_placed)))
            .ok_or_else(|| malformed("dependsOn names an unknown request, or makes a cycle."))?;
        ordered.push(waiting.remove(next));
    }
    Ok(ordered)
}

impl Item {
    fn to_request(&self, batch: &Request) -> Result<Request> {
        let own = self.headers.iter().flatten();
        let mut headers: BTreeMap<_, _> =
            own.map(|(name, value)| (name.to_ascii_lowercase(), value.clone())).collect();
        // A next link names the host that the batch was sent to.
        headers.insert("host".into(), batch.header("host").into());
        let body = match &self.body {
            None => Vec::new(),
            Some(_) if !headers.contains_key("content-type") => {
                return Err(malformed(format!(
                    "Request '{}' has a body but no Content-Type.",
                    self.id
                )));
            }
            Some(Value::String(encoded)) => ids::decode_base64(encoded.as_bytes())
                .ok_or_else(|| malformed(format!("The body of '{}' is not base64.", self.id)))?,
            Some(json) => json.to_string().into_bytes(),
        };
        let (path, query) = self.url.split_once('?').unwrap_or((&self.url, ""));
        let version = split_path(&batch.path).0;
        let hosts = [batch.header("host"), "graph.microsoft.com"];
        let relative = |host| path.strip_prefix(&format!("https://{host}/{version}/"));
        let path = hosts.into_iter().find_map(relative).unwrap_or(path);
        let request = Request {
            method: self.method.to_ascii_uppercase(),
            path: format!("/{version}/{}", path.strip_prefix('/').unwrap_or(path)),
            query: query.into(),
            headers,
            body_length: body.len(),
            body,
        };
        if is_batch(&request) || url::Url::parse(path).is_ok() {
            return Err(malformed(format!(
                "The URL of '{}' is not Graph's, or is a batch's.",
                self.id
            )));
        }
        Ok(request)
    }
}

fn malformed(message: impl Into<String>) -> Error {
    Error::new(400, "BadRequest", message)
}
