//! Sends a call, and once more with a new token if the API turns the first down.

use std::sync::Arc;

use entraclaw_common::errors::{Result, internal};
use entraclaw_common::http::{self, Reply};
use entraclaw_proto::TokenRequest;
use hyper::header::{AUTHORIZATION, CONTENT_LENGTH, HeaderValue, WWW_AUTHENTICATE};
use hyper::{Method, StatusCode};

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use crate::broker::Token;
use crate::net::{Net, unreachable};
use crate::oauth::claims::Challenge;
use crate::policy::Purpose;
use crate::state::Context;

/// A token for the call. It passes policy, and tells `record` whose it is.
pub(super) async fn authorise(
    context: &Context<'_>,
    request: &TokenRequest,
    record: &mut Record<'_>,
) -> Result<Arc<Token>> {
    Ok(context.obtain(request, Purpose::Api, &mut record.entry).await?.token)
}

pub(super) async fn send(
    context: &Context<'_>,
    call: &Resolved<'_>,
    body: &mut Payload,
    token: Arc<Token>,
    record: &mut Record<'_>,
) -> Result<Reply> {
    let reply = send_once(&context.daemon.net, call, body, &token).await?;
    if reply.status() != StatusCode::UNAUTHORIZED {
        return Ok(reply);
    }
    let mut request = call.token.clone().force_refresh(false);
    let challenges = reply.headers().get_all(WWW_AUTHENTICATE).iter();
    let mut challenges = challenges.filter_map(|value| value.to_str().ok());
    let challenge =
        challenges.find(|text| matches!(Challenge::parse(Some(text)), Ok((Some(_), _))));
    request.claims = challenge.map(str::to_owned);
    // Without a challenge, another caller's renewal may already have replaced the token.
    let mut renewed = authorise(context, &request, record).await?;
    if Arc::ptr_eq(&renewed, &token) && request.claims.is_none() {
        renewed = authorise(context, &request.force_refresh(true), record).await?;
    }
    if Arc::ptr_eq(&renewed, &token) || body.kept().is_none() {
        return Ok(reply);
    }
    send_once(&context.daemon.net, call, body, &renewed).await
}

async fn send_once(
    net: &Net,
    call: &Resolved<'_>,
    body: &mut Payload,
    token: &Token,
) -> Result<Reply> {
    let mut headers = call.headers.clone();
    // Graph answers 411 to a POST that does not say that it is empty.
    let takes_body = ![Method::GET, Method::HEAD, Method::OPTIONS].contains(call.method);
    if let Some(body) = body.kept().filter(|_| takes_body) {
        headers.insert(CONTENT_LENGTH, body.len().into());
    }
    let bearer = HeaderValue::try_from(format!("Bearer {}", token.expose()));
    let mut bearer = bearer.map_err(|_| internal("the token does not fit in a header"))?;
    bearer.set_sensitive(true);
    headers.insert(AUTHORIZATION, bearer);
    let body = body.take().ok_or_else(|| internal("the body is gone"))?;
    let request = net.client(&call.url).await?.request(call.method.clone(), call.url.clone());
    let sent = request.headers(headers).body(body).send().await;
    let mut reply = hyper::Response::from(sent.map_err(|error| unreachable(&call.url, &error))?);
    *reply.version_mut() = hyper::Version::HTTP_11;
    Ok(reply.map(http::streamed))
}
