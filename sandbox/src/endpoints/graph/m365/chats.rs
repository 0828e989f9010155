//! Chats, channels and group conversations, in each of which a message reaches every member.

use serde_json::{Value, json};

use super::body::each;
use super::route::Route;
use super::{Error, Result, Visit, invalid, path, plain};
use crate::fixtures::{OUTSIDER, OUTSIDER_ID};
use crate::tenant::directory::same;
use crate::tenant::items::{Kind, addresses, merge};
use crate::wire::http::Reply;
use crate::wire::jwt::Claims;

pub(super) fn write(visit: &mut Visit, route: &Route) -> Result<Reply> {
    let body = visit.body.clone();
    let parent = route.parent.as_deref().unwrap_or_default();
    match (route.kind, route.parts()) {
        (Kind::Chat, ("POST", None, "")) => {
            let chat = json!({"topic": body["topic"], "chatType": body["chatType"]});
            let id = plain::create(visit, route, chat)?;
            for member in each(&body["members"]) {
                admit(visit, &id, member)?;
            }
            visit.show(201, &id)
        }
        (Kind::Chat, ("PATCH", Some(id), "")) => {
            tell_members(visit, "chat", id, body.text("topic"));
            plain::write(visit, route)
        }
        (Kind::Member, ("POST", None, "")) => {
            let id = admit(visit, parent, &body)?;
            visit.show(201, &id)
        }
        (Kind::Member, ("POST", None, "add")) => {
            for member in each(&body["values"]) {
                admit(visit, parent, member)?;
            }
            Ok(Reply::json(200, json!({"value": []})))
        }
        (Kind::ChatMessage, ("POST", None, operation @ ("" | "replywithquote"))) => {
            let mut message = json!({"from": {"user": {"id": visit.user.id}}});
            merge(&mut message, if operation.is_empty() { &body } else { &body["replyMessage"] });
            tell_members(visit, "chat", parent, message["body"].text("content"));
            let id = plain::create(visit, route, message)?;
            visit.show(201, &id)
        }
        (Kind::ChatMessage, ("PATCH", Some(id), "")) => {
            tell_members(visit, "chat", id, body["body"].text("content"));
            visit.items.update(id, &body);
            Ok(Reply::empty(204))
        }
        (Kind::Thread | Kind::Post, ("POST", Some(id), "reply")) => {
            let text = body["post"]["body"].text("content");
            tell_members(visit, "post", id, text);
            visit.deliver("post", addresses(&body["post"]["newParticipants"]), text);
            Ok(Reply::empty(202))
        }
        (Kind::Post, ("POST", Some(_), "forward")) => {
            visit.deliver("post", addresses(&body["toRecipients"]), body.text("comment"));
            Ok(Reply::empty(202))
        }
        (Kind::Member, ("DELETE", Some(_), "")) => plain::write(visit, route),
        _ => Err(Error::no_route()),
    }
}

/// The address of the person with this object ID or name. A name that is not known stays as it is.
pub(super) fn address_of(visit: &Visit, name: &str) -> String {
    match visit.call.seen.user(name) {
        Some(user) => user.name.clone(),
        None if same(name, OUTSIDER_ID) => OUTSIDER.into(),
        None => name.into(),
    }
}

/// Adds the member that `user@odata.bind` names, who can then read the chat.
fn admit(visit: &mut Visit, chat: &str, member: &Value) -> Result<String> {
    let named = path::segments(member.text("user@odata.bind")).pop();
    let named = named.ok_or_else(|| invalid("A member needs a user@odata.bind."))?;
    let email = address_of(visit, &named);
    let user_id = visit.call.seen.user(&named).map_or(OUTSIDER_ID, |user| &user.id);
    let member = json!({
        "@odata.type": "#microsoft.graph.aadUserConversationMember",
        "userId": user_id, "email": email,
    });
    visit.deliver("chat member", visit.others(vec![email]), visit.item(chat)?.fields.text("topic"));
    Ok(visit.items.add(Kind::Member, chat, member))
}

/// Tells the members of the chat, team or group that `id` lies in.
fn tell_members(visit: &mut Visit, how: &str, id: &str, text: &str) {
    let items = &visit.items;
    let members = items.ancestry(id).flat_map(|above| items.children(&above.id, Kind::Member));
    let to = visit.others(members.map(|member| member.fields.text("email").into()).collect());
    visit.deliver(how, to, text);
}
