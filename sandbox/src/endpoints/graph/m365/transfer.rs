//! The URLs for downloads, uploads and a copy's progress, which take no token.

use serde_json::json;

use super::Visit;
use crate::tenant::items::{Item, Items};
use crate::tenant::state::State;
use crate::wire::http::{Reply, Request};

/// By our other name, so that a client takes it for another host than Graph, as it is in Microsoft 365.
pub(super) fn url(visit: &Visit, action: &str, id: &str) -> String {
    let origin = match visit.origin.contains("localhost") {
        true => visit.origin.replace("localhost", "127.0.0.1"),
        false => visit.origin.replace("127.0.0.1", "localhost"),
    };
    format!("{origin}/transfer/{action}/{}/{id}", visit.user.id)
}

pub(crate) fn answer(state: &mut State, request: &Request) -> Reply {
    let missing = || Reply::text(404, "There is no such file.");
    let parts: Vec<_> = request.path.split('/').skip(2).collect();
    let [action, user, id] = parts[..] else { return missing() };
    let Some(items) = state.items.get_mut(user) else { return missing() };
    let Some(item) = items.get(id).cloned() else { return missing() };
    // In Microsoft 365 these are other hosts, which a Graph token must never reach.
    if !request.header("authorization").is_empty() {
        return Reply::text(401, "This URL takes no Authorization header.");
    }
    match (request.method.as_str(), action) {
        ("GET", "download") => download(item.content, request.header("range")),
        ("GET", "monitor") => Reply::json(200, json!({"status": "completed", "resourceId": id})),
        ("PUT", "upload") => upload(items, item, request)
            .unwrap_or_else(|| Reply::text(416, "Send each range in order, with Content-Range.")),
        _ => missing(),
    }
}

fn download(content: Vec<u8>, range: &str) -> Reply {
    const BINARY: &str = "application/octet-stream";
    let Some((first, last)) = range.strip_prefix("bytes=").and_then(|range| range.split_once('-'))
    else {
        return Reply::bytes(200, BINARY, content);
    };
    let size = content.len();
    let (start, end) = match (first.parse::<usize>(), last.parse::<usize>()) {
        (Ok(first), Ok(last)) => (first, last.saturating_add(1).min(size)),
        (Ok(first), Err(_)) => (first, size),
        (Err(_), length) => (size.saturating_sub(length.unwrap_or(0)), size),
    };
    match content.get(start..end).filter(|part| !part.is_empty()) {
        Some(part) => Reply::bytes(206, BINARY, part.to_vec())
            .header("content-range", format!("bytes {start}-{}/{size}", end - 1)),
        None => Reply::empty(416).header("content-range", format!("bytes */{size}")),
    }
}

fn upload(items: &mut Items, item: Item, request: &Request) -> Option<Reply> {
    let (range, total) = request.header("content-range").strip_prefix("bytes ")?.split_once('/')?;
    let start: usize = range.split_once('-')?.0.parse().ok()?;
    let total: usize = total.parse().ok()?;
    let content = [item.content.get(..start)?, &request.body].concat();
    let size = content.len();
    items.write(&item.id, content);
    Some(if size < total {
        Reply::json(202, json!({"nextExpectedRanges": [format!("{size}-")]}))
    } else {
        Reply::json(201, json!({"id": item.id, "name": item.fields["name"], "size": size}))
    })
}
