//! Sends a call, and once more with a new token if the API turns the first down.

use std::sync::Arc;

use entraclaw_common::errors::{Result, internal};
use entraclaw_common::http::{self, Reply};
use entraclaw_proto::TokenRequest;
use hyper::header::{AUTHORIZATION, CONTENT_LENGTH, HeaderValue, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, StatusCode};
use url::Url;

use super::headers;
use super::payload::Payload;
use crate::broker::Token;
use crate::net::{Net, unreachable};
use crate::oauth::claims::Challenge;

pub(crate) trait Tokens {
    fn get(&mut self, request: &TokenRequest) -> impl Future<Output = Result<Arc<Token>>> + Send;
}

pub(crate) struct Call<'a> {
    pub(crate) net: &'a Net,
    pub(crate) method: &'a Method,
    pub(crate) url: &'a Url,
    pub(crate) headers: HeaderMap,
    pub(crate) payload: Payload,
}

impl Call<'_> {
    pub(crate) async fn send(
        mut self,
        mut request: TokenRequest,
        tokens: &mut impl Tokens,
    ) -> Result<Reply> {
        let (token, body) = (tokens.get(&request).await?, self.payload.take());
        let reply = self.forward(&token, body.ok_or_else(|| internal("the body is gone"))?).await?;
        if reply.status() != StatusCode::UNAUTHORIZED {
            return Ok(reply);
        }
        let challenges = reply
            .headers()
            .get_all(WWW_AUTHENTICATE)
            .iter()
            .filter_map(|value| value.to_str().ok());
        let mut challenges =
            challenges.filter(|text| matches!(Challenge::parse(Some(text)), Ok((Some(_), _))));
        (request.claims, request.force_refresh) = (challenges.next().map(str::to_owned), false);
        // Without a challenge, another caller's renewal may already have replaced the token.
        let mut renewed = tokens.get(&request).await?;
        if Arc::ptr_eq(&renewed, &token) && request.claims.is_none() {
            renewed = tokens.get(&request.force_refresh(true)).await?;
        }
        match self.payload.take().filter(|_| !Arc::ptr_eq(&renewed, &token)) {
            Some(body) => self.forward(&renewed, body).await,
            None => Ok(reply),
        }
    }

    async fn forward(&self, token: &Token, body: reqwest::Body) -> Result<Reply> {
        let (url, mut headers) = (self.url, self.headers.clone());
        // Graph answers 411 to a POST that does not say that it is empty.
        let takes_body = ![Method::GET, Method::HEAD, Method::OPTIONS].contains(self.method);
        if let Some(body) = self.payload.kept().filter(|_| takes_body) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        let bearer = HeaderValue::try_from(format!("Bearer {}", token.expose()));
        let mut bearer = bearer.map_err(|_| internal("the token does not fit in a header"))?;
        bearer.set_sensitive(true);
        headers.insert(AUTHORIZATION, bearer);
        let client = self.net.client(url).await?;
        let sent =
            client.request(self.method.clone(), url.clone()).headers(headers).body(body).send();
        let mut reply =
            hyper::Response::from(sent.await.map_err(|error| unreachable(url, &error))?);
        headers::incoming(reply.headers_mut());
        *reply.version_mut() = hyper::Version::HTTP_11;
        Ok(reply.map(http::streamed))
    }
}
