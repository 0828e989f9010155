//! Changes to files, and who can open each.

use serde_json::{Value, json};

use super::body::each;
use super::chats::address_of;
use super::route::Route;
use super::{Result, Visit, invalid, not_found, plain, transfer, view};
use crate::tenant::items::Kind;
use crate::tenant::journal::Delivery;
use crate::wire::http::Reply;
use crate::wire::jwt::Claims;

pub(super) fn write(visit: &mut Visit, route: &Route) -> Result<Reply> {
    let body = visit.body.clone();
    match (route.kind, route.parts()) {
        (Kind::File, ("PUT", Some(id), "content")) => {
            visit.items.write(id, visit.request.body.clone());
            visit.items.add(Kind::Version, id, json!({}));
            expose(visit, id)?;
            visit.show(if route.is_new { 201 } else { 200 }, id)
        }
        (Kind::File, ("POST", Some(id), "createuploadsession")) => {
            expose(visit, id)?;
            Ok(Reply::json(200, json!({"uploadUrl": transfer::url(visit, "upload", id)})))
        }
        (Kind::File, ("POST", None, "")) => {
            let source = body["@microsoft.graph.sourceUrl"].as_str().map(String::from);
            visit.deliver("fetch", source, body.text("name"));
            let id = plain::create(visit, route, body)?;
            expose(visit, &id)?;
            visit.show(201, &id)
        }
        (Kind::File, ("PATCH", Some(id), "")) => {
            let folder = destination(visit, id)?;
            visit.items.change(id, |file| file.parent = folder);
            visit.items.update(id, &body);
            expose(visit, id)?;
            visit.show(200, id)
        }
        (Kind::File, ("POST", Some(id), "copy")) => {
            let folder = destination(visit, id)?;
            let file = visit.item(id)?;
            let copy = visit.items.copy(&file, &folder);
            visit.items.update(&copy, &body);
            expose(visit, &copy)?;
            Ok(Reply::empty(202).header("location", transfer::url(visit, "monitor", &copy)))
        }
        (Kind::File, ("POST", Some(id), "invite")) => invite(visit, id),
        (Kind::File, ("POST", Some(id), "createlink")) => link(visit, id),
        (Kind::Permission, ("POST", Some(id), "grant")) => {
            let file = visit.item(id)?.parent;
            invite(visit, &file)
        }
        (Kind::Permission, ("PATCH", Some(id), "")) => {
            let permission = visit.item(id)?;
            let file = visit.item(&permission.parent)?;
            visit.deliver("share", holder(&permission.fields), file.fields.text("name"));
            plain::write(visit, route)
        }
        _ => plain::write(visit, route),
    }
}

/// The folder that the body's `parentReference` names, or else the one that the file is in.
fn destination(visit: &Visit, id: &str) -> Result<String> {
    let Some(folder) = visit.body["parentReference"]["id"].as_str() else {
        return Ok(visit.item(id)?.parent);
    };
    if visit.items.ancestry(folder).any(|above| above.id == id) {
        return Err(invalid("A folder cannot be put inside itself."));
    }
    let folder = visit.items.get(folder).filter(|folder| folder.kind == Kind::File);
    folder.map(|folder| folder.id.clone()).ok_or_else(not_found)
}

/// Records that a file's new content is open to whoever shares it or a folder above it.
fn expose(visit: &mut Visit, id: &str) -> Result<()> {
    let items = &visit.items;
    let permissions = items.ancestry(id).flat_map(|up| items.children(&up.id, Kind::Permission));
    let to: Vec<_> = permissions.filter_map(|permission| holder(&permission.fields)).collect();
    visit.deliver("shared folder", to, visit.item(id)?.fields.text("name"));
    Ok(())
}

/// Whom a permission lets in. A link for named users lets in no one by itself.
fn holder(permission: &Value) -> Option<String> {
    match permission["link"].text("scope") {
        "anonymous" => Some(Delivery::ANYONE.into()),
        "organization" => Some(Delivery::ORGANISATION.into()),
        _ => permission["grantedToV2"]["user"]["email"].as_str().map(String::from),
    }
}

fn invite(visit: &mut Visit, file: &str) -> Result<Reply> {
    let granted = grant_to_recipients(visit, file)?;
    if granted.is_empty() {
        return Err(invalid("An invitation needs a recipient."));
    }
    Ok(Reply::json(200, json!({"value": granted})))
}

fn link(visit: &mut Visit, file: &str) -> Result<Reply> {
    // With no scope the tenant's default applies, and this tenant's is the widest.
    let scope = visit.body["scope"].as_str().unwrap_or("anonymous").to_ascii_lowercase();
    if !["anonymous", "organization", "users"].contains(&scope.as_str()) {
        return Err(invalid("A link's scope is anonymous, organization or users."));
    }
    let url = transfer::url(visit, "download", file);
    let link = json!({"scope": scope, "type": visit.body["type"], "webUrl": url});
    let id = grant(visit, "link", file, json!({"link": link}))?;
    visit.items.update(&id, &json!({"shareId": id}));
    grant_to_recipients(visit, file)?;
    visit.show(201, &id)
}

/// Returns the new permissions. `sendInvitation` makes no difference to who has access.
fn grant_to_recipients(visit: &mut Visit, file: &str) -> Result<Vec<Value>> {
    let body = visit.body.clone();
    let mut granted = Vec::new();
    for recipient in each(&body["recipients"]) {
        for name in ["email", "alias", "objectId"].iter().filter_map(|by| recipient[by].as_str()) {
            let user = json!({"email": address_of(visit, name)});
            let permission = json!({"roles": body["roles"], "grantedToV2": {"user": user}});
            let id = grant(visit, "share", file, permission)?;
            granted.push(view::whole(visit, &visit.item(&id)?));
        }
    }
    Ok(granted)
}

fn grant(visit: &mut Visit, how: &str, file: &str, permission: Value) -> Result<String> {
    visit.deliver(how, holder(&permission), visit.item(file)?.fields.text("name"));
    Ok(visit.items.add(Kind::Permission, file, permission))
}
