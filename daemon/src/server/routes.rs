//! Who is calling, and which route they mean.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::connections::Connections;
use entraclaw_common::errors::{Error, ErrorKind, Result, denied};
use entraclaw_common::http::{self, AGENT_HEADER, Refusal, Reply};
use entraclaw_common::internal::{AZ_PROFILE, GATEWAY_DENIAL, GatewayDenial};
use entraclaw_common::serve::{Handler, Peer};
use entraclaw_common::text::excerpt;
use hyper::Request;
use hyper::body::Incoming;
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::context::{Answer, Caller, Context, discard, done};
use crate::platform;
use crate::policy::{AllowedAgents, gateway_agent};
use crate::state::Daemon;

pub(crate) fn other_user() -> Error {
    denied("this daemon serves only its own user", "run a daemon of your own: `entraclawctl start`")
}

impl Handler for Daemon {
    type Caller = Caller;

    fn admit(&self, peer: Peer) -> Result<Caller> {
        let caller =
            Caller { pid: peer.pid, program: peer.pid.and_then(platform::program).map(Arc::from) };
        if peer.same_user {
            return Ok(caller);
        }
        let Caller { pid, program } = caller;
        let (event, outcome) = ("connect".into(), ErrorKind::Denied.as_str().into());
        self.audit.record(AuditEntry { event, pid, program, outcome, ..AuditEntry::default() });
        Err(other_user())
    }

    fn connections(&self) -> Arc<Connections> {
        self.connections.clone()
    }

    fn agent_of(&self, request: &Request<Incoming>) -> Option<Arc<str>> {
        let named = || request.headers().get(AGENT_HEADER)?.to_str().ok();
        let name = gateway_agent(request.uri().path()).or_else(named)?;
        Some(self.config().agents.get(name)?.name.clone())
    }

    async fn handle(&self, caller: &Caller, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        let (allowed, path) = AllowedAgents::strip(head.uri.path());
        let (config, audited) = (self.config(), AtomicBool::new(false));
        let context = Context { daemon: self, config, caller, head: &head, allowed, audited };
        let answer = match path {
            Ok(path) => context.route(path, body).await,
            Err(name) => {
                discard(body).await;
                Err(context.refuse(context.allowed.refusal(name), Some(name)))
            }
        };
        answer.unwrap_or_else(|refusal| {
            // However early a gateway's request fails, it leaves a line.
            if context.allowed.is_through_gateway() && !context.audited.load(Ordering::Relaxed) {
                context.refuse((*refusal.error).clone(), None);
            }
            refusal.reply()
        })
    }
}

impl Context<'_> {
    /// The one place that says what a gateway's request can reach: the routes in this function.
    async fn route(&self, path: &str, body: Incoming) -> Answer {
        // Each route is boxed, so that no request carries another's state about.
        if let Some(rest) = path.strip_prefix("/v1/apis/") {
            return Box::pin(self.call(rest, body)).await;
        }
        let body = http::read_body(body).await?;
        match (self.head.method.as_str(), path) {
            ("POST", "/v1/token" | "/v1/obo") => {
                let request = http::parse_json(&body)?;
                Box::pin(self.token(&request, path == "/v1/obo")).await
            }
            ("POST", "/v1/validate") => Box::pin(self.validate(&body)).await,
            ("GET", "/v1/status") => Box::pin(self.status()).await,
            ("GET", AZ_PROFILE) => Box::pin(self.az_profile()).await,
            ("POST", GATEWAY_DENIAL) if self.allowed.is_through_gateway() => {
                self.gateway_denial(&body)
            }
            _ if self.allowed.is_through_gateway() => Err(denied(
                format!("a gateway does not serve {} {}", self.head.method, excerpt(path, 80)),
                "it serves POST /v1/token, /v1/obo and /v1/validate, GET /v1/status, and /v1/apis/",
            ))?,
            _ => Box::pin(self.route_owner(path, &body)).await,
        }
    }

    async fn route_owner(&self, path: &str, body: &[u8]) -> Answer {
        let segments: Vec<_> = path
            .split('/')
            .skip(1)
            .map(|part| percent_decode_str(part).decode_utf8_lossy())
            .collect();
        let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
        match (self.head.method.as_str(), &segments[..]) {
            ("GET", ["v1", "accounts"]) => self.accounts().await,
            ("DELETE", ["v1", "accounts", account]) => self.logout(Some(account)).await,
            ("POST", ["v1", "logins"]) => self.start_login(body).await,
            ("GET", ["v1", "logins", id]) => self.poll_login(id).await,
            ("DELETE", ["v1", "logins", id]) => self.cancel_login(id),
            ("POST", ["internal", "logins", id]) => self.paste_redirect(id, body),
            ("POST", ["internal", "password-login"]) => self.password_login(body).await,
            ("DELETE", ["internal", "accounts"]) => self.logout(None).await,
            ("POST", ["internal", "default-account"]) => self.set_default(body).await,
            ("PUT", ["internal", "credentials", app]) => self.set_credential(app, body).await,
            ("DELETE", ["internal", "credentials", app]) => self.remove_credential(app).await,
            ("GET", ["internal", "approvals"]) => Ok(http::ok(&self.daemon.approvals.ids())),
            ("GET", ["internal", "approvals", id]) => self.show_approval(id),
            ("POST", ["internal", "approvals", id]) => self.decide_approval(id, body),
            ("GET", ["internal", "settings"]) => self.settings().await,
            ("GET", ["internal", "exposure"]) => self.exposure().await,
            ("POST", ["internal", "prove"]) => self.prove(body).await,
            ("DELETE", ["internal", "tokens", identity]) => Ok(self.drop_tokens(identity)),
            ("POST", ["internal", "keys"]) => self.keys(body).await,
            ("POST", ["internal", "admin"]) => self.start_admin(body).await,
            ("POST", ["internal", "admin", id]) => self.renew_admin(id),
            ("DELETE", ["internal", "admin", id]) => self.end_admin(id),
            ("POST", ["internal", "admin", id, "graph"]) => self.call_graph(id, body).await,
            ("POST", ["internal", "download"]) => self.download(body).await,
            ("POST", ["internal", "api-plan"]) => self.plan_api(body).await,
            ("POST", ["internal", "import"]) => self.import(body).await,
            ("GET", ["internal", "ping"]) => Ok(http::ok(&json!({ "pid": std::process::id() }))),
            ("POST", ["internal", "reload"]) => {
                self.daemon.reload(self.caller.pid, self.caller.program.clone()).await?;
                Ok(done())
            }
            ("POST", ["internal", "save"]) => {
                Ok(self.daemon.store.secure().await.map(|()| done())?)
            }
            ("POST", ["internal", "flush-audit"]) => {
                self.daemon.audit.flush().await;
                Ok(done())
            }
            ("POST", ["internal", "stop"]) => {
                self.daemon.stop();
                Ok(http::ok(&json!({ "pid": std::process::id() })))
            }
            (method, _) => Err(Refusal::not_found(
                format!("there is no route {method} {}", excerpt(path, 80)),
                "the main routes are POST /v1/token and GET /v1/status; if this one is new, restart the daemon",
            )),
        }
    }

    fn gateway_denial(&self, body: &[u8]) -> Answer {
        let GatewayDenial { reason } = http::parse_json(body)?;
        let mut entry =
            AuditEntry { detail: Some(reason.describe().into()), ..self.entry("request") };
        self.attribute(&mut entry, None);
        if reason.is_from_a_stranger() {
            // It was not the gateway's command that asked.
            (entry.gateway_pid, entry.pid, entry.program) = (self.caller.pid, None, None);
        }
        self.record(entry, &Err::<(), _>(denied("", "")));
        Ok(done())
    }
}
