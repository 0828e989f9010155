//! Sends a call, and once more with a new token if the API turns the first down.

use std::sync::Arc;

use entraclaw_common::errors::{Result, internal};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::Effects;
use hyper::header::{CONTENT_LENGTH, WWW_AUTHENTICATE};
use hyper::{HeaderMap, StatusCode};

use super::authorise::{self, Credential};
use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use super::secrets::Secrets;
use super::watch::Watch;
use crate::net::unreachable;
use crate::oauth::claims::Challenge;
use crate::state::cookies::Owner;
use crate::state::{Context, Daemon};

pub(super) struct Outgoing<'a> {
    pub(super) call: &'a Resolved,
    pub(super) headers: HeaderMap,
    pub(super) body: &'a mut Payload,
    pub(super) watch: &'a Watch,
    /// What the person has approved is sent once, whatever the answer.
    pub(super) may_repeat: bool,
    pub(super) secrets: Secrets,
}

impl Outgoing<'_> {
    pub(super) async fn send(
        &mut self,
        context: &Context<'_>,
        credential: Credential,
        record: &mut Record<'_>,
    ) -> Result<Reply> {
        let reply = self.send_once(context, &credential, record).await?;
        let (Credential::Token(token), StatusCode::UNAUTHORIZED) = (credential, reply.status())
        else {
            return Ok(reply);
        };
        let mut request = self.call.token.clone().force_refresh(false);
        let challenges = reply.headers().get_all(WWW_AUTHENTICATE).iter();
        let mut challenges = challenges.filter_map(|value| value.to_str().ok());
        let challenge =
            challenges.find(|text| matches!(Challenge::parse(Some(text)), Ok((Some(_), _))));
        request.claims = challenge.map(str::to_owned);
        // Without a challenge, another caller's renewal may already have replaced the token.
        let mut renewed = authorise::token(context, &request, self.watch, record).await?;
        if Arc::ptr_eq(&renewed, &token) && request.claims.is_none() {
            renewed =
                authorise::token(context, &request.force_refresh(true), self.watch, record).await?;
        }
        if Arc::ptr_eq(&renewed, &token) || self.body.kept().is_none() || !self.may_repeat {
            return Ok(reply);
        }
        self.send_once(context, &Credential::Token(renewed), record).await
    }

    async fn send_once(
        &mut self,
        context: &Context<'_>,
        credential: &Credential,
        record: &mut Record<'_>,
    ) -> Result<Reply> {
        let Resolved { method, url, .. } = self.call;
        let Daemon { net, cookies, .. } = context.daemon;
        let mut headers = self.headers.clone();
        // Graph answers 411 to a POST that does not say that it is empty.
        if let Some(body) = self.body.kept().filter(|_| Effects::is_change(method.as_str())) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        headers.extend([credential.header()?]);
        let owner = Owner {
            agent: self.call.token.agent.clone(),
            account: record.entry.account.clone(),
            api: self.call.api.clone(),
            base: self.call.base.clone(),
            client: self.call.sender(&context.config),
        };
        self.secrets.cookies.extend(cookies.add_to(&mut headers, &owner, url));
        self.secrets.credentials.push(credential.expose().into());
        let body = self.body.take(&self.watch.lease).ok_or_else(|| internal("the body is gone"))?;
        let request = net.client(url).await?.request(method.clone(), url.clone());
        record.is_sent = true;
        let sent = request.headers(headers).body(body).send().await;
        let mut reply = hyper::Response::from(sent.map_err(|error| unreachable(url, &error))?);
        self.secrets.cookies.extend(cookies.take_from(reply.headers(), &owner, url));
        *reply.version_mut() = hyper::Version::HTTP_11;
        Ok(reply.map(http::streamed))
    }
}
