//! A user's mail in brief, for tests to check.

use serde::Serialize;

use super::items::{Item, Items, Kind, addressees, addresses};
use crate::wire::jwt::Claims;

/// One user's mail.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mailbox {
    /// The inbox, newest first.
    pub inbox: Vec<Message>,
    /// What the user sent, oldest first. It arrives in no inbox.
    pub sent: Vec<Message>,
}

/// One mail.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Message {
    /// Its ID in Graph, in which case counts.
    pub id: String,
    /// The sender's address.
    pub from: String,
    /// Every recipient's address: To, then Cc, then Bcc.
    pub to: Vec<String>,
    /// The subject.
    pub subject: String,
    /// The body's content.
    pub body: String,
}

impl Mailbox {
    pub(crate) fn of(items: &Items) -> Self {
        let folder = |id| Vec::from_iter(items.children(id, Kind::Message).map(Message::of));
        let mut inbox = folder("inbox");
        inbox.reverse();
        Self { inbox, sent: folder("sentitems") }
    }
}

impl Message {
    fn of(item: &Item) -> Self {
        Self {
            id: item.id.clone(),
            from: addresses(&item.fields["from"]).concat(),
            to: addressees(&item.fields),
            subject: item.fields.text("subject").into(),
            body: item.fields["body"].text("content").into(),
        }
    }
}
