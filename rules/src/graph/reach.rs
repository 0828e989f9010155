//! Whom a change in Graph reaches, as far as its request says.

use entraclaw_common::text::excerpt;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::route::Route;
use super::stored::{Item, Stored};
use super::{keys, mime};
use crate::json;

/// Exchange Online sends to no more, and a line of the audit trail has room for these.
const MAX_RECIPIENTS: usize = 1000;
/// One longer than any address.
const MAX_ADDRESS: usize = 255;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reach {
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
}

/// What a change does, as far as recipients go.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// It reaches no one, whatever its body says.
    Quiet,
    /// It sends nothing, but its body could plant what a later check would not see.
    Edit,
    Draft,
    /// Each of these reaches those in its body, and those of the item that it names, if any.
    Mail(Option<Item>),
    Event(Option<Item>),
    /// An answer to an invitation.
    Response,
    Invitation,
    Link,
    NewChat,
    ChatMessage,
    Unknown,
}

impl Kind {
    pub(crate) fn of(method: &str, route: Option<&Route>) -> Self {
        let names: Vec<_> = route.map_or("", |route| &route.short).split('/').skip(1).collect();
        let is_edit = matches!(method, "POST" | "PATCH");
        match (method, &names[..]) {
            ("POST", ["me", "sendmail"] | ["me", "messages", "*", "forward"]) => Self::Mail(None),
            ("POST", ["me", "messages", "*", "send"]) => Self::Mail(Some(Item::Draft)),
            ("POST", ["me", "messages", "*", "reply"]) => Self::Mail(Some(Item::Original)),
            ("POST", ["me", "messages", "*", "replyall"]) => Self::Mail(Some(Item::OriginalToAll)),
            ("POST", ["me", "messages"]) | ("PATCH", ["me", "messages", "*"]) => Self::Draft,
            ("POST", ["me", "messages", "*", rest @ ..]) => match rest {
                ["createreply" | "createreplyall" | "createforward"] => Self::Draft,
                ["attachments"] | ["attachments", "createuploadsession"] => Self::Edit,
                ["move" | "copy" | "permanentdelete"] => Self::Quiet,
                _ => Self::Unknown,
            },
            ("DELETE", ["me", "messages" | "mailfolders", "*"])
            | ("DELETE", ["me", "messages", "*", "attachments", "*"]) => Self::Quiet,
            ("POST", ["me", "mailfolders"]) | ("PATCH", ["me", "mailfolders", "*"]) => Self::Edit,

            ("POST", ["me", "events"]) => Self::Event(None),
            ("PATCH" | "DELETE", ["me", "events", "*"]) => Self::Event(Some(Item::Event)),
            ("POST", ["me", "events", "*", rest @ ..]) => match rest {
                ["cancel" | "attachments"] | ["attachments", "createuploadsession"] => {
                    Self::Event(Some(Item::Event))
                }
                ["forward"] => Self::Event(Some(Item::Organizer)),
                ["accept" | "tentativelyaccept" | "decline"] => Self::Response,
                ["dismissreminder" | "snoozereminder"] => Self::Quiet,
                _ => Self::Unknown,
            },
            ("POST", ["me", "calendars", "*", "getschedule"] | ["me", "findmeetingtimes"])
            | ("POST", ["search", "query"]) => Self::Quiet,

            (_, ["me", "drive", "items", "*", rest @ ..]) => match (method, rest) {
                ("PUT", ["content"]) | ("DELETE", [] | ["permissions", "*"]) => Self::Quiet,
                ("PATCH", []) | ("POST", ["children" | "copy" | "createuploadsession"]) => {
                    Self::Edit
                }
                ("POST", ["invite"]) => Self::Invitation,
                ("POST", ["createlink"]) => Self::Link,
                _ => Self::Unknown,
            },

            ("POST", ["me", "chats"]) => Self::NewChat,
            (
                "POST",
                ["me", "chats", "*", "messages"]
                | ["me", "chats", "*", "messages", "replywithquote"],
            )
            | ("PATCH", ["me", "chats", "*", "messages", "*"]) => Self::ChatMessage,

            (_, ["me", "todo", "lists", ..]) if is_edit || method == "DELETE" => Self::Quiet,
            _ => Self::Unknown,
        }
    }

    pub(crate) fn needs_body(self) -> bool {
        !matches!(self, Self::Quiet | Self::Unknown)
    }

    pub(crate) fn is_mail(self) -> bool {
        matches!(self, Self::Draft | Self::Mail(_))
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

/// A body, in one of the two forms that Graph takes.
pub(super) enum Content {
    Json(Value),
    Mime(Vec<u8>),
}

impl Change<'_> {
    pub(super) fn kind(&self) -> Kind {
        Kind::of(self.method, self.route)
    }

    /// The error says what is wrong with it.
    pub(super) fn content(&self) -> Result<Content, String> {
        let is_text = |kind: &http::HeaderValue| {
            let kind = kind.as_bytes().to_ascii_lowercase();
            kind.split(|byte| *byte == b';')
                .next()
                .is_some_and(|it| it.trim_ascii() == b"text/plain")
                && !kind.contains(&b',')
        };
        let types: Vec<_> = self.headers.get_all(CONTENT_TYPE).iter().collect();
        if self.body.is_empty() {
            return Ok(Content::Json(Value::Null));
        }
        if self.kind().is_mail() && matches!(types[..], [kind] if is_text(kind)) {
            json::check_plain(self.headers, true)
                .map_err(|_| "its body is compressed, or not in UTF-8")?;
            return mime::decode(self.body)
                .map(Content::Mime)
                .ok_or("its MIME is not plain base64".into());
        }
        match json::parse(self.headers, self.body) {
            Ok(body) if body.is_object() => Ok(Content::Json(body)),
            Ok(_) => Err("its body is no JSON object".into()),
            Err(why) => Err(format!("its body {why}")),
        }
    }

    /// `user` is the names of the signed-in user.
    pub(crate) fn reach(&self, user: &[String]) -> Reach {
        let kind = self.kind();
        let mut reach = Reach::default();
        let mut item = match kind {
            Kind::Quiet => return reach,
            Kind::Unknown => {
                reach.doubt("it is not a change that is known to reach no one");
                return reach;
            }
            Kind::Mail(item) | Kind::Event(item) => item,
            Kind::Response => Some(Item::Organizer),
            Kind::ChatMessage => Some(Item::Chat),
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

    pub(crate) fn doubt(&mut self, why: impl Into<String>) {
        self.doubt.get_or_insert_with(|| why.into());
    }

    pub(crate) fn add(&mut self, field: Field, address: &str) {
        if self.recipients.len() == MAX_RECIPIENTS {
            return self.doubt(format!("it has over {MAX_RECIPIENTS} recipients"));
        }
        self.recipients.push(Recipient { field, address: excerpt(address, MAX_ADDRESS) });
    }

    fn add_json(&mut self, kind: Kind, body: &Value) {
        if let Some(key) = hidden_way(body, kind) {
            self.doubt(format!("its body has `{}`, which could bring in others", excerpt(key, 60)));
        }
        if kind == Kind::Link {
            let scope = json::member(body, &["scope"]).and_then(Value::as_str);
            if !scope.is_some_and(|scope| scope.eq_ignore_ascii_case("users")) {
                self.doubt("it makes a link that is not for named people alone");
            }
        }
        if kind == Kind::Edit {
            return;
        }
        let parts =
            [Some(body), json::member(body, &["message"]), json::member(body, &["replyMessage"])];
        for part in parts.into_iter().flatten().filter(|part| !part.is_null()) {
            match part.as_object() {
                Some(fields) => fields.iter().for_each(|(key, value)| self.add_field(key, value)),
                None => self.doubt("its message is no JSON object"),
            }
        }
    }

    fn add_field(&mut self, key: &str, list: &Value) {
        const OF_PEOPLE: [&str; 5] = ["recipient", "attendee", "participant", "member", "replyto"];
        const HARMLESS: [&str; 2] = ["hideattendees", "replytoid"];
        let field = match &*key.to_ascii_lowercase() {
            "torecipients" => Field::To,
            "ccrecipients" => Field::Cc,
            "bccrecipients" => Field::Bcc,
            "replyto" => Field::ReplyTo,
            "attendees" => Field::Attendee,
            "recipients" => Field::Invitee,
            "members" => Field::Member,
            other if HARMLESS.contains(&other) || other.ends_with("@odata.type") => return,
            other if OF_PEOPLE.iter().any(|word| other.contains(word)) => {
                return self
                    .doubt(format!("its body has `{}`, which may name others", excerpt(key, 60)));
            }
            _ => return,
        };
        self.add_list(field, list);
    }

    pub(super) fn add_list(&mut self, field: Field, list: &Value) {
        let Some(list) = list.as_array().map(Vec::as_slice).or(list.is_null().then_some(&[]))
        else {
            return self.doubt("its recipients are not in a list");
        };
        for one in list.iter().take(MAX_RECIPIENTS + 1) {
            match address_of(field, one) {
                Some(address) => self.add(field, &address),
                None => self.doubt("a recipient is named by other means than one address"),
            }
        }
    }
}

/// `None` unless `one` names a person in exactly one way.
pub(super) fn address_of(field: Field, one: &Value) -> Option<String> {
    let only = |value: &Value, known: &[&str]| {
        let is_known = |key: &str| known.contains(&key) || key.ends_with("@odata.type");
        let mut fields = value.as_object()?.iter();
        fields
            .all(|(key, value)| value.is_null() || is_known(&key.to_ascii_lowercase()))
            .then_some(())
    };
    let text = |value: &Value, key| json::member(value, &[key])?.as_str().map(str::to_owned);
    match field {
        Field::Invitee => only(one, &["email"]).and_then(|()| text(one, "email")),
        Field::Member => {
            only(one, &["user@odata.bind", "roles", "displayname", "visiblehistorystartdatetime"])?;
            bound_user(&text(one, "user@odata.bind")?)
        }
        _ => {
            only(one, &["emailaddress", "type", "status", "proposednewtime"])?;
            let address = json::member(one, &["emailAddress"])?;
            only(address, &["address", "name"]).and_then(|()| text(address, "address"))
        }
    }
}

/// The user at `https://HOST/v1.0/users('NAME')`, or at `…/users/NAME`.
fn bound_user(url: &str) -> Option<String> {
    let (host, path) = url.split_once("://")?.1.split_once('/')?;
    let (_, path) =
        path.split_once('/').filter(|(version, _)| ["v1.0", "beta"].contains(version))?;
    let is_host = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte));
    let path = percent_decode_str(path).decode_utf8().ok().filter(|_| is_host)?;
    match keys::split(&path) {
        Some(("users", name)) => Some(name),
        _ => path.strip_prefix("users/").map(From::from),
    }
}

/// A key, at any depth, by which a body could address, share or fetch something unseen.
fn hidden_way(value: &Value, kind: Kind) -> Option<&str> {
    #[rustfmt::skip]
    const WAYS: [&str; 8] = [
        "extendedproperties", "sourceurl", "messagerules", "permissions", "subscriptions", "odata.bind",
        "@delta", "@bind",
    ];
    let is_way = |key: &str, value: &Value| {
        let key = key.to_ascii_lowercase();
        let is_empty = value.is_null() || value.as_array().is_some_and(Vec::is_empty);
        let is_expected = kind == Kind::NewChat && key == "user@odata.bind"
            || key == "retaininheritedpermissions";
        let is_reference = || {
            value.as_str().is_some_and(|it| it.to_ascii_lowercase().contains("referenceattachment"))
        };
        let has_odd_header = || {
            let names = value.as_array().into_iter().flatten();
            let mut names = names.map(|header| json::member(header, &["name"])?.as_str());
            !value.is_array() || !names.all(|name| name.is_some_and(mime::is_custom_header))
        };
        // .NET's comparisons can pass over characters that draw nothing.
        !key.bytes().all(|byte| byte.is_ascii_graphic())
            || !is_empty && !is_expected && WAYS.iter().any(|way| key.contains(way))
            || key.ends_with("type") && is_reference()
            || !is_empty && key == "internetmessageheaders" && has_odd_header()
    };
    match value {
        Value::Array(items) => items.iter().find_map(|item| hidden_way(item, kind)),
        Value::Object(fields) => fields.iter().find_map(|(key, value)| match is_way(key, value) {
            true => Some(&**key),
            false => hidden_way(value, kind),
        }),
        _ => None,
    }
}
