//! Collections: filters, searches, order, pages and delta queries.

use serde_json::{Value, json};

use super::options::plain_name;
use super::route::Route;
use super::{Result, Visit, invalid, view};
use crate::tenant::directory::same;
use crate::tenant::items::{Item, Kind};
use crate::wire::http::{Form, Reply, split_path};
use crate::wire::jwt::Claims;

pub(super) fn list(visit: &Visit, route: &Route) -> Result<Reply> {
    let options = &visit.options;
    let is_delta = route.operation == "delta";
    // A drive has its own name for the token.
    let token = if route.kind == Kind::File { "token" } else { "$deltatoken" };
    let since = options.number(&plain_name(token))?.filter(|_| is_delta);
    let mut found = Vec::new();
    for item in visit.items.all.iter().filter(|item| is_in(visit, route, item)) {
        let whole = view::whole(visit, item);
        let is_news = since.map_or(!item.removed, |since| item.version > since as u64);
        if is_news && is_wanted(visit, route, &whole)? {
            found.push((item, whole));
        }
    }
    if matches!(route.kind, Kind::Message | Kind::ChatMessage) {
        found.reverse();
    }
    if let Some(order) = options.get("orderby") {
        let (property, direction) = order.split_once(' ').unwrap_or((order, "asc"));
        found.sort_by_key(|(_, whole)| property_of(whole, property));
        if same(direction, "desc") {
            found.reverse();
        }
    }

    let preferred = options.preference("odata.maxpagesize").and_then(|size| size.parse().ok());
    let usual = if route.kind == Kind::Message { 10 } else { usize::MAX };
    let size = options.number("top")?.or(preferred).unwrap_or(usual).clamp(1, options.page_size);
    let is_outlook = matches!(route.kind, Kind::Message | Kind::MailFolder | Kind::Event);
    let skip = if is_outlook && !is_delta { "$skip" } else { "$skiptoken" };
    let skipped = options.number(&plain_name(skip))?.unwrap_or(0);
    let shown = found.iter().skip(skipped).take(size).map(|(item, _)| match item.kind {
        _ if !item.removed => view::shaped(visit, item),
        Kind::File => Ok(json!({"id": item.id, "deleted": {"state": "deleted"}})),
        _ => Ok(json!({"id": item.id, "@removed": {"reason": "deleted"}})),
    });
    let mut page = json!({"value": shown.collect::<Result<Vec<_>>>()?});
    let next = skipped.saturating_add(size);
    if next < found.len() {
        page["@odata.nextLink"] = json!(link(visit, route, skip, next as u64));
    } else if is_delta {
        page["@odata.deltaLink"] = json!(link(visit, route, token, visit.items.version));
    }
    Ok(Reply::json(200, page))
}

fn is_in(visit: &Visit, route: &Route, item: &Item) -> bool {
    match (&route.id, &route.parent) {
        // A search or a delta query on a drive covers all that lies below.
        (Some(top), _) => {
            item.kind == Kind::File && visit.items.ancestry(&item.parent).any(|up| up.id == *top)
        }
        (None, parent) => {
            item.kind == route.kind && parent.as_ref().is_none_or(|parent| *parent == item.parent)
        }
    }
}

fn is_wanted(visit: &Visit, route: &Route, view: &Value) -> Result<bool> {
    let options = &visit.options;
    // A list of events has a series as a whole, and a view has its single meetings.
    let hidden = if route.link == "events" { "exception" } else { "seriesMaster" };
    let mut is_wanted = view["type"] != hidden;
    if matches!(route.link, "calendarView" | "instances") {
        let (Some(from), Some(to)) = (options.get("startdatetime"), options.get("enddatetime"))
        else {
            return Err(invalid("This needs a startDateTime and an endDateTime."));
        };
        is_wanted &= view["start"].text("dateTime") < to && view["end"].text("dateTime") > from;
    }
    if route.operation == "search" {
        is_wanted &= view.text("name").to_lowercase().contains(&route.argument.to_lowercase());
    }
    for term in options.get("search").unwrap_or_default().replace('"', " ").split_whitespace() {
        let (text, word) = match term.split_once(':') {
            Some((name, word)) if same(name, "to") => (property_of(view, "toRecipients"), word),
            Some((name, word)) => (property_of(view, name), word),
            None => (view.to_string().to_lowercase(), term),
        };
        is_wanted &= text.contains(&word.to_lowercase());
    }
    for clause in options.get("filter").into_iter().flat_map(|filter| filter.split(" and ")) {
        is_wanted &= holds(clause, view).ok_or_else(|| invalid("The filter is not supported."))?;
    }
    Ok(is_wanted)
}

/// Judges `property operator value`. Both sides are compared as text, which suits dates too.
fn holds(clause: &str, view: &Value) -> Option<bool> {
    let (property, rest) = clause.trim().split_once(' ')?;
    let (operator, value) = rest.split_once(' ')?;
    let order = property_of(view, property).cmp(&value.trim_matches('\'').to_lowercase());
    Some(match operator {
        "eq" => order.is_eq(),
        "ne" => order.is_ne(),
        "gt" => order.is_gt(),
        "ge" => order.is_ge(),
        "lt" => order.is_lt(),
        "le" => order.is_le(),
        _ => return None,
    })
}

/// The value at a path such as `from/emailAddress/address`, as text in lower case.
fn property_of(view: &Value, path: &str) -> String {
    let found = path.split('/').try_fold(view, |object, wanted| {
        object.as_object()?.iter().find(|(name, _)| same(name, wanted)).map(|(_, value)| value)
    });
    let found = found.unwrap_or(&Value::Null);
    found.as_str().map_or_else(|| found.to_string(), String::from).to_lowercase()
}

/// The request's URL with `option` set, and without the place that it had reached.
fn link(visit: &Visit, route: &Route, option: &str, value: u64) -> String {
    let request = visit.request;
    let mut options = Form::parse(request.query.as_bytes()).fields;
    options.retain(|name, _| {
        let name = plain_name(name);
        name != plain_name(option) && name != "skiptoken"
    });
    options.insert(option.into(), value.to_string());
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(options).finish();
    let path = match &route.parent {
        // Graph respells these links, however the request named the folder.
        Some(folder) if route.kind == Kind::Message && route.operation == "delta" => {
            let version = split_path(&request.path).0;
            format!("/{version}/me/mailfolders('{folder}')/messages/delta")
        }
        _ => request.path.clone(),
    };
    format!("{}{path}?{query}", visit.origin)
}
