//! Who is calling, and which route they mean.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use entraclaw_common::audit::AuditEntry;
use entraclaw_common::connections::Connections;
use entraclaw_common::errors::{Error, ErrorKind, Result, denied, internal};
use entraclaw_common::http::{self, AGENT_HEADER, Refusal, Reply};
use entraclaw_common::serve::{Handler, Peer};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::gateway::{AZ_PROFILE, CALLER_HEADER, EXPOSURE, GATEWAY_DENIAL};
use entraclaw_common::wire::graph_tools::GRAPH_ACCESS;
use entraclaw_common::wire::process::Process;
use entraclaw_common::wire::{
    Done, Route, accounts, admin, agents, approvals, audit, calls, credentials, network, process,
    settings,
};
use hyper::Request;
use hyper::body::Incoming;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::calls::Payload;
use crate::policy::{AllowedAgents, gateway_agent};
use crate::state::{Answer, Caller, Context, Daemon};
use crate::{platform, probe};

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
        let event = "connect".into();
        let outcome = ErrorKind::Denied.as_str().into();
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
        let mut body = Payload::from(body);
        let (allowed, path) = AllowedAgents::strip(head.uri.path());
        let command = head.headers.get(CALLER_HEADER).cloned();
        let context = Context { command, ..Context::new(self, caller, allowed) };
        let refusal = match path {
            Ok(path) => match context.route(path, &head, &mut body).await {
                Ok(reply) => return reply,
                Err(refusal) => refusal,
            },
            Err(name) => context.refuse(context.allowed.refusal(name), Some(name)),
        };
        // However early a gateway's request fails, it leaves a line.
        if context.allowed.is_through_gateway() && !context.audited.load(Ordering::Relaxed) {
            context.refuse((*refusal.error).clone(), None);
        }
        // Or a caller who is still writing would never see why, and its next request would be lost.
        body.discard().await;
        refusal.reply()
    }
}

/// Answers a request with the first of the typed routes that it is for, if any. Each arm is given
/// the ID in the path and the parsed body, and gives the route's own type of reply.
macro_rules! answer {
    ($method:expr, $path:expr, $body:expr; $($route:expr => |$id:pat_param, $request:pat_param| $reply:expr,)*) => {$(
        if let Some(id) = $route.find($method, $path) {
            let $id = id.as_str();
            let $request = request_of(&$route, $body)?;
            return reply_of(&$route, $reply);
        }
    )*};
}

fn request_of<Q: DeserializeOwned, R>(_: &Route<Q, R>, body: &[u8]) -> Result<Q> {
    // Only `()` can be made from nothing.
    Q::deserialize(Value::Null).or_else(|_| http::parse_json(body))
}

fn reply_of<Q, R: Serialize>(_: &Route<Q, R>, reply: R) -> Answer {
    Ok(http::ok(&reply))
}

impl Context<'_> {
    /// The one place that says what a gateway's request can reach: the routes in this function.
    ///
    /// The large, rare ones are boxed, or each of thousands of open calls would keep room for them.
    async fn route(&self, path: &str, head: &Parts, body: &mut Payload) -> Answer {
        if let Some(rest) = path.strip_prefix("/v1/apis/") {
            return self.call(rest, head, body).await;
        }
        let method = head.method.as_str();
        if path == network::CALL_AT_ADDRESS {
            return self.call_at_address(head, body).await;
        }
        if network::TUNNEL.find(method, path).is_some() {
            return Ok(Box::pin(self.tunnel(head, body)).await?);
        }
        let agent = head.headers.get(AGENT_HEADER).and_then(|name| name.to_str().ok());
        if path == calls::UPLOAD {
            return Box::pin(self.upload(head, body, agent)).await;
        }
        let body = body.whole().await?;
        match (method, path) {
            ("POST", "/v1/token") => return self.token(&http::parse_json(&body)?, false).await,
            ("POST", "/v1/obo") => return self.token(&http::parse_json(&body)?, true).await,
            ("POST", "/v1/validate") => return Box::pin(self.validate(&body)).await,
            ("GET", "/v1/status") => return self.status().await,
            _ => {
                answer! { method, path, &body;
                    AZ_PROFILE => |_, ()| Box::pin(self.az_profile()).await?,
                    approvals::IS_WAITING => |name, ()| self.is_waiting(name),
                    calls::API_URL => |api, ()| self.api_url(api, agent)?,
                }
            }
        }
        answer! { method, path, &body; GRAPH_ACCESS => |_, query| self.graph_access(query)?, }
        if !self.allowed.is_through_gateway() {
            if calls::DOWNLOAD.find(method, path).is_some() {
                return Box::pin(self.download(request_of(&calls::DOWNLOAD, &body)?, agent)).await;
            }
            return Box::pin(self.for_owner(method, path, body)).await;
        }
        answer! { method, path, &body;
            GATEWAY_DENIAL => |_, denial| self.gateway_denial(denial),
            network::NETWORK_PLAN => |_, ()| self.network_plan().await?,
            network::KNOWS_HOST => |_, name| self.knows_host(&name.host)?,
            network::WAY_TO => |_, to| self.way_to(&to.place)?,
        }
        if calls::DOWNLOAD.find(method, path).is_some() {
            let download = request_of(&calls::DOWNLOAD, &body)?;
            if self.is_own_monitor(&download, agent) {
                return Box::pin(self.download(download, agent)).await;
            }
            if self.reach().is_ok() {
                return Box::pin(self.download_if_allowed(download)).await;
            }
            Err(denied(
                "this gateway's agent may not reach that host",
                "give the agent a closed or proxied `network`, and list the host in `allow_hosts`",
            ))?;
        }
        Err(denied(
            format!("a gateway does not serve {method} {}", excerpt(path, 80)),
            "it serves POST /v1/token, /v1/obo and /v1/validate, GET /v1/status, and /v1/apis/",
        ))?
    }

    /// What changes something runs to its end and is recorded, even if its caller hangs up half way.
    async fn for_owner(&self, method: &str, path: &str, body: Bytes) -> Answer {
        let Some(daemon) = self.daemon.itself.upgrade().filter(|_| method != "GET") else {
            return self.route_owner(method, path, &body).await;
        };
        let caller = self.caller.clone();
        let [method, path] = [method, path].map(String::from);
        let work = tokio::spawn(async move {
            let context = Context::new(&daemon, &caller, AllowedAgents::default());
            context.route_owner(&method, &path, &body).await
        });
        work.await.map_err(|_| internal("the request ended in a panic"))?
    }

    async fn route_owner(&self, method: &str, path: &str, body: &[u8]) -> Answer {
        let Self { daemon, caller, config, .. } = self;
        answer! { method, path, body;
            accounts::PASTE_REDIRECT => |id, pasted| self.paste_redirect(id, pasted)?,
            accounts::PASSWORD_LOGIN => |_, login| self.password_login(login).await?,
            accounts::LOGOUT_ALL => |_, ()| self.logout(None).await?,
            accounts::SET_DEFAULT => |_, default| self.set_default(&default.account).await?,
            accounts::IMPORT => |_, request| self.import(request).await?,
            admin::START_ADMIN => |_, request| self.start_admin(&request).await?,
            admin::RENEW_ADMIN => |id, ()| self.renew_admin(id)?,
            admin::END_ADMIN => |id, ()| self.end_admin(id)?,
            admin::CALL_GRAPH => |id, call| self.call_graph(id, &call).await?,
            admin::DROP_TOKENS => |identity, ()| self.drop_tokens(identity),
            agents::LACKING_SCOPES => |agent, ()| self.lacking_scopes(agent).await?,
            agents::SUSPEND => |_, suspension| self.suspend(suspension).await?,
            approvals::LIST_APPROVALS => |_, ()| daemon.approvals.ids(),
            approvals::SHOW_APPROVAL => |id, ()| self.show_approval(id)?,
            approvals::DECIDE_APPROVAL => |id, decision| self.decide_approval(id, decision)?,
            approvals::READ_APPROVAL => |id, piece| self.read_approval(id, piece)?,
            audit::FLUSH_AUDIT => |_, ()| daemon.audit.flush().await,
            calls::PLAN_API => |_, query| probe::plan(&daemon.net, &daemon.entra, config, query).await?,
            credentials::SET_CREDENTIAL => |app, new| self.set_credential(app, new).await?,
            credentials::REMOVE_CREDENTIAL => |app, ()| self.remove_credential(app).await?,
            credentials::SET_API_KEY => |api, new| self.set_api_key(api, new).await?,
            credentials::REMOVE_API_KEY => |api, ()| self.remove_api_key(api).await?,
            credentials::KEYS => |_, request| self.keys(request).await?,
            EXPOSURE => |_, ()| self.exposure().await?,
            process::PING => |_, ()| Process { pid: std::process::id() },
            process::RELOAD => |_, ()| daemon.reload(caller.pid, caller.program.clone()).await?,
            process::SAVE => |_, ()| { daemon.store.secure().await?; Done {} },
            process::STOP => |_, ()| { daemon.stop(); Process { pid: std::process::id() } },
            settings::SETTINGS => |_, ()| self.settings().await?,
            settings::CHECK_NOTIFY => |_, ()| daemon.notifier.check(config).await,
            settings::PROVE => |_, request| self.prove(&request).await?,
        }
        let segments = path.split('/').map(|part| percent_decode_str(part).decode_utf8_lossy());
        let segments: Vec<_> = segments.collect();
        match (method, &segments.iter().map(AsRef::as_ref).collect::<Vec<&str>>()[..]) {
            ("GET", ["", "v1", "accounts"]) => Ok(http::ok(&self.accounts().await?)),
            ("DELETE", ["", "v1", "accounts", name]) => {
                Ok(http::ok(&self.logout(Some(name)).await?))
            }
            ("POST", ["", "v1", "logins"]) => self.start_login(body).await,
            ("GET", ["", "v1", "logins", id]) => self.poll_login(id).await,
            ("DELETE", ["", "v1", "logins", id]) => self.cancel_login(id),
            _ => Err(Refusal::not_found(
                format!("there is no route {method} {}", excerpt(path, 80)),
                "the main routes are POST /v1/token and GET /v1/status; if this one is new, restart the daemon",
            )),
        }
    }
}
