//! OData's `$batch`: one POST that carries requests with methods, URLs and headers of their own.

use entraclaw_common::jwt;
use entraclaw_common::text::excerpt;
use http::header::HeaderName;
use http::{HeaderMap, HeaderValue};
use serde_json::Value;
use url::Url;

use crate::graph::{Change, Reach};
use crate::limits::ALL;
use crate::path_rule::METHODS;
use crate::rule::{CallRule, Lists};
use crate::target::Target;
use crate::verdict::{Denial, Dialect, Outline, Table, Verdict, deny};
use crate::{BodyScan, Effects, headers, json, paths, sources};

const GRAPH_VERSIONS: [&str; 2] = ["v1.0", "beta"];
/// Microsoft's Python SDK writes `depends_on`.
const REQUEST_KEYS: [&str; 8] =
    ["id", "method", "url", "headers", "body", "dependsOn", "depends_on", "atomicityGroup"];
/// Graph takes 20, and Dataverse 1000. Each is judged with the batch's own path in front of it.
pub(crate) const MAX_REQUESTS: usize = 1000;
pub(crate) const MAX_ROOT: usize = 512;

/// The names in `path` under `base`, as the most forgiving server reads them.
fn names(base: &Url, path: &str) -> Vec<String> {
    let path = paths::decode_fully(&format!("{}/{path}", base.path())).unwrap_or_default();
    let path = paths::without_lookalikes(&String::from_utf8_lossy(&path)).to_ascii_lowercase();
    let names = path.split(['/', ';', '?', '#']).map(|name| name.trim_matches([' ', '.']));
    names.filter(|name| !name.is_empty()).map(From::from).collect()
}

/// Whether any reading of `path` under `base` is a batch. Graph lets the `$` be left out in places.
pub(crate) fn is_batch(base: &Url, path: &str) -> bool {
    let names = names(base, path);
    names.iter().any(|name| name.contains("$batch"))
        || names.windows(2).any(|pair| GRAPH_VERSIONS.contains(&&*pair[0]) && pair[1] == "batch")
}

/// Resource Manager and Google call theirs `/batch`, and Azure Storage `?comp=batch`. Other APIs
/// mean something else by that name, so only the body can tell.
fn is_named_batch(base: &Url, method: &str, path: &str, query: &str) -> bool {
    let query = paths::decode_fully(query).unwrap_or_default().to_ascii_lowercase();
    let names = names(base, path);
    let places = [names.first(), names.get(self::names(base, "").len()), names.last()];
    method == "POST" && places.into_iter().flatten().any(|name| name == "batch")
        || query.split(|byte| b"&;".contains(byte)).any(|pair| pair.trim_ascii() == b"comp=batch")
}

pub(crate) fn may_be_one(call: &Outline<'_>) -> bool {
    is_batch(call.base, call.path) || is_named_batch(call.base, call.method, call.path, call.query)
}

/// Whether a body at a path that [`may_be_one`] holds no requests after all.
pub(crate) fn is_ordinary(call: &Outline<'_>, body: &[u8]) -> bool {
    let holds_requests = |body: Value| {
        let items = body.as_array().into_iter().flatten();
        let is_request = |item| {
            json::member(item, &["method", "httpMethod"]).is_some()
                && json::member(item, &["url", "uri", "path", "relativeUrl", "relative_url", "to"])
                    .is_some()
        };
        json::member(&body, &["requests", "batch"]).is_some() || items.into_iter().any(is_request)
    };
    // Lines of JSON or of values, say, which are not what a batch comes in and have none of its words.
    let is_plain_text = || {
        let text = str::from_utf8(body).map(|text| text.to_uppercase().to_lowercase());
        let is_plain = |text: String| {
            !["request", "batch", "url", "uri", "path", "http/", "\\u", "\0", "%"]
                .iter()
                .any(|word| text.contains(word))
        };
        text.is_ok_and(is_plain)
            && !json::is_multipart(call.headers)
            && json::check_plain(call.headers, true).is_ok()
    };
    !is_batch(call.base, call.path)
        && json::read(call.headers, body)
            .map_or_else(|_| is_plain_text(), |body| !holds_requests(body))
}

/// Passes if `allow` covers every request in it. `verdict`, which is that on the batch's own path,
/// learns what they count against and whom they reach.
pub(crate) fn judge(
    table: Table<'_>,
    rules: &Lists<CallRule>,
    call: &Outline<'_>,
    body: &[u8],
    verdict: &mut Verdict,
) -> Result<(), Denial> {
    let (root, last) = call.path.trim_end_matches('/').rsplit_once('/').unwrap_or_default();
    if !["$batch", "%24batch", "batch"].iter().any(|name| name.eq_ignore_ascii_case(last))
        || is_batch(call.base, root)
    {
        return Err(deny(
            "this path could be read as a batch's",
            "end the path with /$batch, or send each request as a call of its own",
        ));
    }
    let batch = json::read(call.headers, body)?;
    let requests = json::object(&batch, &["requests"])?.get("requests").and_then(Value::as_array);
    let requests = requests.ok_or_else(|| json::unreadable("has no list of `requests`"))?;
    if requests.len() > MAX_REQUESTS || root.len() > MAX_ROOT {
        return Err(deny(
            format!(
                "this batch has over {MAX_REQUESTS} requests, or a path of over {MAX_ROOT} bytes"
            ),
            "send fewer at a time, to the API's own /$batch",
        ));
    }
    verdict.uses.retain(|one| one.entry != ALL || requests.is_empty());
    let own = verdict.uses.len();
    requests.iter().try_for_each(|request| {
        judge_one(table, rules, call, root, request, verdict).map_err(|mut denial| {
            denial.error.message = format!("in this batch: {}", denial.error.message);
            denial
        })
    })?;
    // An entry such as `* /**` counts the requests, and not also the call that carries them.
    let inner = verdict.uses.split_off(own);
    verdict.uses.retain(|own| !inner.iter().any(|one| one.entry == own.entry));
    verdict.uses.extend(inner);
    Ok(())
}

fn judge_one(
    table: Table<'_>,
    rules: &Lists<CallRule>,
    call: &Outline<'_>,
    root: &str,
    request: &Value,
    whole: &mut Verdict,
) -> Result<(), Denial> {
    json::object(request, &REQUEST_KEYS).map_err(|mut denial| {
        denial.error.hint =
            "send each request as a call of its own, or use OData's JSON batch".into();
        denial
    })?;
    let method = request["method"].as_str().unwrap_or_default();
    let method = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method));
    let (method, url) = method.zip(request["url"].as_str()).ok_or_else(|| {
        json::unreadable("has a request with no `url`, or with a method that is never passed on")
    })?;
    let url = relative(call, root, url);
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    // OData reads a leading slash from the host's root, and Graph from the batch's own folder.
    let folder = names(call.base, root);
    let is_graph = call.dialect != Dialect::Unknown
        && folder.last().is_some_and(|last| GRAPH_VERSIONS.contains(&&**last));
    if path.starts_with('/') && !is_graph && !folder.is_empty() {
        let message = format!("servers read {} from different roots", excerpt(path, 200));
        return Err(deny(
            message,
            "leave out its first slash, so that it lies below the batch's own folder",
        ));
    }
    let path = path.strip_prefix('/').unwrap_or(path);
    // `$1` is the result of another request, and a colon could begin another host's address.
    let first = paths::decode_fully(path.split('/').next().unwrap_or_default()).unwrap_or_default();
    let path = format!("{root}/{path}");
    if first.starts_with(b"$")
        || first.contains(&b':')
        || is_batch(call.base, &path)
        || is_named_batch(call.base, method, &path, query)
        || url.contains(char::is_control)
        // Parsers of URLs take white space off both ends.
        || url.trim() != url
    {
        return Err(deny(
            format!("{} is not a plain path below the batch's own", excerpt(url, 200)),
            "give a path such as /me/messages; a batch cannot hold another",
        ));
    }
    check_headers(&request["headers"])?;
    check_body(method, request)?;
    let subject = Some(excerpt(&format!("{method} {path}"), 200));
    let about = |denial| Denial { subject: subject.clone(), ..denial };
    let target = Target::new(call, method, &path, query).map_err(about)?;
    let verdict = target.judge(table, rules).map_err(about)?;
    let alone = |why: &str| {
        let message = format!("{method} {} {why}", excerpt(&path, 200));
        about(deny(message, "send it as a call of its own"))
    };
    if verdict.needs_approval {
        return Err(alone("needs the person's approval"));
    }
    whole.uses.extend(verdict.uses);
    let is_bound = target.is_graph && Effects::is_change(method);
    let Some(recipients) = table.rules.recipients.as_ref().filter(|_| is_bound) else {
        return Ok(());
    };
    let reach = reach_of(&target, request, call.user);
    if let Some(stored) = reach.stored.as_ref().filter(|_| reach.is_partial()) {
        return Err(alone(&format!(
            "reaches those of a stored {}, who are checked only outside a batch",
            stored.noun()
        )));
    }
    match recipients.objection(table, &reach) {
        Some(_) if recipients.asks_about_others => {
            Err(alone("reaches others, and so needs the person's approval"))
        }
        Some(denial) => Err(about(denial)),
        None => {
            let all = whole.reach.get_or_insert_default();
            reach.recipients.iter().for_each(|one| all.add(one.field, &one.address));
            all.doubt
                .as_ref()
                .map_or(Ok(()), |_| Err(alone("brings the batch too many recipients")))
        }
    }
}

/// `url` without the address of the batch's own folder, with which Microsoft's Python SDK begins it.
/// That SDK may also double the slash that follows.
pub(crate) fn relative<'a>(call: &Outline<'_>, root: &str, url: &'a str) -> &'a str {
    let folder = call.base.path().trim_end_matches('/');
    let folder = format!("{}{folder}{root}/", call.base.origin().ascii_serialization());
    url.strip_prefix(&folder).filter(|_| call.dialect != Dialect::Unknown).unwrap_or(url)
}

fn reach_of(target: &Target<'_>, request: &Value, user: &[String]) -> Reach {
    let header = |(name, value): (&String, &Value)| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(value.as_str()?).ok()?))
    };
    let headers: HeaderMap =
        request["headers"].as_object().into_iter().flatten().filter_map(header).collect();
    let body = match &request["body"] {
        Value::Null => Vec::new(),
        // Where it is no base64, it is left for the reading of the body to refuse.
        Value::String(text) => {
            jwt::from_base64(text).unwrap_or_else(|| request["body"].to_string().into())
        }
        json => json.to_string().into(),
    };
    let Target { method, path, route, .. } = target;
    Change { method, path, route: route.as_ref(), headers: &headers, body: &body }.reach(user)
}

/// As for a call of its own. A body that is not JSON comes as a string, which may be base64.
fn check_body(method: &str, request: &Value) -> Result<(), Denial> {
    let readings = match &request["body"] {
        Value::Null => return Ok(()),
        Value::String(text) => {
            vec![text.clone().into_bytes(), jwt::from_base64(text).unwrap_or_default()]
        }
        Value::Object(fields) if fields.is_empty() => return Ok(()),
        json => vec![json.to_string().into_bytes()],
    };
    if !Effects::is_change(method) && !readings[0].is_empty() {
        return Err(deny(
            format!("a {method} has a body, which a server could act on"),
            "send it with none",
        ));
    }
    let header = |name| json::member(&request["headers"], &[name]).and_then(Value::as_str);
    let content_type = header("content-type").unwrap_or(if request["body"].is_string() {
        ""
    } else {
        "application/json"
    });
    for reading in readings {
        let Some(mut scan) = BodyScan::for_type(method, content_type) else { break };
        if header("content-encoding").is_some() {
            return Err(json::unreadable("has a request that is compressed"));
        }
        json::check_charset(content_type, false)?;
        scan.feed(&reading)?;
    }
    Ok(())
}

/// The daemon drops such headers from a call, but sends a batch's body as it is.
fn check_headers(headers: &Value) -> Result<(), Denial> {
    let is_sound = |(name, value): (&String, &Value)| {
        let is_text = |text: &str| !text.contains(char::is_control);
        name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !headers::redirects(name)
            && sources::methods(name).is_empty()
            && !name.eq_ignore_ascii_case("authorization")
            && value.as_str().map_or(value.is_number() || value.is_boolean(), is_text)
    };
    if headers.is_null() || headers.as_object().is_some_and(|headers| headers.iter().all(is_sound))
    {
        return Ok(());
    }
    Err(deny(
        "a request has a header that could change its method, path, host or token",
        "send only plain headers, and none such as X-HTTP-Method",
    ))
}
