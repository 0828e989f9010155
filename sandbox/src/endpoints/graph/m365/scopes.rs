//! The delegated scopes that open each route.

use super::route::Route;
use super::{Error, Result};
use crate::tenant::items::Kind::*;

type Scopes = &'static [&'static str];

const MAIL: Scopes = &["Mail.ReadBasic", "Mail.Read", "Mail.ReadWrite"];
const SETTINGS: Scopes = &["MailboxSettings.Read", "MailboxSettings.ReadWrite"];
const CALENDARS: Scopes = &[
    "Calendars.ReadBasic",
    "Calendars.Read",
    "Calendars.Read.Shared",
    "Calendars.ReadWrite",
    "Calendars.ReadWrite.Shared",
];
const FILES: Scopes = &["Files.Read", "Files.Read.All", "Files.ReadWrite", "Files.ReadWrite.All"];
const CHATS: Scopes = &["Chat.ReadBasic", "Chat.Read", "Chat.ReadWrite"];

/// The scopes, weakest first, of which a token needs one.
pub(super) fn enough(route: &Route) -> Result<Scopes> {
    let reads = route.method == "GET";
    let operation = route.operation.as_str();
    let is_basic = route.kind != Attachment && operation != "$value";
    Ok(match (route.area, operation) {
        (User, "sendmail") | (Message, "send" | "reply" | "replyall" | "forward") => &["Mail.Send"],
        (User, "findmeetingtimes") => &["Calendars.Read.Shared", "Calendars.ReadWrite.Shared"],
        (Photo | Manager, _) if reads => &["User.Read", "User.Read.All"],
        (MailFolder | Message, _) if reads && is_basic => MAIL,
        (MailFolder | Message, _) if reads => &MAIL[1..],
        (MailFolder | Message, _) => &MAIL[2..],
        (InboxRule | MailSettings, _) if reads => SETTINGS,
        (InboxRule | MailSettings, _) => &SETTINGS[1..],
        (Calendar, "getschedule") => CALENDARS,
        // Microsoft lists a read scope for forwarding an event.
        (Event, "forward") => &CALENDARS[1..],
        (CalendarGroup | Calendar | CalendarPermission | Event, _) => match (reads, is_basic) {
            (true, true) => CALENDARS,
            (true, false) => &CALENDARS[1..],
            (false, _) => &CALENDARS[3..],
        },
        (Drive | File | Version | Permission, _) if reads => FILES,
        (File | Permission, _) => &FILES[2..],
        (Chat, _) if route.kind == ChatMessage => match route.method.as_str() {
            "GET" => &CHATS[1..],
            "POST" => &["ChatMessage.Send", "Chat.ReadWrite"],
            _ => &CHATS[2..],
        },
        (Chat | Member, _) if reads => CHATS,
        (Chat, "") if route.id.is_none() => &["Chat.Create", "Chat.ReadWrite"],
        (Chat | Member, _) => &CHATS[2..],
        (Channel, _) if route.kind == ChatMessage && !reads => &["ChannelMessage.Send"],
        (Team | Channel | Group | Thread | Post, _) if reads => {
            &["Group.Read.All", "Group.ReadWrite.All"]
        }
        (Thread | Post, _) => &["Group.ReadWrite.All"],
        (TaskList, "delta") => &["Tasks.ReadWrite"],
        (TaskList | Task | ChecklistItem, _) if reads => &["Tasks.Read", "Tasks.ReadWrite"],
        (TaskList | Task | ChecklistItem, _) => &["Tasks.ReadWrite"],
        (Person, _) if reads => &["People.Read"],
        (ContactFolder | Contact, _) if reads => &["Contacts.Read", "Contacts.ReadWrite"],
        (ContactFolder | Contact, _) => &["Contacts.ReadWrite"],
        // Whatever the subscription watches, it is taken for mail.
        (Subscription, _) => MAIL,
        _ => return Err(Error::no_route()),
    })
}

/// The scopes that show the body of a message or an event, and its attachments.
pub(super) fn for_bodies(is_mail: bool) -> Scopes {
    if is_mail { &MAIL[1..] } else { &CALENDARS[1..] }
}
