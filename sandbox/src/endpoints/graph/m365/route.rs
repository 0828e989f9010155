//! Follows a path through Graph's links, to an item or a collection and an operation on it.

use serde_json::json;

use crate::tenant::directory::same;
use crate::tenant::items::Items;
use crate::tenant::items::Kind::{self, *};
use crate::wire::jwt::Claims;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// The items that this one holds.
    Children,
    /// Every item of the kind, wherever it is.
    All,
    /// The first item of the kind, which is the default.
    First,
    /// The item that holds this one.
    Parent,
    /// This item, under another name.
    Same,
}
use Reach::*;

const LINKS: &[(Kind, &str, Reach, Kind)] = &[
    (User, "photo", First, Photo),
    (User, "manager", First, Manager),
    (User, "messages", All, Message),
    (User, "mailFolders", Children, MailFolder),
    (User, "mailboxSettings", First, MailSettings),
    (MailFolder, "childFolders", Children, MailFolder),
    (MailFolder, "messages", Children, Message),
    (MailFolder, "messageRules", Children, InboxRule),
    (Message, "attachments", Children, Attachment),
    (User, "calendar", First, Calendar),
    (User, "calendars", All, Calendar),
    (User, "calendarGroups", All, CalendarGroup),
    (User, "events", All, Event),
    (User, "calendarView", All, Event),
    (CalendarGroup, "calendars", Children, Calendar),
    (Calendar, "events", Children, Event),
    (Calendar, "calendarView", Children, Event),
    (Calendar, "calendarPermissions", Children, CalendarPermission),
    (Event, "instances", Children, Event),
    (Event, "exceptionOccurrences", Children, Event),
    (Event, "attachments", Children, Attachment),
    (Event, "calendar", Parent, Calendar),
    (User, "drive", First, Drive),
    (User, "drives", All, Drive),
    (User, "shares", All, Permission),
    (Drive, "root", First, File),
    (Drive, "items", All, File),
    (File, "children", Children, File),
    (File, "versions", Children, Version),
    (File, "permissions", Children, Permission),
    (File, "listItem", Same, File),
    (Permission, "permission", Same, Permission),
    (Permission, "driveItem", Parent, File),
    (User, "chats", All, Chat),
    (User, "teams", All, Team),
    (User, "groups", All, Group),
    (Chat, "members", Children, Member),
    (Chat, "messages", Children, ChatMessage),
    (Team, "channels", Children, Channel),
    (Channel, "messages", Children, ChatMessage),
    (ChatMessage, "replies", Children, ChatMessage),
    (Group, "threads", Children, Thread),
    (Thread, "posts", Children, Post),
    (User, "todo", Same, User),
    (User, "lists", All, TaskList),
    (TaskList, "tasks", Children, Task),
    (Task, "checklistItems", Children, ChecklistItem),
    (User, "people", All, Person),
    (User, "contacts", All, Contact),
    (User, "contactFolders", Children, ContactFolder),
    (ContactFolder, "childFolders", Children, ContactFolder),
    (ContactFolder, "contacts", Children, Contact),
    (User, "subscriptions", All, Subscription),
];
/// What may follow a collection in place of an ID.
const ON_COLLECTIONS: &[&str] = &["delta", "createUploadSession", "add", "replyWithQuote"];

pub(super) fn is_top_level(name: &str) -> bool {
    let names = ["drive", "drives", "shares", "chats", "teams", "groups", "subscriptions"];
    names.iter().any(|top| same(top, name))
}

/// The link of this name from an item of this kind, with the name as Graph spells it.
pub(super) fn link(from: Kind, name: &str) -> Option<(&'static str, Reach, Kind)> {
    let found = LINKS.iter().find(|link| link.0 == from && same(link.1, name));
    found.map(|&(_, name, reach, kind)| (name, reach, kind))
}

pub(super) struct Route {
    pub(super) method: String,
    pub(super) kind: Kind,
    /// The kind whose scopes apply: for an attachment or a chat message, that of its owner.
    pub(super) area: Kind,
    /// The last link that was followed.
    pub(super) link: &'static str,
    /// The item that holds the collection, unless the collection has every item of its kind.
    pub(super) parent: Option<String>,
    /// The item, unless the path names a collection.
    pub(super) id: Option<String>,
    /// In lower case, and empty if there is none.
    pub(super) operation: String,
    pub(super) argument: String,
    /// Some ID named nothing. The walk goes on, since a missing scope is reported first.
    pub(super) is_missing: bool,
    /// The file did not exist until this upload named it.
    pub(super) is_new: bool,
}

impl Route {
    pub(super) fn find(items: &mut Items, method: &str, segments: &[String]) -> Self {
        let mut route = Self {
            method: method.into(),
            kind: User,
            area: User,
            link: "",
            parent: None,
            id: Some(String::new()),
            operation: String::new(),
            argument: String::new(),
            is_missing: false,
            is_new: false,
        };
        let is_upload =
            method == "PUT" || segments.last().is_some_and(|s| same(s, "createUploadSession"));
        let mut rest = segments;
        while let [segment, after @ ..] = rest {
            match (route.id.clone(), segment.strip_prefix(':')) {
                (Some(id), Some(path)) if route.kind == File => {
                    route.descend(items, id, path, is_upload);
                }
                (Some(id), _) => match link(route.kind, segment) {
                    Some(link) => route.follow(items, id, link),
                    None => break,
                },
                (None, _) if ON_COLLECTIONS.iter().any(|name| same(name, segment)) => break,
                (None, _) => route.pick(items, segment),
            }
            rest = after;
        }
        if let [operation, arguments @ ..] = rest {
            route.operation = operation.to_ascii_lowercase();
            route.argument = arguments.join("/");
        }
        route
    }

    /// The method, the item and the operation, to match on.
    pub(super) fn parts(&self) -> (&str, Option<&str>, &str) {
        (&self.method, self.id.as_deref(), &self.operation)
    }

    fn follow(&mut self, items: &Items, from: String, link: (&'static str, Reach, Kind)) {
        let (name, reach, kind) = link;
        self.link = name;
        self.kind = kind;
        if !matches!(kind, Attachment | ChatMessage) {
            self.area = kind;
        }
        self.parent = (reach == Children).then(|| from.clone());
        let found = match reach {
            Children | All => return self.id = None,
            Same => return,
            First => items.all.iter().find(|item| item.kind == kind && !item.removed),
            Parent => items.ancestry(&from).nth(1),
        };
        self.arrive(found.map(|item| item.id.clone()));
    }

    fn pick(&mut self, items: &Items, id: &str) {
        // Any folder opens from the top, and a well-known one by its name in any case.
        let is_folder = self.kind == MailFolder;
        let named = || items.get(&id.to_ascii_lowercase()).filter(|_| is_folder);
        let found = items.get(id).or_else(named).filter(|item| {
            let is_here = self.parent.as_ref().is_none_or(|parent| *parent == item.parent);
            item.kind == self.kind && (is_folder || is_here)
        });
        self.arrive(found.map(|item| item.id.clone()));
    }

    /// Follows a file's path from the folder `at`. An upload makes what is not there yet.
    fn descend(&mut self, items: &mut Items, mut at: String, path: &str, is_upload: bool) {
        let mut names = path.split('/').filter(|name| !name.is_empty()).peekable();
        while let Some(name) = names.next() {
            let found = items.children(&at, File).find(|file| same(file.fields.text("name"), name));
            at = match found.map(|file| file.id.clone()) {
                Some(id) => id,
                None if is_upload => {
                    self.is_new = true;
                    let facet = if names.peek().is_some() { "folder" } else { "file" };
                    items.add(File, &at, json!({"name": name, facet: {}}))
                }
                None => return self.arrive(None),
            };
        }
        self.arrive(Some(at));
    }

    fn arrive(&mut self, id: Option<String>) {
        self.is_missing |= id.is_none();
        self.id = Some(id.unwrap_or_default());
    }
}
