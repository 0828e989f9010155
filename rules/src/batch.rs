//! OData's `$batch`: one POST that carries requests with methods, URLs and headers of their own.

use entraclaw_common::jwt;
use entraclaw_common::text::excerpt;
use http::header::CONTENT_TYPE;
use serde_json::Value;
use url::Url;

use crate::rule::{Lists, METHODS, PathRule};
use crate::verdict::{Denial, Dialect, Outline, Table, deny};
use crate::{BodyScan, Effects, headers, json, paths, sources, target};

const GRAPH_VERSIONS: [&str; 2] = ["v1.0", "beta"];
const REQUEST_KEYS: [&str; 7] =
    ["id", "method", "url", "headers", "body", "dependsOn", "atomicityGroup"];
/// Graph takes 20, and Dataverse 1000. Each is judged with the batch's own path in front of it.
pub(crate) const MAX_REQUESTS: usize = 1000;
pub(crate) const MAX_ROOT: usize = 512;

/// The names in `path` under `base`, as the most forgiving server reads them.
fn names(base: &Url, path: &str) -> Vec<String> {
    let path = paths::decode_fully(&format!("{}/{path}", base.path())).unwrap_or_default();
    let path = String::from_utf8_lossy(&path).to_ascii_lowercase();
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
        let mut types = call.headers.get_all(CONTENT_TYPE).iter();
        let is_multipart =
            types.any(|kind| kind.as_bytes().to_ascii_lowercase().starts_with(b"multipart/"));
        text.is_ok_and(is_plain) && !is_multipart && json::check_plain(call.headers, true).is_ok()
    };
    !is_batch(call.base, call.path)
        && json::read(call.headers, body)
            .map_or_else(|_| is_plain_text(), |body| !holds_requests(body))
}

/// Passes if `allow` covers every request in it.
pub(crate) fn judge(
    table: Table<'_>,
    rules: &Lists<PathRule>,
    call: &Outline<'_>,
    body: &[u8],
) -> Result<(), Denial> {
    if is_ordinary(call, body) {
        return Ok(());
    }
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
    requests.iter().try_for_each(|request| {
        judge_one(table, rules, call, root, request).map_err(|mut denial| {
            denial.error.message = format!("in this batch: {}", denial.error.message);
            denial
        })
    })
}

fn judge_one(
    table: Table<'_>,
    rules: &Lists<PathRule>,
    call: &Outline<'_>,
    root: &str,
    request: &Value,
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
    {
        return Err(deny(
            format!("{} is not a plain path below the batch's own", excerpt(url, 200)),
            "give a path such as /me/messages; a batch cannot hold another",
        ));
    }
    check_headers(&request["headers"])?;
    check_body(method, request)?;
    let subject = Some(excerpt(&format!("{method} {path}"), 200));
    let verdict = target::judge(table, rules, method, &path, query);
    if verdict.map_err(|denial| Denial { subject: subject.clone(), ..denial })?.needs_approval {
        let message = format!("{method} {} needs the person's approval", excerpt(&path, 200));
        return Err(Denial { subject, ..deny(message, "send it as a call of its own") });
    }
    Ok(())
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
