//! Graph through the daemon: pages and filters.

use entraclaw_common::errors::misconfigured;
use entraclaw_common::wire::admin::{GraphCall, GraphReply};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::admin::Admin;
use super::graph_error;
use super::permissions::Access;
use super::retry::Attempt;

pub(super) use entraclaw_common::resource::GRAPH_APP_ID;
pub(super) const AGENT: &str = "microsoft.graph.agentIdentity";

pub(super) struct Graph {
    pub(crate) admin: Admin,
    /// With no version and no final slash.
    pub(crate) url: String,
}

impl Graph {
    pub(super) fn get(&self, access: Access, path: &str) -> Attempt<Value> {
        self.send(access, "GET", path, &Value::Null)
    }

    /// `None` if Graph has no such object, or not yet.
    pub(super) fn find(&self, access: Access, path: &str) -> Attempt<Option<Value>> {
        let reply = self.exchange("GET", path, &Value::Null)?;
        if reply.status == 404 && reply.body["error"]["code"].is_string() {
            return Ok(None);
        }
        self.read(access, reply).map(Some)
    }

    pub(super) fn list(&self, access: Access, path: &str) -> Attempt<Vec<Value>> {
        let mut page = self.get(access, path)?;
        let mut all = Vec::new();
        loop {
            all.extend_from_slice(page.items("value"));
            let Some(next) = page["@odata.nextLink"].as_str() else { return Ok(all) };
            let below = next.strip_prefix(&self.link("")).ok_or_else(|| {
                misconfigured("Graph's next page is at another address", "check `graph_host`")
            })?;
            page = self.get(access, below)?;
        }
    }

    /// The objects of `collection` that have this value.
    pub(super) fn having(
        &self,
        access: Access,
        collection: &str,
        property: &str,
        value: &str,
    ) -> Attempt<Vec<Value>> {
        let filter = encode(&format!("{property} eq {}", quote(value)));
        self.list(access, &format!("{collection}?$filter={filter}"))
    }

    pub(super) fn link(&self, path: &str) -> String {
        format!("{}/v1.0{path}", self.url)
    }

    pub(super) fn send(
        &self,
        access: Access,
        method: &str,
        path: &str,
        body: &Value,
    ) -> Attempt<Value> {
        self.read(access, self.exchange(method, path, body)?)
    }

    fn exchange(&self, method: &str, path: &str, body: &Value) -> Attempt<GraphReply> {
        let path = format!("/v1.0{path}");
        let call = GraphCall { method: method.into(), path, body: body.clone(), renew: false };
        let reply = self.admin.call(&call)?;
        // A token knows nothing of a consent or a role that came after it.
        if graph_error::blames_token(&reply) {
            return Ok(self.admin.call(&GraphCall { renew: true, ..call })?);
        }
        Ok(reply)
    }

    fn read(&self, access: Access, reply: GraphReply) -> Attempt<Value> {
        match reply.status {
            204 => Ok(Value::Null),
            200..300 if reply.body.is_object() => Ok(reply.body),
            _ => Err(graph_error::classify(&reply, access, &self.admin.username)),
        }
    }
}

/// A string in a filter.
pub(super) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub(super) fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// Reads a directory object, in which any property may be absent.
pub(super) trait Object {
    fn text(&self, property: &str) -> &str;
    fn items(&self, property: &str) -> &[Value];

    fn id(&self) -> &str {
        self.text("id")
    }

    fn has(&self, property: &str, value: &str) -> bool {
        self.text(property).eq_ignore_ascii_case(value)
    }
}

impl Object for Value {
    fn text(&self, property: &str) -> &str {
        self[property].as_str().unwrap_or_default()
    }

    fn items(&self, property: &str) -> &[Value] {
        self[property].as_array().map(Vec::as_slice).unwrap_or_default()
    }
}
