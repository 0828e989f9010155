//! From a call as it was made to the one that is judged, shown and sent.

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::http::Refusal;
use entraclaw_common::text::excerpt;
use entraclaw_proto::TokenRequest;
use entraclaw_rules::address::{below, inside, path_within};
use entraclaw_rules::{Judge, METHODS, Outline, Verdict};
use hyper::{HeaderMap, Method};
use url::Url;

use super::headers;
use super::payload::Payload;
use super::record::Record;
use crate::config::Agent;
use crate::state::Context;

/// A call as its caller made it.
pub(crate) struct Call<'a> {
    pub(crate) api: &'a str,
    pub(crate) method: &'a Method,
    pub(crate) target: Target<'a>,
    pub(crate) headers: &'a HeaderMap,
    /// Whose token it asks to be sent with.
    pub(crate) token: TokenRequest,
}

pub(crate) enum Target<'a> {
    Below { path: &'a str, query: Option<&'a str> },
    Url(&'a str),
}

/// A call as it will be sent, apart from its body and its token.
pub(super) struct Resolved<'a> {
    pub(super) api: &'a str,
    pub(super) method: &'a Method,
    pub(super) base: Url,
    pub(super) url: Url,
    /// The caller's part of the URL's query.
    query: String,
    pub(super) headers: HeaderMap,
    pub(super) token: TokenRequest,
}

pub(super) fn resolve<'a>(context: &Context<'_>, call: Call<'a>) -> Result<Resolved<'a>, Refusal> {
    let Call { api, method, target, headers, mut token } = call;
    let base = context.api(api)?.url.clone();
    if !METHODS.contains(&method.as_str()) {
        Err(denied("this method is never passed on", format!("use one of {}", METHODS.join(" "))))?;
    }
    let (url, has_query) = match target {
        Target::Below { path, query } => (below(&base, path, query)?, query.is_some()),
        Target::Url(url) => (inside(&base, url)?, url.contains('?')),
    };
    // As the URL has it, since parsing drops tabs and the like.
    let query = url.query().filter(|query| has_query && Some(*query) != base.query());
    let query = query.unwrap_or_default().into();
    token.api = Some(api.into());
    Ok(Resolved { api, method, base, url, query, headers: headers::outgoing(headers), token })
}

impl<'a> Resolved<'a> {
    pub(super) fn outline(&self) -> Outline<'_> {
        Outline {
            method: self.method.as_str(),
            base: self.base.path(),
            path: path_within(&self.base, &self.url).unwrap_or(self.url.path()),
            query: &self.query,
            headers: &self.headers,
        }
    }

    pub(super) fn agent<'c>(&self, context: &'c Context<'_>) -> Result<Option<&'c Agent>> {
        context.allowed.agent(&context.config, self.token.agent.as_deref())
    }

    /// `None` if the caller has no rules, and so may make any call.
    pub(super) fn judge(&self, context: &'a Context<'_>) -> Result<Option<Judge<'a>>> {
        let agent = self.agent(context)?;
        Ok(agent.and_then(|agent| {
            Some(Judge::new(&agent.name, self.api, agent.rules.as_ref()?.get(self.api)))
        }))
    }

    /// What the rules in `context` say. `record` learns the rule, or what was denied.
    pub(super) fn verdict(
        &self,
        context: &Context<'_>,
        body: &Payload,
        record: &mut Record<'_>,
    ) -> Result<Verdict> {
        let Some(judge) = self.judge(context)? else { return Ok(Verdict::default()) };
        let call = self.outline();
        let verdict = judge.judge(&call, body.kept().map(|body| &body[..])).map_err(|denial| {
            let what =
                format!("{} {}", excerpt(call.path, 200), denial.subject.unwrap_or_default());
            record.denied = Some(what.trim().into());
            *denial.error
        })?;
        record.rule.clone_from(&verdict.rule);
        Ok(verdict)
    }
}
