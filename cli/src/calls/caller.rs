//! Sends a call through the daemon, and follows its redirects.

use std::rc::Rc;

use entraclaw_client::AsyncClient;
use entraclaw_common::errors::{ErrorKind, bad_request, internal};
use entraclaw_common::http::{self, AGENT_HEADER, Body, ERROR_HEADER};
use entraclaw_common::wire::calls::{DOWNLOAD, Download, URL_HEADER};
use hyper::header::{HeaderMap, LOCATION};
use hyper::{Method, Request, StatusCode};
use tokio::runtime::Runtime;

use super::payload::Payload;
use super::reply::ApiReply;
use super::target::{Target, is_url};
use crate::daemon::session;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

const MAX_REDIRECTS: usize = 10;

pub(crate) struct ApiRequest {
    pub(crate) method: Method,
    pub(crate) target: Target,
    pub(crate) headers: HeaderMap,
    pub(crate) payload: Payload,
}

impl ApiRequest {
    /// Makes it a GET, with no body and none of the headers that described one.
    pub(super) fn drop_body(&mut self) {
        let names = self.headers.keys().filter(|name| name.as_str().starts_with("content-"));
        for name in names.cloned().collect::<Vec<_>>() {
            self.headers.remove(name);
        }
        self.method = Method::GET;
        self.payload = Payload::default();
    }

    fn request(&self, route: &str) -> Result<Request<Body>> {
        let mut request = Request::builder().method(&self.method);
        if let Some(headers) = request.headers_mut() {
            headers.clone_from(&self.headers);
            headers.remove(URL_HEADER);
        }
        let request = match &self.target {
            Target::Below(rest) => request.uri(format!("{route}{rest}")),
            Target::Url(url) => request.uri(route).header(URL_HEADER, url),
        };
        Ok(request.body(self.payload.body()).map_err(|error| {
            bad_request(format!("the request is not valid: {error}"), "check the path")
        })?)
    }
}

pub(crate) struct Caller {
    client: AsyncClient,
    runtime: Rc<Runtime>,
    /// The daemon's route to the API.
    route: String,
    pub(crate) follows_redirects: bool,
    pub(crate) prints_heads: bool,
}

impl Caller {
    pub(crate) fn new(api: &str) -> Result<Self> {
        Ok(Self {
            client: AsyncClient::new()?,
            runtime: session::runtime()?.into(),
            route: format!("/v1/apis/{api}"),
            follows_redirects: false,
            prints_heads: false,
        })
    }

    /// The last reply. `call` is left as the last that was made inside the API.
    pub(crate) fn send(&self, call: &mut ApiRequest) -> Result<ApiReply> {
        let sent = self.exchange(call.request(&self.route)?);
        let mut reply = sent.or_else(|failure| {
            call.payload.check_whole()?;
            Err::<_, Failure>(failure)
        })?;
        let mut has_left = false;
        let mut hops = 0..MAX_REDIRECTS;
        while let Some(location) = redirect(&reply) {
            // A stranger's redirect must never bring a call with the token.
            let inside = Target::of_redirect(&self.route, &location).filter(|_| !has_left);
            let address = inside.as_ref().map_or(&*location, Target::as_str).to_owned();
            if becomes_get(reply.head.status, &call.method) && self.follows_redirects {
                call.drop_body();
            }
            let next = match inside {
                _ if !self.follows_redirects => Err("--location would follow it".into()),
                _ if hops.next().is_none() => {
                    Err(format!("{MAX_REDIRECTS} redirects are the limit"))
                }
                Some(target) => {
                    call.target = target;
                    Ok(self.exchange(call.request(&self.route)?)?)
                }
                None if call.method != Method::GET => {
                    Err(format!("only a GET may leave the API, and this is a {}", call.method))
                }
                None if !is_url(&location) => Err("it is outside the API, and not HTTPS".into()),
                None => {
                    has_left = true;
                    self.download(location, &call.headers)?
                }
            };
            match next {
                Ok(next) => {
                    reply = next;
                    reply.is_outside = has_left;
                }
                Err(why) => {
                    reply.unfollowed = Some(format!("It redirects to {address} ({why})"));
                    break;
                }
            }
        }
        Ok(reply)
    }

    /// The daemon fetches it, since it has the TLS, the roots and the proxy. The inner error is why
    /// it will not.
    fn download(&self, url: String, headers: &HeaderMap) -> Result<Result<ApiReply, String>> {
        let body = serde_json::to_vec(&Download { url }).unwrap_or_default();
        let agent = headers.get(AGENT_HEADER).into_iter();
        let request = agent.fold(Request::post(DOWNLOAD.path()), |request, agent| {
            request.header(AGENT_HEADER, agent)
        });
        let request = request.body(http::full(body));
        match self.exchange(request.map_err(|error| internal(error.to_string()))?) {
            Err(Failure { error: Some(error), .. }) if error.kind == ErrorKind::Denied => {
                Ok(Err("behind a gateway, --location never leaves the API, except for a host in `allow_hosts`".into()))
            }
            Err(Failure { error: Some(error), .. }) if error.kind == ErrorKind::BadRequest => {
                Ok(Err(error.message))
            }
            reply => reply.map(Ok),
        }
    }

    fn exchange(&self, request: Request<Body>) -> Result<ApiReply> {
        let reply = self.runtime.block_on(self.client.stream(request))?;
        let mut reply = ApiReply::new(reply, self.runtime.clone());
        if reply.head.headers.contains_key(ERROR_HEADER) {
            return Err(http::read_error(&reply.beginning()).into());
        }
        if self.prints_heads {
            output::write(reply.head_text().as_bytes())?;
        }
        Ok(reply)
    }
}

fn redirect(reply: &ApiReply) -> Option<String> {
    let redirects = matches!(reply.head.status.as_u16(), 301..=303 | 307 | 308);
    reply.header(LOCATION).filter(|_| redirects).map(str::to_owned)
}

/// As browsers have it.
fn becomes_get(status: StatusCode, method: &Method) -> bool {
    match status.as_u16() {
        301 | 302 => method == Method::POST,
        303 => method != Method::HEAD,
        _ => false,
    }
}
