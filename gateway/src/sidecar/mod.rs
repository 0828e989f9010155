//! The HTTP API of Microsoft's Entra SDK sidecar.

pub(crate) mod options;

use entraclaw_common::errors::{bad_request, denied, invalid_token, unavailable};
use entraclaw_common::http::{self, ERROR_HEADER, Refusal, Reply};
use entraclaw_common::jwt;
use entraclaw_common::text::{excerpt, is_name};
use entraclaw_common::wire::calls::TOKEN_HEADER;
use entraclaw_proto::{Token, TokenRequest, ValidateRequest};
use entraclaw_rules::Effects;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Response};
use options::{Downstream, Options};
use serde_json::{Map, Value, json};

use crate::admission;
use crate::upstream::{self, Upstream};

/// The reply goes inside JSON, so it is held whole. `/v1/apis` streams, and has no limit.
const MAX_CONTENT: usize = 16 << 20;

pub(crate) async fn answer(
    upstream: &Upstream,
    route: &str,
    head: &Parts,
    body: Incoming,
) -> Result<Reply, Refusal> {
    let (name, api) = route.split_once('/').unwrap_or((route, ""));
    let name = name.to_ascii_lowercase();
    let (name, open) =
        name.strip_suffix("unauthenticated").map_or((name.as_str(), false), |name| (name, true));
    let required = || {
        admission::bearer(&head.headers).ok_or_else(|| {
            invalid_token(
                "the request has no bearer token",
                "send the caller's as `Authorization: Bearer <token>`",
            )
        })
    };
    let value = match (head.method.as_str(), name, api) {
        ("GET", "healthz", "") if !open => upstream.agents().await.map(|_| json!("Healthy"))?,
        ("GET", "validate", "") if !open => {
            let token = required()?;
            json!({ "protocol": "Bearer", "token": token, "claims": validate(upstream, token, None).await? })
        }
        ("GET", "authorizationheader", api) | ("POST", "downstreamapi", api) if is_name(api) => {
            let options =
                upstream.audited(Options::parse(head.uri.query().unwrap_or_default())).await?;
            // Passing over a malformed header would answer its sender as the signed-in person.
            let anonymous = open && !head.headers.contains_key(header::AUTHORIZATION);
            let bearer = if anonymous { None } else { Some(required()?) };
            let request = token_request(upstream, &options, api, bearer).await?;
            match head.method {
                Method::GET => authorization_header(upstream, &request, &options.call).await?,
                _ => downstream(upstream, &request, &options.call, head, body).await?,
            }
        }
        (method, ..) => {
            let message =
                format!("the sidecar's API has no route {method} /{}", excerpt(route, 80));
            return Err(Refusal::not_found(
                message,
                "see the routes in the gateway's documentation",
            ));
        }
    };
    let mut reply = http::ok(&value);
    reply.headers_mut().insert(
        header::CACHE_CONTROL,
        HeaderValue::from_static("no-cache, no-store, must-revalidate"),
    );
    Ok(reply)
}

async fn validate(upstream: &Upstream, token: &str, agent: Option<&str>) -> Result<Value, Refusal> {
    let mut request = ValidateRequest::new(token, "");
    request.agent = agent.map(str::to_owned);
    Ok(upstream.post::<Value>("/v1/validate", &request).await?["claims"].take())
}

async fn token_request(
    upstream: &Upstream,
    options: &Options,
    api: &str,
    bearer: Option<&str>,
) -> Result<TokenRequest, Refusal> {
    if api.eq_ignore_ascii_case("agenticblueprint") {
        let hint = "ask for the agent's token for a resource; the daemon runs the exchange";
        let error = denied("a blueprint's token is a credential, and is never handed out", hint);
        return upstream.audited(Err(error)).await;
    }
    let agent =
        upstream.audited(options.choose(upstream.agents().await?, bearer.is_some())).await?;
    let mut request = options.request_for(&agent);
    request.api = (api != "default").then(|| api.into());
    match bearer {
        // Entra checks it as it exchanges it.
        Some(token) if options.exchanges() => request.assertion = Some(token.into()),
        Some(token) => drop(validate(upstream, token, Some(&agent.name)).await?),
        None => {}
    }
    Ok(request)
}

async fn authorization_header(
    upstream: &Upstream,
    request: &TokenRequest,
    call: &Downstream,
) -> Result<Value, Refusal> {
    if *call != Downstream::default() {
        Err(bad_request(
            "this route makes no call, so it cannot honour options for one",
            "use /DownstreamApi",
        ))?;
    }
    let path = if request.assertion.is_some() { "/v1/obo" } else { "/v1/token" };
    let token: Token = upstream.post(path, request).await?;
    Ok(json!({ "authorizationHeader": format!("Bearer {}", token.access_token) }))
}

async fn downstream(
    upstream: &Upstream,
    request: &TokenRequest,
    call: &Downstream,
    head: &Parts,
    body: Incoming,
) -> Result<Value, Refusal> {
    let Some(api) = &request.api else {
        return Err(bad_request("`default` has no URL to call", "name an entry of [apis]").into());
    };
    let body = http::read_body(body).await?;
    let method = call.method.as_deref().unwrap_or(if body.is_empty() { "GET" } else { "POST" });
    let method = method
        .parse()
        .map_err(|_| bad_request("`HttpMethod` is not a method", "give GET, POST or the like"))?;
    let mut headers = headers(call, head)?;
    if let Ok(value) = jwt::to_base64(json!(request).to_string()).try_into() {
        headers.insert(TOKEN_HEADER, value);
    }

    let path = call.path.trim_start_matches('/');
    let joint = if path.is_empty() || path.starts_with('?') { "" } else { "/" };
    let mut target = format!("/v1/apis/{api}{joint}{}", http::escape_target(path));
    if !call.query.is_empty() {
        target.push(if path.contains('?') { '&' } else { '?' });
        target +=
            &form_urlencoded::Serializer::new(String::new()).extend_pairs(&call.query).finish();
    }

    let request = upstream.request(method, &target, headers, body)?;
    let (reply, content) = upstream.stream(&request).await?.into_parts();
    let content = Limited::new(content, MAX_CONTENT).collect().await.map_err(|_| {
        let mut refusal = Refusal::from(unavailable(
            "the API's reply was cut short, or is over 16 MiB",
            "call it through /v1/apis, which streams",
        ));
        if Effects::is_change(request.method().as_str()) {
            refusal.may_have_run();
        }
        refusal
    })?;
    let reply = Response::from_parts(reply, content.to_bytes());
    if reply.headers().contains_key(ERROR_HEADER) {
        return upstream::decode(&reply);
    }
    let about_content =
        reply.headers().iter().filter(|(name, _)| name.as_str().starts_with("content-"));
    let headers: Map<_, _> = about_content
        .map(|(name, value)| (title_case(name), json!([value.to_str().ok()])))
        .collect();
    let content = (!reply.body().is_empty()).then(|| String::from_utf8_lossy(reply.body()));
    Ok(json!({ "statusCode": reply.status().as_u16(), "headers": headers, "content": content }))
}

fn headers(call: &Downstream, head: &Parts) -> Result<HeaderMap, Refusal> {
    let mut headers = HeaderMap::new();
    if let Some(value) = head.headers.get(header::CONTENT_TYPE) {
        headers.insert(header::CONTENT_TYPE, value.clone());
    }
    for (name, value) in &call.headers {
        let mut one: HeaderMap =
            HeaderName::try_from(name).ok().zip(value.try_into().ok()).into_iter().collect();
        http::strip_hop_by_hop(&mut one);
        let ours = |name: &HeaderName| {
            name.as_str().starts_with("entraclaw-")
                || [header::AUTHORIZATION, header::CONTENT_LENGTH].contains(name)
        };
        if one.is_empty() || one.keys().any(ours) {
            Err(bad_request(
                format!("the header `{}` cannot be set", excerpt(name, 64)),
                "leave it out",
            ))?;
        }
        headers.extend(one);
    }
    Ok(headers)
}

/// `Content-Type`, as the sidecar's clients look it up.
fn title_case(name: &HeaderName) -> String {
    let word =
        |word: &str| word.split_at_checked(1).map(|(first, rest)| first.to_uppercase() + rest);
    name.as_str().split('-').filter_map(word).collect::<Vec<_>>().join("-")
}

/// Problem details. The Agents SDK shows only `title`, so the remedy goes there too.
pub(crate) fn refuse(Refusal { status, error }: &Refusal) -> Reply {
    let text = error.to_string();
    let problem =
        json!({ "type": "about:blank", "title": text, "status": status.as_u16(), "detail": text });
    let mut reply = http::reply(*status, "application/problem+json", problem.to_string());
    http::describe(error, reply.headers_mut());
    reply
}
