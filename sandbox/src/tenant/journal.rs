//! What the sandbox has seen: counters, requests and secrets.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::Serialize;
use serde_json::Value;

use super::faults::Endpoint;
use crate::fixtures;
use crate::wire::http::{Content, Form, Reply, Request, split_path};
use crate::wire::jwt::Claims;

/// Requests so far, each counted when it arrives, whatever then becomes of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// For a discovery document.
    pub discovery: u64,
    /// For the signing keys.
    pub keys: u64,
    /// To the token endpoint, device-code polls included.
    pub token: u64,
    /// Token requests by [`Record::grant`].
    pub grants: BTreeMap<String, u64>,
    /// For a device code.
    pub device_code: u64,
    /// To `/authorize`.
    pub authorize: u64,
    /// To Graph.
    pub graph: u64,
    /// To `/apis/`.
    pub apis: u64,
    /// To the managed identity.
    pub managed_identity: u64,
    /// Connections accepted, a controller's included.
    pub connections: u64,
}

impl Counters {
    /// The token requests of one [`Record::grant`].
    pub fn grant(&self, name: &str) -> u64 {
        self.grants.get(name).copied().unwrap_or_default()
    }
}

/// One request to the token, device-code, authorize or managed-identity endpoint.
#[derive(Clone, Debug, Serialize)]
pub struct Record {
    /// Counts from 1.
    pub id: u64,
    /// Where it went.
    pub endpoint: Endpoint,
    /// The tenant as the URL spelt it.
    pub tenant: String,
    /// For a token request: `device_code`, `authorization_code`, `refresh_token`, `password`,
    /// `client_credentials`, `on_behalf_of` or `user_fic`.
    pub grant: String,
    /// The form, or the query of a GET.
    pub form: BTreeMap<String, String>,
    /// By lower-case name.
    pub headers: BTreeMap<String, String>,
    /// What became of it.
    pub outcome: Outcome,
    /// The reply, if that was JSON.
    pub reply: Value,
}

impl Record {
    /// A field of the form.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.form.get(name).map(String::as_str)
    }
}

/// What became of a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Outcome {
    /// No reply yet: it is held or hanging, or its sender left.
    Pending,
    /// It succeeded.
    Ok,
    /// An OAuth error.
    Refused {
        /// The `error` field.
        error: String,
        /// The AADSTS number.
        code: u64,
    },
    /// A reply that is not OAuth's.
    Other {
        /// The HTTP status.
        status: u16,
    },
    /// The connection was closed.
    Dropped,
}

/// A request that asked Graph to change something, whether or not it did.
#[derive(Clone, Debug, Serialize)]
pub struct GraphWrite {
    /// `POST`, `PATCH` or `DELETE`.
    pub method: String,
    /// As sent, starting with the version.
    pub path: String,
    /// The request's JSON.
    pub body: Value,
    /// The status that Graph answered, or would have but for a cut.
    pub status: u16,
}

/// A request that reached Graph, whatever then became of it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct GraphRequest {
    /// As sent; in upper case if it was batched.
    pub method: String,
    /// Not decoded, and starting with the version even if it was batched.
    pub path: String,
    /// Not decoded, and without its `?`.
    pub query: String,
    /// By lower-case name.
    pub headers: BTreeMap<String, String>,
    /// Its first MiB, as text.
    pub body: String,
    /// Whether it came inside a `$batch`, which has an entry of its own before it.
    pub batched: bool,
}

/// Something that reached someone, or that they can now open.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Delivery {
    /// The way that it took, such as `mail`, `invitation`, `share`, `link` or `chat`.
    pub how: String,
    /// An address, a URL, or one of the constants of this type.
    pub to: String,
    /// The subject, the file's name or the chat message's text.
    pub subject: String,
}

impl Delivery {
    /// The holders of an anonymous link.
    pub const ANYONE: &str = "anyone with the link";
    /// Everyone in the tenant.
    pub const ORGANISATION: &str = "the organisation";
    /// Those who get an automatic reply.
    pub const ANY_SENDER: &str = "whoever writes in";
}

pub(crate) struct Journal {
    pub(crate) counters: Counters,
    pub(crate) records: VecDeque<Record>,
    pub(crate) graph_writes: VecDeque<GraphWrite>,
    pub(crate) graph_requests: VecDeque<GraphRequest>,
    pub(crate) deliveries: VecDeque<Delivery>,
    secrets: VecDeque<String>,
    limit: usize,
    last_id: u64,
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            counters: Counters::default(),
            records: VecDeque::new(),
            graph_writes: VecDeque::new(),
            graph_requests: VecDeque::new(),
            deliveries: VecDeque::new(),
            secrets: VecDeque::new(),
            limit: 20_000,
            last_id: 0,
        }
    }
}

impl Journal {
    /// Counts a request and, if it is of a kind that is logged, returns its record's ID.
    pub(crate) fn arrive(
        &mut self,
        endpoint: Endpoint,
        request: &Request,
        form: &Form,
    ) -> Option<u64> {
        if endpoint == Endpoint::Graph {
            self.graph_request(request, false);
        }
        let counters = &mut self.counters;
        let (counter, logged) = match endpoint {
            Endpoint::Discovery => (&mut counters.discovery, false),
            Endpoint::Keys => (&mut counters.keys, false),
            Endpoint::Graph => (&mut counters.graph, false),
            Endpoint::Apis => (&mut counters.apis, false),
            Endpoint::Token => (&mut counters.token, true),
            Endpoint::DeviceCode => (&mut counters.device_code, true),
            Endpoint::Authorize => (&mut counters.authorize, true),
            Endpoint::ManagedIdentity => (&mut counters.managed_identity, true),
        };
        *counter += 1;
        if !logged {
            return None;
        }
        let grant = if endpoint == Endpoint::Token { grant_name(form) } else { "" };
        if !grant.is_empty() {
            *counters.grants.entry(grant.into()).or_default() += 1;
        }
        self.last_id += 1;
        self.records.push_back(Record {
            id: self.last_id,
            endpoint,
            tenant: split_path(&request.path).0.into(),
            grant: grant.into(),
            form: form.fields.clone(),
            headers: request.headers.clone(),
            outcome: Outcome::Pending,
            reply: Value::Null,
        });
        self.trim();
        Some(self.last_id)
    }

    pub(crate) fn finish(&mut self, id: u64, reply: &Reply, faulted: bool) {
        let Some(record) = self.records.iter_mut().rfind(|record| record.id == id) else { return };
        if let Content::Json(json) = &reply.content {
            record.reply = json.clone();
        }
        record.outcome = match (&reply.content, record.reply.text("error")) {
            (Content::Dropped, _) => Outcome::Dropped,
            (_, "") if faulted || reply.status >= 400 => Outcome::Other { status: reply.status },
            (_, "") => Outcome::Ok,
            (_, error) => Outcome::Refused {
                error: error.into(),
                code: record.reply["error_codes"][0].as_u64().unwrap_or_default(),
            },
        };
    }

    pub(crate) fn graph_write(&mut self, write: GraphWrite) {
        self.graph_writes.push_back(write);
        self.trim();
    }

    pub(crate) fn deliver(&mut self, deliveries: Vec<Delivery>) {
        self.deliveries.extend(deliveries);
        self.trim();
    }

    pub(crate) fn graph_request(&mut self, request: &Request, batched: bool) {
        self.graph_requests.push_back(GraphRequest {
            method: request.method.clone(),
            path: request.path.clone(),
            query: request.query.clone(),
            headers: request.headers.clone(),
            body: String::from_utf8_lossy(&request.body).into(),
            batched,
        });
        self.trim();
    }

    /// Notes a secret, and passes it through.
    pub(crate) fn secret(&mut self, secret: String) -> String {
        self.secrets.push_back(secret.clone());
        self.trim();
        secret
    }

    pub(crate) fn secrets(&self) -> Vec<String> {
        use fixtures::*;
        let seeded = [ANA_PASSWORD, BEN_PASSWORD, WEB_SECRET, BLUEPRINT_SECRET, IDENTITY_HEADER];
        let all: BTreeSet<_> = self.secrets.iter().map(String::as_str).chain(seeded).collect();
        all.into_iter().map(String::from).collect()
    }

    pub(crate) fn keep(&mut self, requests: usize) {
        self.limit = requests;
        self.trim();
    }

    fn trim(&mut self) {
        self.records.drain(..self.records.len().saturating_sub(self.limit));
        self.graph_writes.drain(..self.graph_writes.len().saturating_sub(self.limit));
        self.graph_requests.drain(..self.graph_requests.len().saturating_sub(self.limit));
        self.deliveries.drain(..self.deliveries.len().saturating_sub(self.limit));
        // A request brings and takes no more secrets than this.
        self.secrets.drain(..self.secrets.len().saturating_sub(self.limit.saturating_mul(6)));
    }
}

/// A short name for a request's grant type.
pub(crate) fn grant_name(form: &Form) -> &'static str {
    match form.text("grant_type") {
        "urn:ietf:params:oauth:grant-type:device_code" | "device_code" => "device_code",
        "urn:ietf:params:oauth:grant-type:jwt-bearer" => "on_behalf_of",
        "authorization_code" => "authorization_code",
        "refresh_token" => "refresh_token",
        "password" => "password",
        "client_credentials" => "client_credentials",
        "user_fic" => "user_fic",
        _ => "unsupported",
    }
}
