//! One user's mail, calendar, files, chats, tasks and contacts, as a tree of Graph's JSON.

use serde_json::{Value, json};

use crate::wire::ids;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The top of the tree. No item has this kind.
    User,
    Photo,
    Manager,
    MailFolder,
    Message,
    Attachment,
    InboxRule,
    MailSettings,
    CalendarGroup,
    Calendar,
    CalendarPermission,
    Event,
    Drive,
    /// A file or a folder.
    File,
    Version,
    Permission,
    Chat,
    Team,
    Channel,
    ChatMessage,
    Member,
    Group,
    Thread,
    Post,
    TaskList,
    Task,
    ChecklistItem,
    Person,
    ContactFolder,
    Contact,
    Subscription,
}

#[derive(Clone)]
pub(crate) struct Item {
    pub(crate) kind: Kind,
    pub(crate) id: String,
    /// The ID of the item that holds this one. It is empty at the top.
    pub(crate) parent: String,
    /// Always an object.
    pub(crate) fields: Value,
    /// The bytes of a file, an attachment or a photo.
    pub(crate) content: Vec<u8>,
    /// The tree's version when this item last changed.
    pub(crate) version: u64,
    /// A removed item stays, so that a delta query can report it.
    pub(crate) removed: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Items {
    /// Oldest first.
    pub(crate) all: Vec<Item>,
    pub(crate) version: u64,
}

impl Items {
    pub(crate) fn get(&self, id: &str) -> Option<&Item> {
        self.all.iter().find(|item| item.id == id && !item.removed)
    }

    pub(crate) fn children<'a>(
        &'a self,
        parent: &'a str,
        kind: Kind,
    ) -> impl Iterator<Item = &'a Item> {
        self.all.iter().filter(move |it| it.kind == kind && it.parent == parent && !it.removed)
    }

    /// The item, then each item above it.
    pub(crate) fn ancestry(&self, id: &str) -> impl Iterator<Item = &Item> {
        std::iter::successors(self.get(id), |item| self.get(&item.parent))
    }

    /// Adds an item under a new ID.
    pub(crate) fn add(&mut self, kind: Kind, parent: &str, fields: Value) -> String {
        let id = match kind {
            Kind::Chat => format!("19:{}@thread.v2", ids::random_guid()),
            _ => format!("AAMk{}=", ids::random_text::<17>()),
        };
        self.insert(kind, &id, parent, fields);
        id
    }

    pub(crate) fn insert(&mut self, kind: Kind, id: &str, parent: &str, fields: Value) {
        self.all.push(Item {
            kind,
            id: id.into(),
            parent: parent.into(),
            fields: if fields.is_object() { fields } else { json!({}) },
            content: Vec::new(),
            version: 0,
            removed: false,
        });
        self.touch(id);
    }

    /// Edits an item and gives it a new version. An attachment's change is its owner's too.
    pub(crate) fn change(&mut self, id: &str, edit: impl FnOnce(&mut Item)) {
        let Some(item) = self.all.iter_mut().find(|item| item.id == id && !item.removed) else {
            return;
        };
        edit(item);
        self.version += 1;
        item.version = self.version;
        if item.kind == Kind::Attachment {
            let owner = item.parent.clone();
            self.touch(&owner);
        }
    }

    fn touch(&mut self, id: &str) {
        self.change(id, |_| {});
    }

    /// Sets the fields that `fields` has, and keeps the others.
    pub(crate) fn update(&mut self, id: &str, fields: &Value) {
        self.change(id, |item| merge(&mut item.fields, fields));
    }

    pub(crate) fn write(&mut self, id: &str, content: impl Into<Vec<u8>>) {
        self.change(id, |item| item.content = content.into());
    }

    /// Removes an item and all that it holds.
    pub(crate) fn remove(&mut self, id: &str) {
        for child in self.held_by(id) {
            self.remove(&child.id);
        }
        self.change(id, |item| item.removed = true);
    }

    /// Copies an item and all that it holds, except who may open it. Returns the copy's ID.
    pub(crate) fn copy(&mut self, item: &Item, parent: &str) -> String {
        let children = self.held_by(&item.id);
        let id = self.add(item.kind, parent, item.fields.clone());
        self.write(&id, item.content.clone());
        for child in children.iter().filter(|child| child.kind != Kind::Permission) {
            self.copy(child, &id);
        }
        id
    }

    fn held_by(&self, id: &str) -> Vec<Item> {
        self.all.iter().filter(|item| item.parent == id && !item.removed).cloned().collect()
    }
}

/// Sets each field of `from` on the object `into`.
pub(crate) fn merge(into: &mut Value, from: &Value) {
    if let (Some(into), Some(from)) = (into.as_object_mut(), from.as_object()) {
        into.extend(from.clone());
    }
}

pub(crate) fn recipient(address: &str) -> Value {
    json!({"emailAddress": {"address": address}})
}

/// The addresses in one recipient, or in a list of recipients or attendees.
pub(crate) fn addresses(recipients: &Value) -> Vec<String> {
    let address = |one: &Value| one["emailAddress"]["address"].as_str().unwrap_or_default().into();
    match recipients {
        Value::Null => Vec::new(),
        Value::Array(list) => list.iter().map(address).collect(),
        one => vec![address(one)],
    }
}

/// A message's To, then Cc, then Bcc.
pub(crate) fn addressees(message: &Value) -> Vec<String> {
    let lists = ["toRecipients", "ccRecipients", "bccRecipients"];
    lists.iter().flat_map(|list| addresses(&message[list])).collect()
}
