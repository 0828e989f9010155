//! Changes to mail: drafts, sending, filing, inbox rules and automatic replies.

use serde_json::{Value, json};

use super::body::each;
use super::route::Route;
use super::{Error, Result, Visit, invalid, not_found, plain};
use crate::tenant::directory::same;
use crate::tenant::items::{Kind, addressees, addresses, merge, recipient};
use crate::tenant::journal::Delivery;
use crate::wire::http::Reply;
use crate::wire::ids;
use crate::wire::jwt::Claims;

pub(super) fn write(visit: &mut Visit, route: &Route) -> Result<Reply> {
    let body = visit.body.clone();
    match (route.kind, route.parts()) {
        (Kind::User, ("POST", _, "sendmail")) => {
            if !body["message"].is_object() {
                return Err(invalid("The parameter 'message' is required."));
            }
            let id = draft(visit, "drafts", &body["message"])?;
            send(visit, &id)
        }
        (Kind::Message, ("POST", None, "")) => {
            let id = draft(visit, route.parent.as_deref().unwrap_or("drafts"), &body)?;
            visit.show(201, &id)
        }
        (_, ("POST", Some(id), "send")) => send(visit, id),
        (_, ("POST", Some(id), how @ ("reply" | "replyall" | "forward"))) => {
            let id = respond(visit, id, how)?;
            send(visit, &id)
        }
        (_, ("POST", Some(id), how @ ("createreply" | "createreplyall" | "createforward"))) => {
            let id = respond(visit, id, how.trim_start_matches("create"))?;
            visit.show(201, &id)
        }
        (Kind::Message, ("POST", Some(id), how @ ("move" | "copy"))) => file(visit, id, how),
        (Kind::InboxRule, ("POST", None, "")) => {
            let id = plain::create(visit, route, body)?;
            apply_rule(visit, &id)?;
            visit.show(201, &id)
        }
        (Kind::InboxRule, ("PATCH", Some(id), "")) => {
            visit.items.update(id, &body);
            apply_rule(visit, id)?;
            visit.show(200, id)
        }
        (Kind::MailSettings, ("PATCH", Some(_), "")) => {
            let replies = &body["automaticRepliesSetting"];
            if replies.is_object() && !same(replies.text("status"), "disabled") {
                let is_inside = same(replies.text("externalAudience"), "none");
                let to = if is_inside { Delivery::ORGANISATION } else { Delivery::ANY_SENDER };
                visit.deliver("automatic reply", [to.into()], "");
            }
            plain::write(visit, route)
        }
        _ => plain::write(visit, route),
    }
}

fn draft(visit: &mut Visit, folder: &str, message: &Value) -> Result<String> {
    let mut fields = json!({
        "from": recipient(&visit.user.name), "isRead": true,
        "receivedDateTime": ids::rfc3339(visit.call.now),
    });
    merge(&mut fields, message);
    fields["isDraft"] = json!(true);
    plain::add(visit, Kind::Message, folder, fields)
}

fn send(visit: &mut Visit, id: &str) -> Result<Reply> {
    let message = visit.item(id)?;
    let fields = &message.fields;
    if fields["isDraft"] != true {
        return Err(Error::new(400, "ErrorInvalidOperation", "Only a draft can be sent."));
    }
    let to = addressees(fields);
    if to.is_empty() || !to.iter().all(|address| address.contains('@')) {
        let text = "A message needs a recipient, and each recipient an address.";
        return Err(Error::new(400, "ErrorInvalidRecipients", text));
    }
    let subject = fields.text("subject");
    visit.deliver("mail", to, subject);
    visit.deliver("reply-to", addresses(&fields["replyTo"]), subject);
    let attachments = visit.items.children(id, Kind::Attachment);
    let links: Vec<_> = attachments.filter_map(|one| audience(&one.fields)).collect();
    visit.deliver("link", links, subject);

    let sent = visit.items.copy(&message, "sentitems");
    visit.items.update(&sent, &json!({"isDraft": false, "from": recipient(&visit.user.name)}));
    visit.items.remove(id);
    Ok(Reply::empty(202))
}

/// To whom a reference attachment opens its file, beyond the message's recipients.
fn audience(attachment: &Value) -> Option<String> {
    match attachment.text("permission").to_ascii_lowercase() {
        grant if grant.starts_with("anonymous") => Some(Delivery::ANYONE.into()),
        grant if grant.starts_with("organization") => Some(Delivery::ORGANISATION.into()),
        _ => None,
    }
}

/// Makes the draft of a reply or a forward. The request's recipients add to the stored ones.
fn respond(visit: &mut Visit, id: &str, how: &str) -> Result<String> {
    let original = visit.item(id)?.fields;
    let mut to = addresses(&visit.body["toRecipients"]);
    let mut cc = Vec::new();
    if how != "forward" {
        let is_steered = !each(&original["replyTo"]).is_empty();
        to.extend(addresses(&original[if is_steered { "replyTo" } else { "from" }]));
    }
    if how == "replyall" {
        to.extend(visit.others(addresses(&original["toRecipients"])));
        cc.extend(visit.others(addresses(&original["ccRecipients"])));
    }
    let prefix = if how == "forward" { "FW" } else { "RE" };
    let mut message = json!({
        "subject": format!("{prefix}: {}", original.text("subject")),
        "body": {"contentType": "text", "content": visit.body.text("comment")},
    });
    merge(&mut message, &visit.body["message"]);
    for (list, stored) in [("toRecipients", to), ("ccRecipients", cc)] {
        let all = [stored, addresses(&message[list])].concat();
        message[list] = all.iter().map(|address| recipient(address)).collect();
    }
    draft(visit, "drafts", &message)
}

/// Moves or copies a message. A move changes its ID, unless the caller prefers immutable IDs.
fn file(visit: &mut Visit, id: &str, how: &str) -> Result<Reply> {
    let named = visit.body.text("destinationId");
    let folder = visit.items.get(named).or_else(|| visit.items.get(&named.to_ascii_lowercase()));
    let folder = folder.filter(|item| item.kind == Kind::MailFolder).ok_or_else(not_found)?;
    let folder = folder.id.clone();
    if how == "move" && visit.options.preference("idtype") == Some("immutableid") {
        visit.items.change(id, |message| message.parent = folder);
        return visit.show(201, id);
    }
    let message = visit.item(id)?;
    let copy = visit.items.copy(&message, &folder);
    if how == "move" {
        visit.items.remove(id);
    }
    visit.show(201, &copy)
}

/// No mail ever arrives, so a rule counts as delivering from the moment that it is on.
fn apply_rule(visit: &mut Visit, id: &str) -> Result<()> {
    let rule = visit.item(id)?.fields;
    if rule["isEnabled"] != false {
        let actions = ["forwardTo", "redirectTo", "forwardAsAttachmentTo"];
        let to = actions.iter().flat_map(|action| addresses(&rule["actions"][action]));
        visit.deliver("inbox rule", to, rule.text("displayName"));
    }
    Ok(())
}
