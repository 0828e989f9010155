//! Whom a change in Graph reaches, as far as its request says.

use entraclaw_common::tenant::is_guid;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::approvals::Form;
use http::HeaderMap;
use serde_json::Value;

use super::content::Content;
use super::kind::Kind;
use super::mime;
use super::presets::PRESETS;
use super::route::Route;
use super::stored::{Item, Stored};
use crate::{json, paths};

/// Exchange Online sends to no more, and a line of the audit trail has room for these.
pub(super) const MAX_RECIPIENTS: usize = 1000;
/// One longer than any address.
const MAX_ADDRESS: usize = 255;
/// Where Graph keeps the other settings and posts that pass a person's data on.
#[rustfmt::skip]
const OUTLETS: [&str; 8] = [
    "messageRules", "mailboxSettings", "subscriptions", "calendarPermissions", "members", "grant",
    "conversations", "threads",
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reach {
    pub form: Form,
    /// Whether it is an unknown change whose body is JSON with no address, link or GUID in it.
    pub names_no_one: bool,
    /// Whether it is an unknown change that is spelled like one that sends, as under `/beta`, or
    /// that sets up a way to send, as an inbox rule does.
    pub may_send: bool,
    pub recipients: Vec<Recipient>,
    /// Why it may reach others than those.
    pub doubt: Option<String>,
    /// Where Graph keeps the rest of them.
    pub stored: Option<Stored>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Recipient {
    pub field: Field,
    /// As it was written, which may be no address at all.
    pub address: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    To,
    Cc,
    Bcc,
    ReplyTo,
    /// Some other header of a MIME mail, which Graph would not show in a draft.
    Header,
    Attendee,
    Organizer,
    Invitee,
    Member,
    /// Of the mailbox, calendar, drive or list that is written to.
    Owner,
}

impl Field {
    pub fn label(self) -> &'static str {
        match self {
            Self::To => "To",
            Self::Cc => "Cc",
            Self::Bcc => "Bcc",
            Self::ReplyTo => "Reply-To",
            Self::Header => "Also to",
            Self::Attendee => "Attendee",
            Self::Organizer => "Organiser",
            Self::Invitee => "Invited",
            Self::Member => "Member",
            Self::Owner => "Owner",
        }
    }
}

/// One change, whether a call of its own or a request in a batch.
pub(crate) struct Change<'a> {
    pub(crate) method: &'a str,
    pub(crate) path: &'a str,
    pub(crate) route: Option<&'a Route>,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) body: &'a [u8],
}

impl Change<'_> {
    pub(super) fn kind(&self) -> Kind {
        Kind::of(self.method, self.route)
    }

    fn content(&self) -> Result<Content, String> {
        Content::read(self.kind().form(), self.headers, self.body)
    }

    fn resembles_sending(&self) -> bool {
        let path = paths::decode_fully(self.path).unwrap_or_default();
        let path = String::from_utf8_lossy(&path);
        let names: Vec<_> = path.split(['/', '(', ')']).filter(|name| !name.is_empty()).collect();
        // A file's upload ends with the same word as an event's attachment.
        if names.last().is_some_and(|name| name.eq_ignore_ascii_case("createUploadSession")) {
            return names.iter().any(|name| name.eq_ignore_ascii_case("attachments"));
        }
        self.method != "DELETE" && has_outlet(&names, self.route.map_or(&[], |route| &route.ids))
            || PRESETS.iter().any(|it| it.sends() && it.resembles(self.method, &names))
    }

    /// `user` is the names of the signed-in user.
    pub(crate) fn reach(&self, user: &[String]) -> Reach {
        let mut reach = self.reach_by_kind(user);
        // An app has no data of its own, and a shared mailbox is a sender rather than a recipient.
        let leaves_nothing = |route: &Route| {
            ["/getschedule", "/findmeetingtimes", "/permanentdelete"]
                .iter()
                .any(|end| route.short.ends_with(end))
        };
        let is_left_there = !user.is_empty()
            && self.method != "DELETE"
            && !self.route.is_some_and(leaves_nothing)
            && !matches!(self.kind(), Kind::Mail(_) | Kind::Unknown);
        let owner = self.route.and_then(|route| route.other_user.as_ref());
        owner.filter(|_| is_left_there).inspect(|owner| reach.add(Field::Owner, owner));
        reach
    }

    fn reach_by_kind(&self, user: &[String]) -> Reach {
        let kind = self.kind();
        let mut reach = Reach { form: kind.form(), ..Reach::default() };
        let mut item = match kind {
            Kind::Quiet => return reach,
            Kind::Unknown => {
                reach.doubt("it is not a change that is known to reach no one");
                reach.may_send = self.resembles_sending();
                reach.names_no_one = !reach.may_send
                    && matches!(self.content(), Ok(Content::Json(body)) if names_no_one(&body));
                return reach;
            }
            Kind::Mail(item) | Kind::Event(item) => item,
            Kind::Response => Some(Item::Organizer),
            Kind::ChatMessage => Some(Item::Chat),
            Kind::Invitation | Kind::Link => Some(Item::Shared),
            _ => None,
        };
        match self.content() {
            Err(why) => reach.doubt(why),
            Ok(Content::Mime(mail)) => mime::add_recipients(&mail, &mut reach),
            Ok(Content::Json(body)) => {
                reach.add_json(kind, &body);
                let is_silent = json::member(&body, &["sendResponse"]) == Some(&Value::Bool(false));
                item = item.filter(|_| !(kind == Kind::Response && is_silent));
            }
        }
        match kind {
            // Those that Graph shows are checked when the draft is sent.
            Kind::Draft => reach.recipients.retain(|one| one.field == Field::Header),
            // The user must be named as a member of their own chat.
            Kind::NewChat => reach.recipients.retain(|one| !is_user(&one.address, user)),
            _ => {}
        }
        reach.stored =
            item.zip(self.route).map(|(item, route)| Stored::new(item, self.path, route));
        reach
    }
}

fn has_outlet(names: &[&str], ids: &[String]) -> bool {
    let is_among = |name: &str, all: &[&str]| all.iter().any(|it| it.eq_ignore_ascii_case(name));
    let mut names = names.iter();
    while let Some(name) = names.next() {
        if is_among(name.rsplit('.').next().unwrap_or(name), &OUTLETS) {
            return true;
        }
        // A title follows, which may be any word. But an ID, too, may be any word.
        let is_id = ids.iter().any(|id| id.eq_ignore_ascii_case(name));
        if is_among(name, &["lists", "tables", "worksheets"]) && !is_id {
            names.next();
        }
    }
    false
}

fn names_no_one(body: &Value) -> bool {
    match body {
        Value::String(text) => !text.contains('@') && !text.contains("//") && !has_guid(text),
        Value::Array(items) => items.iter().all(names_no_one),
        Value::Object(fields) => fields.iter().all(|(key, value)| {
            let is_plain = !key.trim_end_matches("@odata.type").contains('@') && !has_guid(key);
            is_plain && names_no_one(value)
        }),
        _ => true,
    }
}

fn has_guid(text: &str) -> bool {
    text.split(|it: char| !it.is_ascii_hexdigit() && it != '-').any(is_guid)
}

pub(super) fn is_user(name: &str, user: &[String]) -> bool {
    user.iter().any(|own| own.eq_ignore_ascii_case(name))
}

impl Reach {
    /// Each once, in lower case.
    pub fn addresses(&self) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        let all = self.recipients.iter().map(|one| one.address.to_ascii_lowercase());
        all.filter(|address| seen.insert(address.clone())).collect()
    }

    /// Whether some of its recipients are yet to be read from Graph.
    pub fn is_partial(&self) -> bool {
        self.stored.as_ref().is_some_and(Stored::has_recipients)
    }

    pub fn doubt(&mut self, why: impl Into<String>) {
        self.doubt.get_or_insert_with(|| why.into());
    }

    pub(crate) fn add(&mut self, field: Field, address: &str) {
        if self.recipients.len() == MAX_RECIPIENTS {
            return self.doubt(format!("it has over {MAX_RECIPIENTS} recipients"));
        }
        self.recipients.push(Recipient { field, address: excerpt(address, MAX_ADDRESS) });
    }
}
