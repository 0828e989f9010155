//! Sends a call through the daemon, and follows its redirects.

use std::cell::OnceCell;
use std::rc::Rc;

use entraclaw_client::AsyncClient;
use entraclaw_common::errors::{ErrorKind, bad_request, internal};
use entraclaw_common::http::{self, AGENT_HEADER, Body, ERROR_HEADER, MAY_HAVE_RUN};
use entraclaw_common::wire::calls::{API_URL, ApiUrl, DOWNLOAD, Download, URL_HEADER};
use entraclaw_rules::Effects;
use hyper::header::{HeaderMap, LOCATION};
use hyper::http::request::Builder;
use hyper::{Method, Request, StatusCode};
use tokio::runtime::Runtime;
use url::Url;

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
        self.drop_headers("content-");
        self.drop_headers("x-http-method");
        self.drop_headers("x-method-override");
        self.method = Method::GET;
        self.payload = Payload::default();
    }

    pub(super) fn drop_headers(&mut self, prefix: &str) {
        let names = self.headers.keys().filter(|name| name.as_str().starts_with(prefix));
        for name in names.cloned().collect::<Vec<_>>() {
            self.headers.remove(name);
        }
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
    pub(super) api: String,
    base: OnceCell<Url>,
    /// The daemon's route to the API.
    route: String,
    pub(crate) follows_redirects: bool,
    pub(crate) prints_heads: bool,
    /// Whether it waits when the daemon itself throttles a call, as for an agent's `limits`.
    pub(super) waits_for_limits: bool,
}

impl Caller {
    pub(crate) fn new(api: &str) -> Result<Self> {
        Ok(Self {
            client: AsyncClient::new()?,
            runtime: session::runtime()?.into(),
            api: api.into(),
            base: OnceCell::new(),
            route: format!("/v1/apis/{api}"),
            follows_redirects: false,
            prints_heads: false,
            waits_for_limits: false,
        })
    }

    /// The API's own URL, which only the daemon knows. It is asked for as the agent of `call`.
    pub(super) fn base(&self, call: &ApiRequest) -> Result<&Url> {
        if let Some(base) = self.base.get() {
            return Ok(base);
        }
        let request = private_request(Method::GET, &API_URL.of(&self.api).path(), &call.headers);
        let mut reply = self.exchange_quietly(built(request, http::full(""))?)?;
        let ApiUrl { url } = http::parse_json(&reply.beginning())?;
        let base = Url::parse(&url).map_err(|error| internal(error.to_string()))?;
        Ok(self.base.get_or_init(|| base))
    }

    /// The last reply. `call` is left as the last that was made inside the API.
    pub(crate) fn send(&self, call: &mut ApiRequest) -> Result<ApiReply> {
        let sent = self.exchange(call.request(&self.route)?);
        let reply = sent.or_else(|failure| {
            call.payload.check_whole()?;
            Err::<_, Failure>(failure)
        })?;
        let is_of_change = reply.is_of_change;
        let mut last =
            self.follow(reply, call).map_err(|failure| may_have_run(failure, is_of_change))?;
        last.is_of_change = is_of_change;
        Ok(last)
    }

    fn follow(&self, mut reply: ApiReply, call: &mut ApiRequest) -> Result<ApiReply> {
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
                    self.download(&location, &call.headers)?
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

    /// A GET with no token. The daemon makes it, since it has the TLS, the roots and the proxy.
    pub(super) fn get_outside(&self, url: &str, headers: &HeaderMap) -> Result<ApiReply> {
        let body = serde_json::to_vec(&Download { url: url.into() }).unwrap_or_default();
        let request = private_request(Method::POST, &DOWNLOAD.path(), headers);
        self.exchange_built(request, http::full(body))
    }

    /// The inner error is why the daemon will not follow a redirect to `url`.
    fn download(&self, url: &str, headers: &HeaderMap) -> Result<Result<ApiReply, String>> {
        match self.get_outside(url, headers) {
            Err(Failure { error: Some(error), .. }) if error.kind == ErrorKind::Denied => {
                Ok(Err("behind a gateway, --location never leaves the API, except for a host in `allow_hosts`".into()))
            }
            Err(Failure { error: Some(error), .. }) if error.kind == ErrorKind::BadRequest => {
                Ok(Err(error.message))
            }
            reply => reply.map(Ok),
        }
    }

    pub(super) fn exchange_built(&self, request: Builder, body: Body) -> Result<ApiReply> {
        self.exchange(built(request, body)?)
    }

    fn exchange(&self, request: Request<Body>) -> Result<ApiReply> {
        let reply = self.exchange_quietly(request)?;
        if self.prints_heads {
            output::write(reply.head_text().as_bytes())?;
        }
        Ok(reply)
    }

    fn exchange_quietly(&self, request: Request<Body>) -> Result<ApiReply> {
        let is_change = Effects::is_change(request.method().as_str())
            && request.uri().path().starts_with(&self.route);
        let reply = self.runtime.block_on(self.client.stream(request)).map_err(|error| {
            let was_sent = error.kind().is_none() && !error.is_not_running();
            may_have_run(error.into(), is_change && was_sent)
        })?;
        let mut reply = ApiReply::new(reply, self.runtime.clone());
        reply.is_of_change = is_change;
        if reply.head.headers.contains_key(ERROR_HEADER) {
            return Err(http::read_error(&reply.beginning()).into());
        }
        Ok(reply)
    }
}

/// A request for the daemon itself, with only the agent's name out of a call's `headers`.
pub(super) fn private_request(method: Method, path: &str, headers: &HeaderMap) -> Builder {
    let request = Request::builder().method(method).uri(path);
    match headers.get(AGENT_HEADER) {
        Some(agent) => request.header(AGENT_HEADER, agent),
        None => request,
    }
}

fn may_have_run(mut failure: Failure, is_so: bool) -> Failure {
    if let Some(error) = &mut failure.error
        && is_so
        && !error.message.contains(MAY_HAVE_RUN)
    {
        error.message += MAY_HAVE_RUN;
    }
    failure
}

fn built(request: Builder, body: Body) -> Result<Request<Body>> {
    Ok(request.body(body).map_err(|error| internal(error.to_string()))?)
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
