//! An admin's sign-in for `provision`. It is never saved or listed, reaches Graph alone, serves only
//! the process that began it, and ends when that process stops renewing it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied, internal, misconfigured, unavailable};
use entraclaw_common::http::Refusal;
use entraclaw_common::jwt::Claims;
use entraclaw_common::lock;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::Done;
use entraclaw_common::wire::admin::{ADMIN_LEASE, GraphCall, GraphReply};
use entraclaw_proto::{Account, AccountState, Login, LoginRequest};
use entraclaw_rules::address::below;
use http_body_util::{BodyExt, Limited};
use hyper::Method;
use hyper::header::CONTENT_TYPE;
use url::Url;

use crate::login::{Admin, Attempt, OnSuccess, Plan};
use crate::net::{retry_after, unreachable};
use crate::state::Context;
use crate::store::SignIn;

/// With a renewal of the token, this stays within the time that the command waits for us.
const TIMEOUT: Duration = Duration::from_secs(9);
/// Graph's own list of permissions is larger than any reply of Entra's may be.
const MAX_REPLY: usize = 3 << 20;

impl Context<'_> {
    pub(crate) async fn start_admin(&self, request: &LoginRequest) -> Result<Login> {
        let client = self.config.admin.as_ref().ok_or_else(|| {
            misconfigured(
                "config.toml has no `admin_client_id`",
                "register a second public client as you did the first, and put its ID there: see docs/provisioning.md",
            )
        })?;
        if self.config.tenant.is_any() {
            Err(misconfigured("`tenant` names no one tenant", "set it to the one to provision"))?;
        }
        let plan = Plan::new(&self.config, client, request)?.one_resource()?.into();
        let daemon = self.daemon;
        let attempt = Attempt { plan, entra: daemon.entra.clone(), broker: daemon.broker.clone() };
        let admin = Arc::new(Admin::new(self.caller.pid, attempt.clone()));
        let on_success = self.in_memory(admin.clone());
        let login = daemon.logins.start(attempt, request.method, request.port, on_success).await?;
        *lock(&admin.renewed) = Instant::now();
        lock(&daemon.admins).insert(login.id.clone(), admin);
        let admins = daemon.admins.clone();
        let logins = daemon.logins.clone();
        let id = login.id.clone();
        tokio::spawn(async move {
            let is_held = |admin: &Arc<Admin>| lock(&admin.renewed).elapsed() < ADMIN_LEASE;
            while lock(&admins).get(&id).is_some_and(is_held) {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            lock(&admins).remove(&id);
            logins.cancel(&id);
        });
        Ok(login)
    }

    fn in_memory(&self, admin: Arc<Admin>) -> OnSuccess {
        let audit = self.daemon.audit.clone();
        let entry = self.entry("admin-login");
        Box::new(move |plan, issued| {
            Box::pin(async move {
                admin.hold(&issued);
                let SignIn { account, username, tenant, .. } = plan.sign_in(issued)?;
                let entry = AuditEntry { account: Some(account.clone()), ..entry };
                audit.record(entry.ending(&Ok(())));
                Ok(Account::new(account.to_string(), username, tenant, AccountState::SignedIn))
            })
        })
    }

    fn admin(&self, id: &str) -> Result<Arc<Admin>, Refusal> {
        let admin = lock(&self.daemon.admins).get(id).cloned();
        let admin = admin.ok_or_else(|| {
            let hint = "run the command again: it goes on where it stopped";
            Refusal::not_found("the admin's sign-in has ended", hint)
        })?;
        if admin.pid != self.caller.pid {
            let message = "an admin's sign-in serves only the command that began it";
            return Err(self.refuse(denied(message, "run `entraclawctl provision` yourself"), None));
        }
        Ok(admin)
    }

    pub(crate) fn renew_admin(&self, id: &str) -> Result<Done, Refusal> {
        *lock(&self.admin(id)?.renewed) = Instant::now();
        Ok(Done {})
    }

    pub(crate) fn end_admin(&self, id: &str) -> Result<Done, Refusal> {
        self.admin(id)?;
        lock(&self.daemon.admins).remove(id);
        self.daemon.logins.cancel(id);
        Ok(Done {})
    }

    /// After a change to an agent identity in the tenant, its tokens no longer tell the truth.
    pub(crate) fn drop_tokens(&self, identity: &str) -> Done {
        self.daemon.broker.forget(|key| key.client.identity() == Some(identity));
        Done {}
    }

    pub(crate) async fn call_graph(
        &self,
        id: &str,
        call: &GraphCall,
    ) -> Result<GraphReply, Refusal> {
        let admin = self.admin(id)?;
        let reply = self.send_to_graph(&admin, call).await;
        if call.method != "GET" {
            let status = reply.as_ref().map(|reply| format!(" {}", reply.status));
            let detail = format!("{} {}{}", call.method, call.path, status.unwrap_or_default());
            let detail = Some(excerpt(&detail, 200));
            self.record(AuditEntry { detail, ..self.entry("provision") }, &reply);
        }
        Ok(reply?)
    }

    async fn send_to_graph(&self, admin: &Admin, call: &GraphCall) -> Result<GraphReply> {
        let method = Method::from_bytes(call.method.as_bytes())
            .map_err(|_| bad_request("that is not a method", "use GET, POST, PATCH or DELETE"))?;
        // The Graph of the cloud that was signed in to, whatever a reload has done since.
        let base = Url::parse(&admin.attempt.plan.cloud.graph_url);
        let base = base.map_err(|_| internal("Graph has no URL"))?;
        let url = match call.path.split_once('?') {
            Some((path, query)) => below(&base, path, Some(query))?,
            None => below(&base, &call.path, None)?,
        };
        let tokens = admin.tokens(call.renew).await?;
        let mut request = (self.daemon.net.client(&url).await?.request(method, url.clone()))
            .bearer_auth(tokens.access.expose())
            .header("odata-version", "4.0")
            .timeout(TIMEOUT);
        if !call.body.is_null() {
            request = request.header(CONTENT_TYPE, "application/json").body(call.body.to_string());
        }
        let reply = request.send().await.map_err(|error| unreachable(&url, &error))?;
        let (head, body) = hyper::Response::from(reply).into_parts();
        let body = Limited::new(body, MAX_REPLY).collect().await.map_err(|_| {
            unavailable("Graph's reply broke off, or is too large", "check the network")
        })?;
        // Graph goes by the token, which can lag behind what Entra said that it granted.
        let claims = Claims::of(tokens.access.expose());
        let roles = claims.iter().flat_map(|claims| claims.list("wids"));
        let request_id = head.headers.get("request-id").and_then(|id| id.to_str().ok());
        Ok(GraphReply {
            status: head.status.as_u16(),
            body: serde_json::from_slice(&body.to_bytes()).unwrap_or_default(),
            retry_after: retry_after(&head.headers),
            scopes: claims.as_ref().map_or(tokens.scopes, |claims| claims.list("scp").join(" ")),
            roles: roles.map(String::from).collect(),
            request_id: request_id.map(String::from),
        })
    }
}
