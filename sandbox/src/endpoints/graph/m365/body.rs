//! Reads a request's body: JSON with its names in any case, or MIME.

use serde_json::{Map, Value, json};

use super::route::Route;
use super::{Error, Result, invalid, mime};
use crate::tenant::directory::same;
use crate::tenant::items::Kind;
use crate::wire::http::Request;

/// The names that a handler reads. Any other is kept as it came.
const NAMES: &str = "actions address alias attachments attendees automaticRepliesSetting \
    bccRecipients body ccRecipients comment content contentBytes contentType destinationId \
    displayName email emailAddress externalAudience forwardAsAttachmentTo forwardTo from id \
    isEnabled isRead lifecycleNotificationUrl members message name newParticipants \
    notificationUrl objectId parentReference permission post recipients redirectTo replyMessage \
    replyTo resource roles saveToSentItems schedules scope sendResponse sourceUrl status subject \
    toRecipients topic type user@odata.bind values attachmentItem @microsoft.graph.sourceUrl";
/// What Graph sets itself, and ignores in a request.
const READ_ONLY: &[&str] = &["isDraft", "isOrganizer", "organizer"];

/// Always an object. A MIME message becomes the JSON that would mean the same on this route.
pub(super) fn read(request: &Request, route: &Route) -> Result<Value> {
    let content_type = request.header("content-type").to_ascii_lowercase();
    if request.body.is_empty() || matches!(&*request.method, "PUT" | "DELETE") {
        return Ok(json!({}));
    }
    if content_type.starts_with("text/plain") && matches!(route.kind, Kind::User | Kind::Message) {
        let message = mime::parse(&request.body).ok_or_else(|| {
            Error::new(400, "ErrorMimeContentInvalidBase64String", "The MIME is not base64.")
        })?;
        return Ok(if route.operation.is_empty() { message } else { json!({"message": message}) });
    }
    if !content_type.starts_with("application/json") {
        let message = "Send Content-Type: application/json.";
        return Err(Error::new(415, "UnsupportedMediaType", message));
    }
    let json = request.body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&request.body);
    let mut body: Map<_, _> = serde_json::from_slice(json)
        .map_err(|_| invalid("The request's body is not a JSON object."))?;
    body.retain(|name, _| !READ_ONLY.iter().any(|own| same(own, name)));
    Ok(respell(body.into()))
}

/// The elements of a list, or none.
pub(super) fn each(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn respell(value: Value) -> Value {
    match value {
        Value::Array(list) => list.into_iter().map(respell).collect(),
        Value::Object(object) => {
            let mut known = Map::new();
            for (name, value) in object {
                let spelling = NAMES.split(' ').find(|known| same(known, &name));
                let slot = known.entry(spelling.map_or(name, String::from)).or_insert(Value::Null);
                join(slot, respell(value));
            }
            known.into()
        }
        other => other,
    }
}

/// Microsoft does not say which of two spellings wins, so both count where both can.
fn join(first: &mut Value, second: Value) {
    match (first, second) {
        (Value::Array(first), Value::Array(second)) => first.extend(second),
        (Value::Object(first), Value::Object(second)) => {
            for (name, value) in second {
                join(first.entry(name).or_insert(Value::Null), value);
            }
        }
        (first, second) => *first = second,
    }
}
