//! `/v1/apis/{name}/{path}`: turns a request into a call.

use entraclaw_common::errors::bad_request;
use entraclaw_common::http::{self, AGENT_HEADER, Refusal};
use entraclaw_common::jwt;
use entraclaw_common::wire::calls::{ApiUrl, TOKEN_HEADER, URL_HEADER};
use entraclaw_proto::TokenRequest;
use hyper::http::request::Parts;
use url::Position;

use super::addresses;
use crate::calls::{self, Call, Payload, Target};
use crate::state::{Answer, Context};

impl Context<'_> {
    pub(super) async fn call(&self, route: &str, head: &Parts, body: &mut Payload) -> Answer {
        let (api, path) = route.split_at(route.find('/').unwrap_or(route.len()));
        let settings = self.api(api)?;
        let base = &settings.url;
        let header = |name| Some(String::from_utf8_lossy(head.headers.get(name)?.as_bytes()));
        let url = header(URL_HEADER);
        let target = match (&url, head.uri.query()) {
            (None, query) => Target::Below { path, query },
            (Some(url), None) if path.is_empty() => Target::Url(url),
            _ => Err(bad_request("this call has both a path and a whole URL", "give one"))?,
        };
        let mut token = match header(TOKEN_HEADER) {
            Some(encoded) => http::parse_json(&jwt::from_base64(&encoded).unwrap_or_default())?,
            None => TokenRequest::default(),
        };
        token.agent = header(AGENT_HEADER).map(String::from).or(token.agent);
        let call = Call { api, method: &head.method, target, headers: &head.headers, token };
        let dialect = self.config.dialect(settings);
        if let Some(purpose) = addresses::brought_by(head, url.as_deref().unwrap_or(path), dialect)
        {
            return Box::pin(self.call_for_address(purpose, base, call, body)).await;
        }
        calls::run(self, call, body).await.0
    }

    /// The query is left out, since it may hold a key.
    pub(super) fn api_url(&self, api: &str, agent: Option<&str>) -> Result<ApiUrl, Refusal> {
        self.agent(agent)?;
        Ok(ApiUrl { url: self.api(api)?.url[..Position::AfterPath].into() })
    }
}
