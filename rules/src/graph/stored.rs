//! Recipients that Graph keeps, and a request does not show: those of a draft, of the original of a
//! reply, of an event, or of a chat.

use http::HeaderMap;
use serde_json::Value;

use super::kind::Kind;
use super::named::address_of;
use super::reach::{Field, Reach, is_user};
use super::route::Route;
use crate::verdict::{Dialect, Outline};
use crate::{Effects, batch, json, paths};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Item {
    Draft,
    Original,
    OriginalToAll,
    /// A message that is forwarded. It is read only to be shown, and adds no recipient.
    Forwarded,
    Event,
    /// An event that repeats, whose single meetings may have attendees of their own.
    Series,
    /// An event, of which only the organiser is told.
    Organizer,
    Chat,
    /// A file or folder that is shared. It, too, is read only to be shown.
    Shared,
}

/// What to read from Graph.
#[derive(Clone, Debug, PartialEq)]
pub struct Stored {
    pub(super) item: Item,
    /// Below the API's URL, spelled as the call spells it, so that both name the same thing.
    pub path: String,
}

impl Stored {
    pub(super) fn new(item: Item, path: &str, route: &Route) -> Self {
        let segments = path.split('/').filter(|segment| !segment.is_empty()).take(route.item);
        let members = (item == Item::Chat).then_some("members");
        Self { item, path: segments.chain(members).flat_map(|segment| ["/", segment]).collect() }
    }

    pub fn has_recipients(&self) -> bool {
        !matches!(self.item, Item::Forwarded | Item::Shared)
    }

    pub fn noun(&self) -> &'static str {
        match self.item {
            Item::Draft => "draft",
            Item::Original | Item::OriginalToAll | Item::Forwarded => "original message",
            Item::Event | Item::Series | Item::Organizer => "event",
            Item::Chat => "chat",
            Item::Shared => "file",
        }
    }

    /// The least scope that lets it be read.
    pub fn scope(&self) -> &'static str {
        match self.item {
            Item::Draft | Item::Original | Item::OriginalToAll | Item::Forwarded => "Mail.Read",
            Item::Event | Item::Series | Item::Organizer => "Calendars.Read",
            Item::Chat => "Chat.ReadBasic",
            Item::Shared => "Files.Read",
        }
    }

    /// Whether what would be sent of it differs between two of Graph's answers. An original is sent
    /// along with a reply, but to open it or flag it is no change to that.
    pub fn differs(&self, seen: &[u8], found: &[u8]) -> bool {
        let sent = |reply| {
            let item = json::parse(&HeaderMap::new(), reply).unwrap_or_default();
            let keys = ["subject", "body", "attachments", "start", "end", "location", "id", "name"];
            keys.map(|key| item[key].clone())
        };
        match self.item {
            Item::Draft => seen != found,
            _ => sent(seen) != sent(found),
        }
    }

    /// With `is_shown`, it also asks for what the person needs to see.
    pub fn query(&self, is_shown: bool) -> Option<&'static str> {
        match self.item {
            Item::Draft | Item::Original | Item::OriginalToAll | Item::Forwarded if is_shown => {
                Some(
                    "$select=from,toRecipients,ccRecipients,bccRecipients,replyTo,subject,body,hasAttachments,changeKey&$expand=attachments($select=name,size)",
                )
            }
            Item::Event | Item::Organizer if is_shown => Some(
                "$select=attendees,organizer,isOrganizer,type,subject,start,end,location,body,hasAttachments&$expand=attachments($select=name,size)",
            ),
            Item::Forwarded => None,
            Item::Draft | Item::Original | Item::OriginalToAll => {
                Some("$select=from,toRecipients,ccRecipients,bccRecipients,replyTo")
            }
            Item::Event | Item::Organizer => Some("$select=attendees,organizer,isOrganizer,type"),
            Item::Series => {
                Some("$select=attendees,exceptionOccurrences&$expand=exceptionOccurrences")
            }
            Item::Chat => None,
            Item::Shared => Some("$select=id,name,size,folder"),
        }
    }

    /// Adds to `reach` those that Graph's `reply` names. If more must be read, `reach` says what.
    /// `user` is the names of the signed-in user, who is no recipient of their own reply.
    pub fn read(&self, reply: &[u8], user: &[String], reach: &mut Reach) {
        let Ok(item) = json::parse(&HeaderMap::new(), reply) else {
            return reach.doubt(format!("Graph's {} cannot be read", self.noun()));
        };
        let mut found = Reach::default();
        let is_known = match self.item {
            Item::Forwarded | Item::Shared => true,
            Item::Draft => of_draft(&item, &mut found),
            Item::Original => of_original(&item, false, user, &mut found),
            Item::OriginalToAll => of_original(&item, true, user, &mut found),
            Item::Organizer => add_one(Field::Organizer, &item["organizer"], &mut found),
            Item::Event if item["isOrganizer"] == false => {
                add_one(Field::Organizer, &item["organizer"], &mut found)
            }
            Item::Event => {
                let series = Self { item: Item::Series, path: self.path.clone() };
                reach.stored = (item["type"] == "seriesMaster").then_some(series);
                if item["isOrganizer"] != true {
                    add_one(Field::Organizer, &item["organizer"], &mut found);
                }
                add_attendees(&item, &mut found)
            }
            Item::Series => whole_list(&item, "exceptionOccurrences")
                .is_some_and(|meetings| meetings.iter().all(|one| add_attendees(one, &mut found))),
            Item::Chat => of_chat(&item, user, &mut found),
        };
        if !is_known {
            reach.doubt(format!("Graph did not name all the recipients of the {}", self.noun()));
        }
        found.doubt.into_iter().for_each(|why| reach.doubt(why));
        let others = found
            .recipients
            .iter()
            .filter(|one| self.item == Item::Draft || !is_user(&one.address, user));
        others.for_each(|one| reach.add(one.field, &one.address));
    }
}

fn of_draft(draft: &Value, found: &mut Reach) -> bool {
    found.add_list(Field::To, &draft["toRecipients"]);
    found.add_list(Field::Cc, &draft["ccRecipients"]);
    found.add_list(Field::Bcc, &draft["bccRecipients"]);
    let has_any = !found.recipients.is_empty();
    found.add_list(Field::ReplyTo, &draft["replyTo"]);
    has_any
}

fn of_original(mail: &Value, to_all: bool, user: &[String], found: &mut Reach) -> bool {
    found.add_list(Field::To, &mail["replyTo"]);
    let is_known = !found.recipients.is_empty() || add_one(Field::To, &mail["from"], found);
    // Outlook sends an answer to one's own mail to those who got it.
    let is_own = address_of(Field::To, &mail["from"]).is_none_or(|from| is_user(&from, user));
    if to_all || is_own {
        found.add_list(Field::To, &mail["toRecipients"]);
        found.add_list(Field::Cc, &mail["ccRecipients"]);
        found.add_list(Field::Bcc, &mail["bccRecipients"]);
    }
    is_known && (!to_all || mail["toRecipients"].is_array())
}

fn add_one(field: Field, one: &Value, found: &mut Reach) -> bool {
    address_of(field, one).map(|address| found.add(field, &address)).is_some()
}

fn add_attendees(event: &Value, found: &mut Reach) -> bool {
    found.add_list(Field::Attendee, &event["attendees"]);
    event["attendees"].is_array()
}

fn of_chat(reply: &Value, user: &[String], found: &mut Reach) -> bool {
    let Some(members) = whole_list(reply, "value") else { return false };
    let is_other = |one: &&Value| !one["userId"].as_str().is_some_and(|id| is_user(id, user));
    let mut add =
        |one: &Value| one["email"].as_str().map(|it| found.add(Field::Member, it)).is_some();
    !members.is_empty() && members.iter().filter(is_other).all(&mut add)
}

/// The list under `key`, unless it has further pages.
fn whole_list<'a>(reply: &'a Value, key: &str) -> Option<&'a Vec<Value>> {
    let has_more = reply.as_object()?.keys().any(|key| key.ends_with("nextLink"));
    reply[key].as_array().filter(|_| !has_more)
}

/// Whether `call` could change whom a stored message, event or chat reaches, or what a draft says.
pub fn may_readdress(call: &Outline<'_>) -> bool {
    const PLACES: [&str; 6] =
        ["message", "mailfolder", "event", "calendar", "chat", "conversation"];
    if call.dialect == Dialect::Unknown || !Effects::is_change(call.method) {
        return false;
    }
    let route = paths::segments(call.path).and_then(|path| Route::of(call.base, &path, call.user));
    let is_file = route.as_ref().is_some_and(|route| route.short.starts_with("/me/drive/items/"));
    let whole =
        paths::decode_fully(&format!("{}{}", call.base.path(), call.path)).unwrap_or_default();
    let whole = String::from_utf8_lossy(&whole).to_uppercase().to_lowercase();
    let is_in_drive = ["/drive/", "/drives/"].iter().any(|drive| whole.contains(drive));
    let is_upload = call.method == "PUT" && is_in_drive;
    match Kind::of(call.method, route.as_ref()) {
        Kind::Mail(None | Some(Item::Forwarded)) | Kind::Event(None) | Kind::NewChat => false,
        _ if is_file || is_upload => false,
        _ => batch::may_be_one(call) || PLACES.iter().any(|place| whole.contains(place)),
    }
}
