//! `/v1/apis/{name}/{path}`: a call is judged, waits for the person if it must, and is sent.

use std::sync::Arc;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied};
use entraclaw_common::http::{self, AGENT_HEADER, Refusal};
use entraclaw_common::internal::{Approval, TOKEN_HEADER, URL_HEADER};
use entraclaw_common::jwt;
use entraclaw_common::text::excerpt;
use entraclaw_proto::TokenRequest;
use hyper::HeaderMap;
use hyper::body::Incoming;
use hyper::header::ACCEPT_ENCODING;
use serde_json::Value;
use url::Url;

use super::context::{Answer, Context, discard};
use crate::broker::Token;
use crate::calls::{self, Call, Cancellable, Event, Payload, Tokens};
use crate::config::{Agent, Api};
use crate::policy::calls::{Judge, Outline, Verdict, judge_for};
use crate::policy::{self, Purpose};
use crate::rules::METHODS;

/// A call as it would be sent, apart from its body.
struct Planned<'a> {
    name: &'a str,
    method: &'static str,
    base: Url,
    url: Url,
    /// The caller's part of the URL's.
    query: String,
    headers: HeaderMap,
    token: TokenRequest,
}

impl Planned<'_> {
    fn outline(&self) -> Outline<'_> {
        let path = calls::path_within(&self.base, &self.url).unwrap_or(self.url.path());
        Outline {
            method: self.method,
            base: self.base.path(),
            path,
            query: &self.query,
            headers: &self.headers,
        }
    }

    fn cancellable(&self, requests: &[Value]) -> Cancellable {
        let session = self.headers.get("mcp-session-id").map(|id| id.as_bytes().into());
        Cancellable { session, requests: requests.into() }
    }
}

/// A call's tokens, each of which passes policy and tells the audit entry whose it is.
struct Audited<'a>(&'a Context<'a>, &'a mut AuditEntry);

impl Tokens for Audited<'_> {
    async fn get(&mut self, request: &TokenRequest) -> Result<Arc<Token>> {
        Ok(self.0.obtain(request, Purpose::Api, self.1).await?.token)
    }
}

impl Context<'_> {
    pub(crate) async fn call(&self, target: &str, body: Incoming) -> Answer {
        let (name, path) = target.split_at(target.find('/').unwrap_or(target.len()));
        let api = match self.api(name) {
            Ok(api) => api,
            Err(unknown) => {
                discard(body).await;
                return Err(unknown);
            }
        };
        let method = METHODS.into_iter().find(|method| *method == self.head.method.as_str());
        let detail = Some(format!("{} {name}", method.unwrap_or("OTHER")));
        let mut open = self.daemon.audit.open(AuditEntry { detail, ..self.entry("call") });
        self.attribute(&mut open.entry, None);
        let reply = match self.plan(name, api, method, path) {
            Ok(planned) => self.carry_out(planned, body, &mut open.entry).await,
            Err(error) => {
                discard(body).await;
                Err(error.into())
            }
        };
        open.close(&reply.as_ref().map_err(|refusal| (*refusal.error).clone()));
        reply
    }

    fn plan<'a>(
        &self,
        name: &'a str,
        api: &Api,
        method: Option<&'static str>,
        path: &str,
    ) -> Result<Planned<'a>> {
        let method = method.ok_or_else(|| {
            denied("this method is never passed on", format!("use one of {}", METHODS.join(" ")))
        })?;
        let (base, query) = (api.url.clone(), self.head.uri.query());
        let (url, query) = match self.head.headers.get(URL_HEADER) {
            None => (calls::below(&base, path, query)?, query),
            Some(whole) if path.is_empty() && query.is_none() => {
                let whole = str::from_utf8(whole.as_bytes()).unwrap_or_default();
                (calls::inside(&base, whole)?, whole.split_once('?').map(|(_, query)| query))
            }
            Some(_) => Err(bad_request("this call has both a path and a whole URL", "give one"))?,
        };
        // As the URL has it, since parsing drops tabs and the like.
        let own = url.query().unwrap_or_default();
        let query =
            query.filter(|_| Some(own) != base.query()).map(|_| own.into()).unwrap_or_default();
        let (headers, token) = (calls::outgoing(&self.head.headers), self.token_request(name)?);
        Ok(Planned { name, method, base, url, query, headers, token })
    }

    async fn carry_out(
        &self,
        mut planned: Planned<'_>,
        body: Incoming,
        entry: &mut AuditEntry,
    ) -> Answer {
        self.attribute(entry, planned.token.agent.as_deref());
        let judge = self.judge(&planned);
        let must_keep = matches!(&judge, Ok(Some(judge)) if judge.needs_body(&planned.outline()));
        let payload = Payload::read(body, must_keep).await?;
        let judge = judge?;
        let verdict = verdict(judge.as_ref(), &planned, &payload, entry)?;
        let (what, rule) = (format!("{} {}", planned.method, planned.name), verdict.rule.as_ref());
        let rule = rule.map(|rule| format!(" ({rule})")).unwrap_or_default();
        entry.detail = Some(format!("{what}{rule}"));
        if let Some(agent) = entry.agent.as_deref().filter(|_| !verdict.cancels.is_empty()) {
            self.daemon.approvals.cancel(
                agent,
                planned.name,
                &planned.cancellable(&verdict.cancels),
            );
        }
        let tools = judge.and_then(|judge| judge.tools()).filter(|_| verdict.lists_tools);
        if tools.is_some() {
            planned.headers.remove(ACCEPT_ENCODING);
        }
        if verdict.needs_approval {
            Box::pin(self.await_approval(&planned, &payload, verdict, entry)).await?;
        }
        let Planned { name, base, url, headers, token, .. } = planned;
        let call =
            Call { net: &self.daemon.net, method: &self.head.method, url: &url, headers, payload };
        let mut reply = call.send(token, &mut Audited(self, entry)).await?;
        entry.detail = Some(format!("{what} {}{rule}", reply.status().as_u16()));
        calls::rewrite_location(&mut reply, name, &base, &url);
        match tools {
            Some(tools) => Ok(calls::hide_tools(reply, tools).await?),
            None => Ok(reply),
        }
    }

    fn agent_of(&self, planned: &Planned<'_>) -> Result<Option<&Agent>> {
        self.allowed.agent(&self.config, planned.token.agent.as_deref())
    }

    fn judge<'a>(&'a self, planned: &Planned<'a>) -> Result<Option<Judge<'a>>> {
        Ok(self.agent_of(planned)?.and_then(|agent| judge_for(agent, planned.name)))
    }

    async fn await_approval(
        &self,
        planned: &Planned<'_>,
        payload: &Payload,
        verdict: Verdict,
        entry: &mut AuditEntry,
    ) -> Result<()> {
        // First, so that the person sees whose token it is, and is not asked in vain.
        self.obtain(&planned.token, Purpose::Api, entry).await?;
        let (account, cancellable) =
            (entry.account.clone(), planned.cancellable(&verdict.requests));
        let approval = self.describe(planned, payload, verdict, entry);
        let mut ticket = self.daemon.approvals.add(approval, cancellable)?;
        loop {
            let event = ticket.next().await?;
            let now = self.anew();
            self::verdict(now.judge(planned)?.as_ref(), planned, payload, entry)?;
            now.obtain(&planned.token, Purpose::Api, entry).await?;
            if entry.account != account || !self.sends_the_same(&now, planned)? {
                return Err(denied(
                    "the call's API, identity or account changed while it waited for approval",
                    "send it again",
                ));
            }
            if event == Event::Approved {
                return Ok(());
            }
        }
    }

    /// Whether `other`'s settings would send the call to the same place, as the same client.
    fn sends_the_same(&self, other: &Self, planned: &Planned<'_>) -> Result<bool> {
        let (ours, theirs) = (&self.config, &other.config);
        let agents = self.agent_of(planned)?.zip(other.agent_of(planned)?);
        Ok(ours.apis.get(planned.name) == theirs.apis.get(planned.name)
            && (&ours.cloud, &ours.tenant, &ours.login)
                == (&theirs.cloud, &theirs.tenant, &theirs.login)
            && agents.is_some_and(|(a, b)| {
                (&a.role, &a.login, &a.tenant) == (&b.role, &b.login, &b.tenant)
            }))
    }

    fn describe(
        &self,
        planned: &Planned<'_>,
        payload: &Payload,
        verdict: Verdict,
        entry: &AuditEntry,
    ) -> Approval {
        let account = entry.account.as_ref().map(|id| {
            self.daemon.store.read(|contents| {
                let sign_in = contents.sign_ins.iter().find(|sign_in| sign_in.account == *id);
                sign_in.map_or(id.to_string(), |sign_in| sign_in.username.clone())
            })
        });
        let headers = planned.headers.iter().map(|(name, value)| {
            let text = value.as_bytes().utf8_chunks();
            let text =
                text.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()));
            (name.to_string(), text.collect())
        });
        let bytes = payload.kept().map_or(&[][..], |bytes| bytes);
        let body = str::from_utf8(bytes).ok().map(str::to_owned);
        Approval {
            agent: entry.agent.clone().unwrap_or_default(),
            account,
            api: planned.name.into(),
            method: planned.method.into(),
            path: planned.outline().path.into(),
            url: planned.url.to_string(),
            tool: (!verdict.tools.is_empty()).then(|| verdict.tools.join(", ")),
            rule: verdict.rule.unwrap_or_default(),
            headers: headers.collect(),
            body_base64: body.is_none().then(|| jwt::to_base64(bytes)),
            body,
            ..Approval::default()
        }
    }

    pub(crate) fn api(&self, name: &str) -> Result<&Api, Refusal> {
        policy::api(&self.config, &self.allowed, name)
            .map_err(|error| Refusal::not_found(error.message, error.hint))
    }

    fn token_request(&self, api: &str) -> Result<TokenRequest> {
        let header = |name| {
            self.head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
        };
        let mut request = match header(TOKEN_HEADER) {
            Some(encoded) => http::parse_json(&jwt::from_base64(&encoded).unwrap_or_default())?,
            None => TokenRequest::default(),
        };
        request.agent = header(AGENT_HEADER).map(String::from).or(request.agent);
        request.api = Some(api.into());
        Ok(request)
    }
}

/// What the rules say, if there are any. `entry` learns what a denial was of.
fn verdict(
    judge: Option<&Judge<'_>>,
    planned: &Planned<'_>,
    payload: &Payload,
    entry: &mut AuditEntry,
) -> Result<Verdict> {
    let Some(judge) = judge else { return Ok(Verdict::default()) };
    let call = planned.outline();
    judge.judge(&call, payload.kept().map(|body| &body[..])).map_err(|denial| {
        let what = [
            call.method,
            planned.name,
            &excerpt(call.path, 200),
            &denial.subject.unwrap_or_default(),
        ]
        .join(" ");
        entry.detail = Some(what.split_whitespace().collect::<Vec<_>>().join(" "));
        *denial.error
    })
}
