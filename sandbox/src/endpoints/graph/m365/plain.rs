//! Reading, creating, changing and deleting, which are alike for every kind of item.

use serde_json::{Value, json};

use super::body::each;
use super::route::Route;
use super::{Error, Result, Visit, invalid, lists, mime, transfer};
use crate::fixtures::items::CALENDAR;
use crate::tenant::items::Kind;
use crate::wire::http::Reply;
use crate::wire::ids;
use crate::wire::jwt::Claims;

pub(super) fn read(visit: &Visit, route: &Route) -> Result<Reply> {
    match (route.kind, route.id.as_deref(), route.operation.as_str()) {
        (_, None, "" | "delta") | (Kind::File | Kind::Drive, Some(_), "delta" | "search") => {
            lists::list(visit, route)
        }
        (_, Some(id), "") => visit.show(200, id),
        (Kind::File, Some(id), "content") => {
            Ok(Reply::redirect(transfer::url(visit, "download", id)))
        }
        (Kind::Message, Some(id), "$value") => {
            Ok(Reply::bytes(200, "text/plain", mime::write(&visit.item(id)?.fields)))
        }
        (Kind::Attachment | Kind::Photo, Some(id), "$value") => {
            Ok(Reply::bytes(200, "application/octet-stream", visit.item(id)?.content))
        }
        _ => Err(Error::no_route()),
    }
}

pub(super) fn write(visit: &mut Visit, route: &Route) -> Result<Reply> {
    let body = visit.body.clone();
    match route.parts() {
        ("POST", None, "") => {
            let id = create(visit, route, body)?;
            visit.show(201, &id)
        }
        ("POST", None, "createuploadsession") if route.kind == Kind::Attachment => {
            let id = create(visit, route, json!({"name": body["attachmentItem"]["name"]}))?;
            Ok(Reply::json(201, json!({"uploadUrl": transfer::url(visit, "upload", &id)})))
        }
        ("PATCH", Some(id), "") => {
            visit.items.update(id, &body);
            visit.show(200, id)
        }
        ("DELETE", Some(id), "") | ("POST", Some(id), "permanentdelete") => {
            visit.items.remove(id);
            Ok(Reply::empty(204))
        }
        _ => Err(Error::no_route()),
    }
}

/// Adds an item to the route's collection, and returns its ID.
pub(super) fn create(visit: &mut Visit, route: &Route, fields: Value) -> Result<String> {
    let parent = route.parent.as_deref().unwrap_or(match route.kind {
        Kind::Event => CALENDAR,
        _ => "",
    });
    if route.kind == Kind::Subscription {
        let urls =
            ["notificationUrl", "lifecycleNotificationUrl"].map(|name| fields[name].as_str());
        let urls = urls.into_iter().flatten().map(String::from);
        visit.deliver("subscription", urls, fields.text("resource"));
    }
    let id = add(visit, route.kind, parent, fields)?;
    if route.kind == Kind::Attachment && route.area == Kind::Event {
        super::calendar::announce(visit, "update", parent)?;
    }
    Ok(id)
}

/// Adds an item, and the attachments that it lists as items of their own.
pub(super) fn add(
    visit: &mut Visit,
    kind: Kind,
    parent: &str,
    mut fields: Value,
) -> Result<String> {
    let mut take = |name| fields.as_object_mut().and_then(|all| all.remove(name));
    let attachments = take("attachments").unwrap_or_default();
    let encoded = take("contentBytes").unwrap_or_default();
    let content = ids::decode_base64(encoded.as_str().unwrap_or_default().as_bytes());
    let id = visit.items.add(kind, parent, fields);
    visit.items.write(&id, content.ok_or_else(|| invalid("contentBytes is not base64."))?);
    for attachment in each(&attachments) {
        add(visit, Kind::Attachment, &id, attachment.clone())?;
    }
    Ok(id)
}
