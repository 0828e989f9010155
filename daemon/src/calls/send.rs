//! Sends a call, and once more with a new token if the API turns the first down. A read whose
//! connection breaks goes once more too.

use std::sync::Arc;

use entraclaw_common::errors::{Result, internal, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::Effects;
use hyper::header::{CONTENT_LENGTH, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, StatusCode};
use tokio::time::timeout;

use super::authorise::{self, Credential};
use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use super::secrets::Secrets;
use super::watch::Watch;
use crate::broker::Token;
use crate::net::{is_unsent, unanswered, unreachable};
use crate::oauth::claims::Challenge;
use crate::runtime::workers::to_its_end;
use crate::state::cookies::{Cookies, Owner};
use crate::state::item_locks::{Hold, MAX_HOLD};
use crate::state::open_calls::Lease;
use crate::state::{Context, Daemon};

pub(super) struct Outgoing<'a> {
    call: &'a Resolved,
    headers: HeaderMap,
    body: &'a mut Payload,
    watch: &'a Watch,
    /// Kept until the API has answered, even if the caller hangs up.
    pub(super) hold: Option<Arc<Hold>>,
    /// What the person has approved is sent once, whatever the answer.
    pub(super) may_repeat: bool,
    pub(super) secrets: Secrets,
}

impl<'a> Outgoing<'a> {
    pub(super) fn new(
        call: &'a Resolved,
        headers: HeaderMap,
        body: &'a mut Payload,
        watch: &'a Watch,
    ) -> Self {
        Self {
            call,
            headers,
            body,
            watch,
            hold: None,
            may_repeat: true,
            secrets: Secrets::default(),
        }
    }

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
        // Boxed, since it is rare, and every open call would keep room for it.
        Box::pin(self.send_again(context, token, reply, record)).await
    }

    async fn send_again(
        &mut self,
        context: &Context<'_>,
        token: Arc<Token>,
        reply: Reply,
        record: &mut Record<'_>,
    ) -> Result<Reply> {
        // The API has turned it away unrun.
        record.is_sent = false;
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
        let owner = Owner {
            agent: self.call.token.agent.clone(),
            account: record.entry.account.clone(),
            api: self.call.api.clone(),
            base: self.call.base.clone(),
            client: self.call.sender(&context.config),
        };
        let mut client = net.client(url).await?;
        // A server may close a kept connection just as it is used, and a read does no harm twice.
        let mut may_resend =
            self.may_repeat && !Effects::is_change(method.as_str()) && self.body.kept().is_some();
        let response = loop {
            let sending = self.request(&client, cookies, &owner, credential)?.send();
            // A read that the daemon makes on the way to a change is not that change.
            record.is_sent = method.as_str() == record.call.method;
            let sent = match self.hold.clone() {
                None => sending.await,
                Some(hold) => Box::pin(see_out(sending, hold, self.watch.lease.clone())).await?,
            };
            match sent {
                Ok(response) => break response,
                Err(error) if is_unsent(&error) => {
                    record.is_sent = false;
                    return Err(unreachable(url, &error));
                }
                Err(_) if may_resend => may_resend = false,
                Err(error) => return Err(unanswered(url, &error)),
            }
            client = Box::pin(net.unpooled(url)).await?;
        };
        let mut reply = hyper::Response::from(response);
        self.secrets.cookies.extend(cookies.take_from(reply.headers(), &owner, url));
        *reply.version_mut() = hyper::Version::HTTP_11;
        Ok(reply.map(http::streamed))
    }

    fn request(
        &mut self,
        client: &reqwest::Client,
        cookies: &Cookies,
        owner: &Owner,
        credential: &Credential,
    ) -> Result<reqwest::RequestBuilder> {
        let Resolved { method, url, .. } = self.call;
        let mut headers = self.headers.clone();
        // Graph answers 411 to a POST that does not say that it is empty.
        if let Some(body) = self.body.kept().filter(|_| Effects::is_change(method.as_str())) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        headers.extend([credential.header()?]);
        self.secrets.cookies.extend(cookies.add_to(&mut headers, owner, url));
        self.secrets.credentials.push(credential.expose().into());
        let body = self.body.take(&self.watch.lease).ok_or_else(|| internal("the body is gone"))?;
        let sent_as = if self.call.is_tunnelled { Method::POST } else { method.clone() };
        Ok(client.request(sent_as, url.clone()).headers(headers).body(body))
    }
}

/// Graph goes on with a change whose caller has gone, so `hold` is kept until it has answered.
async fn see_out<T: Send + 'static>(
    sending: impl Future<Output = T> + Send + 'static,
    hold: Arc<Hold>,
    lease: Lease,
) -> Result<T> {
    let sent = async move { (lease.run(timeout(MAX_HOLD, sending)).await, hold).0 };
    let sent = to_its_end(sent).await.ok_or_else(|| internal("a call ended in a panic"))??;
    sent.map_err(|_| unavailable("Graph did not answer in time", "try again"))
}
