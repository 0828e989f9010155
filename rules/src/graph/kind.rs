//! The changes in Graph that rules know, by what each does.

use entraclaw_common::wire::approvals::Form;

use super::route::Route;
use super::stored::Item;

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
            ("POST", ["me", "sendmail"]) => Self::Mail(None),
            ("POST", ["me", "messages", "*", "forward"]) => Self::Mail(Some(Item::Forwarded)),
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

    pub(super) fn form(self) -> Form {
        match self {
            Self::Mail(_) => Form::Mail,
            Self::Draft => Form::Draft,
            Self::Event(_) | Self::Response => Form::Event,
            Self::Invitation | Self::Link => Form::Sharing,
            Self::NewChat | Self::ChatMessage => Form::Chat,
            Self::Quiet | Self::Edit | Self::Unknown => Form::Other,
        }
    }
}
