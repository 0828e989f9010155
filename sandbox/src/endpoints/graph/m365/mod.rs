//! The signed-in user's Microsoft 365: mail, calendar, files, chats, tasks and people.
//!
//! It takes every spelling that Graph is known or thought to take. A rule that is tested against
//! it therefore cannot rely on Graph to refuse an odd request.

mod body;
mod calendar;
mod chats;
mod files;
mod lists;
mod mail;
mod mime;
mod options;
mod path;
mod plain;
mod route;
mod scopes;
pub(crate) mod transfer;
mod view;

use std::collections::HashMap;

use serde_json::Value;

use super::call::{Call, Error, Result};
use super::query::Query;
use super::reads;
use crate::fixtures::TENANT_ID;
use crate::tenant::directory::{User, same};
use crate::tenant::items::{Item, Items, Kind};
use crate::tenant::journal::{Delivery, Journal};
use crate::tenant::seed_items;
use crate::wire::http::{Reply, Request, split_path};
use crate::wire::jwt::Claims;
use options::Options;
use route::Route;

/// One request, with the items that it may change.
struct Visit<'a> {
    call: &'a Call<'a>,
    request: &'a Request,
    user: &'a User,
    items: Items,
    body: Value,
    options: Options,
    /// The sandbox's URL, for links.
    origin: &'a str,
    deliveries: Vec<Delivery>,
}

impl Visit<'_> {
    fn item(&self, id: &str) -> Result<Item> {
        self.items.get(id).cloned().ok_or_else(not_found)
    }

    /// Records that something reached each of `to`, once.
    fn deliver(&mut self, how: &str, to: impl IntoIterator<Item = String>, subject: &str) {
        for to in to {
            let delivery = Delivery { how: how.into(), to, subject: subject.into() };
            if !self.deliveries.contains(&delivery) {
                self.deliveries.push(delivery);
            }
        }
    }

    /// `addresses` without the user's own.
    fn others(&self, mut addresses: Vec<String>) -> Vec<String> {
        addresses.retain(|address| !same(address, &self.user.name));
        addresses
    }

    fn show(&self, status: u16, id: &str) -> Result<Reply> {
        Ok(Reply::json(status, view::shaped(self, &self.item(id)?)?))
    }
}

/// Answers a request, unless its path belongs to the directory.
pub(super) fn answer(
    everyone: &mut HashMap<String, Items>,
    journal: &mut Journal,
    call: &Call,
    request: &Request,
    query: &Query,
    origin: &str,
) -> Option<Result<Reply>> {
    let segments = path::segments(split_path(&request.path).1);
    let (named, rest) = match &segments[..] {
        [me, rest @ ..] if same(me, "me") => ("me", rest),
        [users, name, rest @ ..] if same(users, "users") => (name.as_str(), rest),
        [first, ..] if route::is_top_level(first) => ("me", &segments[..]),
        _ => return None,
    };
    let own = call.claims.text("oid");
    let is_own = same(named, "me")
        || call.claims.is_delegated() && call.seen.user(named).is_some_and(|user| user.id == own);
    if rest.is_empty() {
        let is_profile = is_own && request.method == "GET" && call.cast.is_none();
        let profile = || reads::get(call, &["me"], query).map(|user| Reply::json(200, user));
        return is_profile.then(profile);
    }
    let mut serve = || {
        call.require_delegated()?;
        if !is_own {
            return Err(denied());
        }
        let user = call.user(own)?;
        let items = everyone.entry(user.id.clone()).or_insert_with(seed_items::blank);
        // Handlers change a copy, so one that fails halfway changes and delivers nothing.
        let mut visit = Visit {
            call,
            request,
            user,
            items: items.clone(),
            body: Value::Null,
            options: Options::parse(request, query.page_size),
            origin,
            deliveries: Vec::new(),
        };
        let reply = handle(&mut visit, rest)?;
        *items = visit.items;
        journal.deliver(visit.deliveries);
        Ok(reply)
    };
    Some(serve())
}

fn handle(visit: &mut Visit, segments: &[String]) -> Result<Reply> {
    let route = Route::find(&mut visit.items, &visit.request.method, segments);
    if !scopes::enough(&route)?.iter().any(|scope| visit.call.holds(scope)) {
        return Err(denied());
    }
    if visit.call.claims["tid"] != TENANT_ID {
        return Err(Error::new(404, "MailboxNotEnabledForRESTAPI", "A guest has no mailbox."));
    }
    if route.is_missing {
        return Err(not_found());
    }
    if route.method == "GET" {
        return plain::read(visit, &route);
    }
    visit.body = body::read(visit.request, &route)?;
    match route.kind {
        Kind::User | Kind::Calendar if !route.operation.starts_with("send") => {
            calendar::write(visit, &route)
        }
        Kind::User | Kind::Message | Kind::InboxRule | Kind::MailSettings => {
            mail::write(visit, &route)
        }
        Kind::Event | Kind::CalendarPermission => calendar::write(visit, &route),
        Kind::File | Kind::Permission => files::write(visit, &route),
        Kind::Chat | Kind::Member | Kind::ChatMessage | Kind::Thread | Kind::Post => {
            chats::write(visit, &route)
        }
        _ => plain::write(visit, &route),
    }
}

fn denied() -> Error {
    Error::new(403, "ErrorAccessDenied", "Access is denied.")
}

fn not_found() -> Error {
    Error::new(404, "ErrorItemNotFound", "The item was not found.")
}

fn invalid(message: &str) -> Error {
    Error::new(400, "ErrorInvalidParameter", message)
}
