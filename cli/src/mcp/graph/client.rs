//! A tool's calls to Graph, through the daemon. None is ever sent twice.

use entraclaw_common::errors::{
    Error, ErrorKind, Result, bad_request, denied, internal, invalid_token, throttled, unavailable,
};
use entraclaw_common::http::{self, ERROR_HEADER};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::approvals::WAIT_HEADER;
use entraclaw_common::wire::calls::{DOWNLOAD, Download, HINT_HEADER, URL_HEADER};
use entraclaw_common::wire::graph_tools::path_below;
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderMap, HeaderName, LOCATION, RETRY_AFTER};
use hyper::{Method, Request, StatusCode};
use serde_json::Value;

use super::{download_addresses, text};
use crate::mcp::link::Link;

/// The most of a reply that is read as JSON.
pub(super) const MAX_REPLY: usize = 32 << 20;
const MAX_ERROR: usize = 256 << 10;
const MAX_REDIRECTS: usize = 5;
const CHECK_FIRST: &str = "the change may have been made, so check that before you try again";

pub(super) struct Graph<'a> {
    pub(super) link: &'a Link,
    /// The API's URL.
    pub(super) url: String,
    pub(super) wait_name: Option<&'a str>,
}

pub(super) struct GraphReply {
    pub(super) status: StatusCode,
    headers: HeaderMap,
    pub(super) body: Vec<u8>,
    /// False if the body went on past what was read.
    pub(super) is_whole: bool,
}

impl Graph<'_> {
    /// `target` is a path that begins with Graph's version, or a link that Graph gave.
    pub(super) async fn get(&self, target: &str) -> Result<Value> {
        let reply = self.send(Method::GET, target, None, MAX_REPLY).await?.success()?;
        reply.json().filter(Value::is_object).ok_or_else(|| match reply.is_whole {
            true => unavailable("Graph's reply is not the JSON that was asked for", "try again"),
            false => bad_request("Graph's reply is over 32 MiB", "ask the user to open the item"),
        })
    }

    /// What Graph answered, which may be nothing.
    pub(super) async fn post(&self, path: &str, body: Option<&Value>) -> Result<Value> {
        let reply = self.send(Method::POST, path, body, MAX_REPLY).await?.success()?;
        Ok(reply.json().unwrap_or_default())
    }

    /// The reply, with up to `limit` bytes of its body. A status of 400 or more is an error.
    pub(super) async fn send(
        &self,
        method: Method,
        target: &str,
        body: Option<&Value>,
        limit: usize,
    ) -> Result<GraphReply> {
        let route = &self.link.route;
        let mut request = match target.starts_with('/') {
            true => Request::builder().uri(format!("{route}{}", path_below(&self.url, target))),
            false => Request::builder().uri(route).header(URL_HEADER, target),
        };
        request = request.method(&method).header("prefer", r#"outlook.body-content-type="text""#);
        if let Some(name) = self.wait_name {
            request = request.header(WAIT_HEADER, name);
        }
        if body.is_some() {
            request = request.header(CONTENT_TYPE, "application/json");
        } else if ![Method::GET, Method::DELETE].contains(&method) {
            // Graph answers 411 without it.
            request = request.header("content-length", "0");
        }
        let request = request.body(body.map(Value::to_string).unwrap_or_default().into());
        let request = request.map_err(|_| bad_request("the path is not valid", "check `path`"))?;
        self.exchange(request, limit).await.map_err(|mut error| {
            let is_unsure = method != Method::GET && error.kind == ErrorKind::Unavailable;
            if is_unsure && !error.message.contains(http::MAY_HAVE_RUN) {
                error.hint = format!("{CHECK_FIRST}; then: {}", error.hint);
            }
            error
        })
    }

    /// The first `limit` bytes of a file. Under `files.read` the daemon follows Graph's redirect.
    /// Otherwise it is asked to fetch the address, with no token.
    pub(super) async fn content(&self, path: &str, limit: usize) -> Result<GraphReply> {
        let mut reply = self.send(Method::GET, path, None, limit).await?;
        for _ in 0..MAX_REDIRECTS {
            let location = reply.header(LOCATION).filter(|_| reply.status.is_redirection());
            let Some(location) = location else { break };
            // The daemon turns an address below the API's URL into one of its own routes.
            let url = match location.strip_prefix(&self.link.route) {
                Some(rest) => format!("{}{rest}", self.url.trim_end_matches('/')),
                None => location.into(),
            };
            reply = self.download(url, limit).await?;
        }
        reply.success()
    }

    async fn download(&self, url: String, limit: usize) -> Result<GraphReply> {
        let body = serde_json::to_vec(&Download { url }).unwrap_or_default();
        let request = Request::post(DOWNLOAD.path()).body(body.into());
        let request = request.map_err(|error| internal(error.to_string()))?;
        self.exchange(request, limit).await.map_err(|error| {
            let cause = download_addresses::without_urls(&error.message);
            let hint = match error.kind {
                ErrorKind::Denied => "ask the user to allow this agent the preset files.read",
                _ => "try again",
            };
            Error::new(error.kind, format!("the file's content cannot be fetched: {cause}"), hint)
        })
    }

    async fn exchange(&self, request: Request<Bytes>, limit: usize) -> Result<GraphReply> {
        let response = self.link.starting(|| self.link.exchange(request.clone())).await?;
        let (head, body) = response.into_parts();
        let has_failed = head.status.as_u16() >= 400;
        let (body, is_whole) = beginning(body, if has_failed { MAX_ERROR } else { limit }).await?;
        let reply = GraphReply { status: head.status, headers: head.headers, body, is_whole };
        if reply.headers.contains_key(ERROR_HEADER) {
            return Err(http::read_error(&reply.body));
        }
        if has_failed { Err(reply.failure()) } else { Ok(reply) }
    }
}

impl GraphReply {
    pub(super) fn json(&self) -> Option<Value> {
        let body = self.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.body);
        serde_json::from_slice(body).ok()
    }

    pub(super) fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    fn success(self) -> Result<Self> {
        if self.status.is_success() { Ok(self) } else { Err(self.failure()) }
    }

    /// Graph's error, with the next step.
    fn failure(&self) -> Error {
        let body = self.json().unwrap_or_default();
        let mut message = format!("Graph answered {}", self.status);
        for field in ["code", "message"] {
            let said = download_addresses::without_urls(&text::line(&body["error"][field], 500));
            if !said.is_empty() {
                message += &format!(": {said}");
            }
        }
        match self.status.as_u16() {
            401 => invalid_token(message, "ask the user to run `entraclawctl doctor`"),
            403 => {
                let usual =
                    "the sign-in may lack a scope: ask the user to run `entraclawctl doctor`";
                denied(message, excerpt(self.header(HINT_HEADER).unwrap_or(usual), 500))
            }
            404 => bad_request(
                message,
                "check the ID or path, or search again: a mail's ID changes when it is moved or sent",
            ),
            429 => {
                let asked = self.header(RETRY_AFTER).and_then(|text| text.parse::<f64>().ok());
                let seconds = asked.map_or(60, |seconds| seconds.ceil() as u32);
                throttled(message, format!("try again in {seconds} s"), seconds)
            }
            500.. => unavailable(message, "try again shortly"),
            _ => bad_request(message, "check the arguments, and try again"),
        }
    }
}

/// Up to `limit` bytes, and whether that was all. To drop the rest ends the transfer.
async fn beginning(mut body: Incoming, limit: usize) -> Result<(Vec<u8>, bool)> {
    let mut bytes = Vec::new();
    let read = http::read_past(&mut body, limit, &mut bytes).await;
    read.map_err(|_| unavailable("Graph's reply was cut short", "try again"))?;
    let is_whole = bytes.len() <= limit;
    bytes.truncate(limit);
    Ok((bytes, is_whole))
}

/// The link to the next page of a list.
pub(super) fn next_link(page: &Value) -> Option<String> {
    page["@odata.nextLink"].as_str().map(|link| http::escape_target(link).to_string())
}
