//! An item as Graph shows it, with `$select` and `$expand`.

use base64::prelude::*;
use serde_json::{Value, json};

use super::options::plain_name;
use super::route::{self, Reach};
use super::{Result, Visit, denied, invalid, scopes, transfer};
use crate::tenant::directory::same;
use crate::tenant::items::{Item, Kind, merge};
use crate::wire::jwt::Claims;

/// The item, in the shape that the request asked for.
pub(super) fn shaped(visit: &Visit, item: &Item) -> Result<Value> {
    let mut view = select(whole(visit, item), visit.options.get("select"));
    for clause in clauses(visit.options.get("expand").unwrap_or_default()) {
        let (name, nested) = clause.trim_end_matches(')').split_once('(').unwrap_or((clause, ""));
        let Some((name, Reach::Children, kind)) = route::link(item.kind, name) else {
            return Err(invalid(&format!("The sandbox cannot expand '{name}'.")));
        };
        if kind == Kind::Attachment && !sees_bodies(visit, item) {
            return Err(denied());
        }
        let mut nested = nested.split(';').filter_map(|option| option.split_once('='));
        let names = nested.find(|(name, _)| plain_name(name) == "select").map(|(_, names)| names);
        let children = visit.items.children(&item.id, kind);
        view[name] = children.map(|child| select(whole(visit, child), names)).collect();
    }
    Ok(view)
}

/// The stored fields, and those that follow from the item's place and content.
pub(super) fn whole(visit: &Visit, item: &Item) -> Value {
    let mut view = item.fields.clone();
    let derived = match item.kind {
        Kind::Message | Kind::Event => {
            show_body(visit, item, &mut view);
            let attached = visit.items.children(&item.id, Kind::Attachment).next().is_some();
            json!({"changeKey": format!("CQAAABYA{:08}", item.version), "hasAttachments": attached})
        }
        Kind::Attachment => {
            json!({"size": item.content.len(), "contentBytes": BASE64_STANDARD.encode(&item.content)})
        }
        Kind::File => {
            let drive = visit.items.ancestry(&item.id).last().map(|drive| &drive.id);
            let parent = json!({"id": item.parent, "driveId": drive});
            json!({"size": item.content.len(), "parentReference": parent})
        }
        _ => Value::Null,
    };
    merge(&mut view, &derived);
    view["id"] = json!(item.id);
    if item.kind == Kind::Message {
        view["parentFolderId"] = json!(item.parent);
        for list in ["toRecipients", "ccRecipients", "bccRecipients", "replyTo"] {
            if view[list].is_null() {
                view[list] = json!([]);
            }
        }
    }
    if item.kind == Kind::File && view["folder"].is_null() {
        view["@microsoft.graph.downloadUrl"] = json!(transfer::url(visit, "download", &item.id));
    }
    view
}

fn sees_bodies(visit: &Visit, item: &Item) -> bool {
    scopes::for_bodies(item.kind == Kind::Message).iter().any(|scope| visit.call.holds(scope))
}

fn show_body(visit: &Visit, item: &Item, view: &mut Value) {
    if !sees_bodies(visit, item) {
        view.as_object_mut().and_then(|fields| fields.remove("body"));
        return;
    }
    let body = &item.fields["body"];
    let mut text = body.text("content").to_owned();
    if same(body.text("contentType"), "html") {
        let after_tags = text.split('<').map(|part| part.split_once('>').map_or(part, |(_, s)| s));
        text = after_tags.collect();
    }
    view["bodyPreview"] = json!(text.chars().take(255).collect::<String>());
    if visit.options.preference("outlook.body-content-type") == Some("text") {
        view["body"] = json!({"contentType": "text", "content": text});
    }
    if visit.options.get("select").is_some_and(|names| lists(names, "uniqueBody")) {
        view["uniqueBody"] = view["body"].clone();
    }
}

fn select(mut view: Value, names: Option<&str>) -> Value {
    if let (Some(names), Value::Object(fields)) = (names, &mut view) {
        fields.retain(|name, _| name == "id" || name == "@odata.type" || lists(names, name));
    }
    view
}

fn lists(names: &str, name: &str) -> bool {
    names.split(',').any(|listed| same(listed.trim(), name))
}

/// Splits at the commas that are outside parentheses.
fn clauses(expand: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let is_boundary = move |character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ',' && depth == 0
    };
    expand.split(is_boundary).map(str::trim).filter(|clause| !clause.is_empty())
}
