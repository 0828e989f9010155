//! OData's `$batch`: one POST that carries requests with methods, URLs and headers of their own.

use entraclaw_common::text::excerpt;
use serde_json::Value;

use crate::rule::{Lists, METHODS, PathRule};
use crate::verdict::{Denial, Outline, Table, deny};
use crate::{headers, json, paths, target};

const REQUEST_KEYS: [&str; 7] =
    ["id", "method", "url", "headers", "body", "dependsOn", "atomicityGroup"];
/// Graph takes 20, and Dataverse 1000. Each is judged with the batch's own path in front of it.
pub(crate) const MAX_REQUESTS: usize = 1000;
pub(crate) const MAX_ROOT: usize = 512;

/// Whether any reading of `path` under `base` is a batch. Graph lets the `$` be left out in places.
pub(crate) fn is_batch(base: &str, path: &str) -> bool {
    let path =
        paths::decode_fully(&format!("{base}{path}")).unwrap_or_default().to_ascii_lowercase();
    let path = String::from_utf8_lossy(&path);
    let names = path.split(['/', ';', '?', '#']).map(|name| name.trim_matches([' ', '.']));
    let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
    path.contains("$batch")
        || names.windows(2).any(|pair| matches!(pair, ["v1.0" | "beta", "batch"]))
}

/// Passes if `allow` covers every request in it.
pub(crate) fn judge(
    table: Table<'_>,
    rules: &Lists<PathRule>,
    call: &Outline<'_>,
    body: &[u8],
) -> Result<(), Denial> {
    let (root, last) = call.path.trim_end_matches('/').rsplit_once('/').unwrap_or_default();
    if !["$batch", "%24batch", "batch"].iter().any(|name| name.eq_ignore_ascii_case(last))
        || is_batch(call.base, root)
    {
        return Err(deny("this path could be read as a batch's", "end the path with /$batch"));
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
        judge_one(table, rules, call.base, root, request).map_err(|mut denial| {
            denial.error.message = format!("in this batch: {}", denial.error.message);
            denial
        })
    })
}

fn judge_one(
    table: Table<'_>,
    rules: &Lists<PathRule>,
    base: &str,
    root: &str,
    request: &Value,
) -> Result<(), Denial> {
    json::object(request, &REQUEST_KEYS)?;
    let method = request["method"].as_str().unwrap_or_default();
    let method = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method));
    let (method, url) = method.zip(request["url"].as_str()).ok_or_else(|| {
        json::unreadable("has a request with no `url`, or with a method that is never passed on")
    })?;
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let path = path.strip_prefix('/').unwrap_or(path);
    // `$1` is the result of another request, and a colon could begin another host's address.
    let first = paths::decode_fully(path.split('/').next().unwrap_or_default()).unwrap_or_default();
    let path = format!("{root}/{path}");
    if first.starts_with(b"$")
        || first.contains(&b':')
        || is_batch(base, &path)
        || url.contains(char::is_control)
    {
        return Err(deny(
            format!("{} is not a plain path below the batch's own", excerpt(url, 200)),
            "give a path such as /me/messages; a batch cannot hold another",
        ));
    }
    check_headers(&request["headers"])?;
    let subject = Some(excerpt(&format!("{method} {path}"), 200));
    let verdict = target::judge(table, rules, method, &path, query);
    if verdict.map_err(|denial| Denial { subject: subject.clone(), ..denial })?.needs_approval {
        let message = format!("{method} {} needs the person's approval", excerpt(&path, 200));
        return Err(Denial { subject, ..deny(message, "send it as a call of its own") });
    }
    Ok(())
}

/// The daemon drops such headers from a call, but sends a batch's body as it is.
fn check_headers(headers: &Value) -> Result<(), Denial> {
    let is_sound = |(name, value): (&String, &Value)| {
        let is_text = |text: &str| !text.contains(char::is_control);
        name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !headers::redirects(name)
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
