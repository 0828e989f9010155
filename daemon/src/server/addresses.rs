//! Notes the addresses that Graph gives for an upload or a copy, so that the agent who asked can
//! reach them even from behind a gateway.

use std::sync::Arc;

use entraclaw_common::errors::{Result, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_common::wire::calls::{UPLOAD_HEADER, UploadSession};
use entraclaw_rules::{Dialect, tunnel};
use hyper::header::LOCATION;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use url::Url;

use super::download::safe_url;
use crate::calls::{self, Call, Payload};
use crate::state::given_addresses::Use;
use crate::state::{Answer, Context};

/// What the address is for that a call of `target` brings. The reply to any other call, or from an
/// API that is not Graph, could repeat an address that the agent wrote itself.
pub(super) fn brought_by(head: &Parts, target: &str, dialect: Dialect) -> Option<Use> {
    if dialect == Dialect::Unknown
        || tunnel::meant(&head.method, &head.headers).ok()? != Method::POST
    {
        return None;
    }
    let path = target.split(['?', '#']).next()?;
    let action = path.rsplit('/').next()?.to_ascii_lowercase();
    match action.trim_start_matches("microsoft.graph.") {
        "createuploadsession" if head.headers.contains_key(UPLOAD_HEADER) => Some(Use::Upload),
        "copy" => Some(Use::Monitor),
        _ => None,
    }
}

impl Context<'_> {
    /// Runs `call` on the API at `base`, and notes the address in its reply.
    pub(super) async fn call_for_address(
        &self,
        purpose: Use,
        base: &Url,
        call: Call<'_>,
        body: &mut Payload,
    ) -> Answer {
        let agent = call.token.agent.clone();
        let mut reply = calls::run(self, call, body).await.0?;
        let address = match purpose {
            Use::Upload if reply.status().is_success() => upload_url(&mut reply).await?,
            Use::Monitor if reply.status() == StatusCode::ACCEPTED => {
                reply.headers().get(LOCATION).and_then(|url| url.to_str().ok()).map(From::from)
            }
            _ => None,
        };
        // An API that is called by HTTPS cannot send us to a plain port of this machine.
        let url = address.and_then(|address| safe_url(&address).ok());
        let url = url.filter(|url| url.scheme() == "https" || base.scheme() == "http");
        if let (Some(url), Ok(agent)) = (url, self.agent(agent.as_deref())) {
            let check = Arc::new(self.nothing_is_taken(agent));
            self.daemon.given_addresses.add(agent.map(|agent| &*agent.name), purpose, url, check);
        }
        Ok(reply)
    }
}

async fn upload_url(reply: &mut Reply) -> Result<Option<String>> {
    let body = std::mem::replace(reply.body_mut(), http::full(""));
    let body = http::read_body(body).await.map_err(|_| {
        let message = "the API opened an upload session, but its reply is too long or broke off";
        unavailable(message, "upload again")
    })?;
    let session = http::parse_json::<UploadSession>(&body).ok();
    *reply.body_mut() = http::full(body);
    Ok(session.map(|session| session.upload_url))
}
