//! The presets: for each area of a person's data, the calls that work in it.
//!
//! People have agreed to what a name stands for, so a preset may gain spellings, and never powers.

use super::expand;
use super::route::Route;

#[derive(Debug, PartialEq)]
pub struct Preset {
    pub name: &'static str,
    pub about: &'static str,
    /// The least that its calls need.
    pub scopes: &'static [&'static str],
    /// Each in the short form of `route.rs`.
    pub calls: &'static [&'static str],
    /// The links that `$expand` may follow, since they stay in the area.
    pub expands: &'static [&'static str],
}

impl Preset {
    pub fn named(name: &str) -> Option<&'static Self> {
        PRESETS.iter().find(|preset| preset.name == name)
    }

    pub(crate) fn is_for_reading(&self) -> bool {
        self.name.ends_with(".read")
    }

    /// Whether some of its calls reach other people.
    pub(crate) fn sends(&self) -> bool {
        ["mail.send", "calendar.write", "files.share", "chat.send"].contains(&self.name)
    }

    pub(crate) fn has(&self, method: &str, route: &Route) -> bool {
        self.calls.iter().any(|call| route.is(method, call))
    }

    /// Whether a path that no preset knows could be another spelling of one of its calls, going by
    /// the `names` in it.
    pub(crate) fn resembles(&self, method: &str, names: &[&str]) -> bool {
        let is = |name: &&str, own: &str| {
            name.rsplit('.')
                .next()
                .is_some_and(|it| it.trim_end_matches("()").eq_ignore_ascii_case(own))
        };
        self.calls.iter().filter_map(|call| call.strip_prefix(method)).any(|path| {
            match path.rsplit('/').collect::<Vec<_>>()[..] {
                ["*", collection, ..] => names.iter().any(|name| is(name, collection)),
                [action, ..] => names.last().is_some_and(|name| is(name, action)),
                [] => false,
            }
        })
    }

    pub(crate) fn covers(&self, method: &str, route: &Route, query: &str) -> bool {
        let stays = |link: &String| self.expands.iter().any(|own| own.eq_ignore_ascii_case(link));
        route.is_own()
            && self.has(method, route)
            && expand::links(query).is_some_and(|links| links.iter().all(stays))
    }
}

/// Of two that share a call, the narrower comes first.
pub static PRESETS: [Preset; 15] = [
    Preset {
        name: "profile.read",
        about: "Read your name, your details and your photo",
        scopes: &["User.Read"],
        calls: &["GET /me", "GET /me/photo", "GET /me/photo/$value", "GET /me/photos"],
        expands: &[],
    },
    Preset {
        name: "mail.read",
        about: "Read your mail, its folders and its attachments",
        scopes: &["Mail.Read"],
        calls: &[
            "GET /me/mailFolders",
            "GET /me/mailFolders/delta",
            "GET /me/mailFolders/*",
            "GET /me/messages",
            "GET /me/messages/delta",
            "GET /me/messages/*",
            "GET /me/messages/*/$value",
            "GET /me/messages/*/attachments",
            "GET /me/messages/*/attachments/*",
            "GET /me/messages/*/attachments/*/$value",
        ],
        expands: &[
            "attachments",
            "childFolders",
            "messages",
            "extensions",
            "singleValueExtendedProperties",
            "multiValueExtendedProperties",
        ],
    },
    Preset {
        name: "mail.draft",
        about: "Write and edit drafts, and send none",
        scopes: &["Mail.ReadWrite"],
        calls: &[
            "POST /me/messages",
            "POST /me/messages/*/createReply",
            "POST /me/messages/*/createReplyAll",
            "POST /me/messages/*/createForward",
            "POST /me/messages/*/attachments",
            "POST /me/messages/*/attachments/createUploadSession",
            "PATCH /me/messages/*",
        ],
        expands: &[],
    },
    Preset {
        name: "mail.manage",
        about: "Flag, move, copy and delete mail, and make folders",
        scopes: &["Mail.ReadWrite"],
        calls: &[
            "POST /me/mailFolders",
            "POST /me/messages/*/move",
            "POST /me/messages/*/copy",
            "POST /me/messages/*/permanentDelete",
            "PATCH /me/messages/*",
            "DELETE /me/messages/*",
        ],
        expands: &[],
    },
    Preset {
        name: "mail.send",
        about: "Send mail and drafts, reply and forward",
        scopes: &["Mail.Send"],
        calls: &[
            "POST /me/sendMail",
            "POST /me/messages/*/send",
            "POST /me/messages/*/reply",
            "POST /me/messages/*/replyAll",
            "POST /me/messages/*/forward",
        ],
        expands: &[],
    },
    Preset {
        name: "calendar.read",
        about: "Read your calendars, and see when others are free",
        scopes: &["Calendars.Read"],
        calls: &[
            "GET /me/calendarGroups",
            "GET /me/calendarGroups/*",
            "GET /me/calendars",
            "GET /me/calendars/*",
            "GET /me/calendarView",
            "GET /me/calendarView/delta",
            "GET /me/events",
            "GET /me/events/delta",
            "GET /me/events/*",
            "GET /me/events/*/instances",
            "GET /me/events/*/instances/delta",
            "GET /me/events/*/attachments",
            "GET /me/events/*/attachments/*",
            "GET /me/events/*/attachments/*/$value",
            "POST /me/calendars/*/getSchedule",
        ],
        expands: &[
            "attachments",
            "events",
            "instances",
            "exceptionOccurrences",
            "extensions",
            "singleValueExtendedProperties",
            "multiValueExtendedProperties",
        ],
    },
    Preset {
        name: "calendar.write",
        about: "Make, change and cancel events, and answer invitations",
        scopes: &["Calendars.ReadWrite"],
        calls: &[
            "POST /me/events",
            "POST /me/events/*/accept",
            "POST /me/events/*/tentativelyAccept",
            "POST /me/events/*/decline",
            "POST /me/events/*/cancel",
            "POST /me/events/*/attachments",
            "POST /me/events/*/attachments/createUploadSession",
            "PATCH /me/events/*",
            "DELETE /me/events/*",
        ],
        expands: &[],
    },
    Preset {
        name: "files.read",
        about: "List, search and download your files",
        scopes: &["Files.Read"],
        calls: &[
            "GET /me/drive",
            "GET /me/drives",
            "GET /me/drive/delta",
            "GET /me/drive/items/*",
            "GET /me/drive/items/*/children",
            "GET /me/drive/items/*/content",
            "GET /me/drive/items/*/delta",
            "GET /me/drive/items/*/search",
            "GET /me/drive/items/*/thumbnails",
            "GET /me/drive/items/*/thumbnails/*",
            "GET /me/drive/items/*/versions",
            "GET /me/drive/items/*/versions/*",
            "GET /me/drive/items/*/versions/*/content",
        ],
        expands: &["children", "root", "thumbnails", "versions"],
    },
    Preset {
        name: "files.write",
        about: "Upload, move, copy and delete your files",
        scopes: &["Files.ReadWrite"],
        calls: &[
            "PUT /me/drive/items/*/content",
            "POST /me/drive/items/*/children",
            "POST /me/drive/items/*/copy",
            "POST /me/drive/items/*/createUploadSession",
            "PATCH /me/drive/items/*",
            "DELETE /me/drive/items/*",
        ],
        expands: &[],
    },
    Preset {
        name: "files.share",
        about: "Share your files, and stop sharing them",
        scopes: &["Files.ReadWrite"],
        calls: &[
            "GET /me/drive/items/*/permissions",
            "GET /me/drive/items/*/permissions/*",
            "POST /me/drive/items/*/invite",
            "POST /me/drive/items/*/createLink",
            "PATCH /me/drive/items/*/permissions/*",
            "DELETE /me/drive/items/*/permissions/*",
        ],
        expands: &[],
    },
    Preset {
        name: "chat.read",
        about: "Read your chats in Teams",
        scopes: &["Chat.Read"],
        calls: &[
            "GET /me/chats",
            "GET /me/chats/*",
            "GET /me/chats/*/members",
            "GET /me/chats/*/members/*",
            "GET /me/chats/*/messages",
            "GET /me/chats/*/messages/*",
            "GET /me/chats/*/messages/*/hostedContents",
            "GET /me/chats/*/messages/*/hostedContents/*/$value",
        ],
        expands: &["members", "lastMessagePreview"],
    },
    Preset {
        name: "chat.send",
        about: "Start chats in Teams, and write in them",
        scopes: &["ChatMessage.Send", "Chat.Create"],
        calls: &[
            "POST /me/chats",
            "POST /me/chats/*/messages",
            "POST /me/chats/*/messages/replyWithQuote",
        ],
        expands: &[],
    },
    Preset {
        name: "tasks.read",
        about: "Read your lists and tasks in To Do",
        scopes: &["Tasks.Read"],
        calls: &[
            "GET /me/todo/lists",
            "GET /me/todo/lists/*",
            "GET /me/todo/lists/*/tasks",
            "GET /me/todo/lists/*/tasks/delta",
            "GET /me/todo/lists/*/tasks/*",
            "GET /me/todo/lists/*/tasks/*/checklistItems",
            "GET /me/todo/lists/*/tasks/*/checklistItems/*",
            "GET /me/todo/lists/*/tasks/*/linkedResources",
        ],
        expands: &["tasks", "checklistItems", "linkedResources", "extensions"],
    },
    Preset {
        name: "tasks.write",
        about: "Make, change and delete lists and tasks in To Do",
        scopes: &["Tasks.ReadWrite"],
        calls: &[
            "GET /me/todo/lists/delta",
            "POST /me/todo/lists",
            "POST /me/todo/lists/*/tasks",
            "POST /me/todo/lists/*/tasks/*/checklistItems",
            "PATCH /me/todo/lists/*",
            "PATCH /me/todo/lists/*/tasks/*",
            "PATCH /me/todo/lists/*/tasks/*/checklistItems/*",
            "DELETE /me/todo/lists/*",
            "DELETE /me/todo/lists/*/tasks/*",
            "DELETE /me/todo/lists/*/tasks/*/checklistItems/*",
        ],
        expands: &[],
    },
    Preset {
        name: "people.read",
        about: "Read your contacts, and the people whom you work with",
        scopes: &["People.Read", "Contacts.Read"],
        calls: &[
            "GET /me/people",
            "GET /me/contactFolders",
            "GET /me/contactFolders/delta",
            "GET /me/contactFolders/*",
            "GET /me/contacts",
            "GET /me/contacts/delta",
            "GET /me/contacts/*",
            "GET /me/contacts/*/photo",
            "GET /me/contacts/*/photo/$value",
        ],
        expands: &[
            "contacts",
            "childFolders",
            "photo",
            "extensions",
            "singleValueExtendedProperties",
            "multiValueExtendedProperties",
        ],
    },
];
