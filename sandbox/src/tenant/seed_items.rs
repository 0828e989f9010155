//! Fills each person's mail, calendar, drive, chats and lists with the fixtures.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::items::{Items, Kind, merge, recipient};
use crate::fixtures::{items::*, *};

/// By the object ID of their user.
pub(crate) fn all() -> HashMap<String, Items> {
    let mut ana = blank();
    mail(&mut ana);
    calendar(&mut ana);
    files(&mut ana);
    conversations(&mut ana);
    lists(&mut ana);

    let mut ben = blank();
    for (subject, text) in [
        ("Welcome", "Glad to have you on the team."),
        ("Planning", "Could you bring the figures on Monday?"),
    ] {
        ben.add(Kind::Message, "inbox", note(ANA, BEN, subject, text));
    }
    HashMap::from([(ANA_ID.into(), ana), (BEN_ID.into(), ben)])
}

/// What every user starts with. Well-known folders have their names as IDs.
pub(crate) fn blank() -> Items {
    let mut items = Items::default();
    for name in ["Inbox", "Drafts", "Sent Items", "Deleted Items", "Archive"] {
        let id = name.to_lowercase().replace(' ', "");
        items.insert(Kind::MailFolder, &id, "", json!({"displayName": name}));
    }
    let settings = json!({"automaticRepliesSetting": {"status": "disabled"}});
    items.insert(Kind::MailSettings, "settings", "", settings);
    items.insert(Kind::CalendarGroup, CALENDAR_GROUP, "", json!({"name": "My Calendars"}));
    items.insert(Kind::Calendar, CALENDAR, CALENDAR_GROUP, json!({"name": "Calendar"}));
    items.insert(Kind::Drive, DRIVE, "", json!({"driveType": "business"}));
    items.insert(Kind::File, "root", DRIVE, json!({"name": "root", "folder": {}, "root": {}}));
    items
}

fn note(from: &str, to: &str, subject: &str, text: &str) -> Value {
    json!({
        "from": recipient(from), "toRecipients": [recipient(to)], "subject": subject,
        "body": {"contentType": "text", "content": text}, "isDraft": false, "isRead": false,
        "receivedDateTime": "2030-01-07T09:00:00Z",
    })
}

fn mail(items: &mut Items) {
    let mut notes = note(BEN, ANA, "Release notes", "");
    let html = json!({"contentType": "html", "content": "<p>The draft is ready to read.</p>"});
    merge(&mut notes, &json!({"replyTo": [recipient(OUTSIDER)], "isRead": true, "body": html}));
    items.insert(Kind::Message, MAIL_ANSWERED_OUTSIDE, "inbox", notes);
    let invoice = note(SUPPLIER, ANA, "Invoice 1042", "Your invoice is due in 30 days.");
    items.insert(Kind::Message, MAIL_FROM_OUTSIDER, "inbox", invoice);
    let attachment = json!({
        "@odata.type": "#microsoft.graph.fileAttachment", "name": "invoice.txt",
        "contentType": "text/plain",
    });
    items.insert(Kind::Attachment, ATTACHMENT, MAIL_FROM_OUTSIDER, attachment);
    items.write(ATTACHMENT, "Total: 120.00\n");
    let lunch = note(BEN, ANA, "Lunch on Friday?", "There is a new place by the station. Noon?");
    items.insert(Kind::Message, MAIL_FROM_COLLEAGUE, "inbox", lunch);
}

fn calendar(items: &mut Items) {
    for (id, subject, day, organizer, attendees) in [
        (MEETING, "Planning", 7, ANA, &[BEN][..]),
        (MEETING_WITH_OUTSIDER, "Partner review", 8, ANA, &[BEN, OUTSIDER]),
        (SERIES, "Weekly", 21, ANA, &[BEN]),
        (EXCEPTION, "Weekly", 28, ANA, &[BEN, OUTSIDER]),
        (INVITATION, "Design review", 9, BEN, &[ANA]),
        (INVITATION_FROM_OUTSIDER, "Sales call", 10, OUTSIDER, &[ANA]),
    ] {
        let at =
            |hour| json!({"dateTime": format!("2030-01-{day:02}T{hour}:00:00"), "timeZone": "UTC"});
        let (kind, parent) = match id {
            SERIES => ("seriesMaster", CALENDAR),
            EXCEPTION => ("exception", SERIES),
            _ => ("singleInstance", CALENDAR),
        };
        let event = json!({
            "subject": subject, "start": at(10), "end": at(11), "type": kind,
            "organizer": recipient(organizer), "isOrganizer": organizer == ANA,
            "attendees": Value::from_iter(attendees.iter().map(|one| recipient(one))),
            "body": {"contentType": "text", "content": "The agenda will follow."},
        });
        items.insert(Kind::Event, id, parent, event);
    }
}

fn files(items: &mut Items) {
    items.insert(Kind::File, FOLDER, "root", json!({"name": "Reports", "folder": {}}));
    items.insert(Kind::File, FILE, FOLDER, json!({"name": "may.txt", "file": {}}));
    items.write(FILE, "Sales rose in May.\n");
    items.insert(Kind::Version, "1.0", FILE, json!({}));
    let link = json!({"roles": ["read"], "link": {"scope": "users"}, "shareId": SHARE});
    items.insert(Kind::Permission, SHARE, FILE, link);
    items.insert(Kind::File, SHARED_FOLDER, "root", json!({"name": "Partner", "folder": {}}));
    let guest = json!({"roles": ["read"], "grantedToV2": {"user": {"email": OUTSIDER}}});
    items.add(Kind::Permission, SHARED_FOLDER, guest);
}

fn conversations(items: &mut Items) {
    let inside = [(ANA_ID, ANA), (BEN_ID, BEN)];
    let mixed = [(ANA_ID, ANA), (BEN_ID, BEN), (OUTSIDER_ID, OUTSIDER)];
    for (kind, id, name, members) in [
        (Kind::Chat, CHAT, "Team", &inside[..]),
        (Kind::Chat, CHAT_WITH_OUTSIDER, "Partner", &mixed),
        (Kind::Team, TEAM, "Launch", &mixed),
        (Kind::Group, GROUP, "Launch", &mixed),
    ] {
        let fields = match kind {
            Kind::Chat => json!({"topic": name, "chatType": "group"}),
            _ => json!({"displayName": name}),
        };
        items.insert(kind, id, "", fields);
        for (user, email) in members {
            let member = json!({
                "@odata.type": "#microsoft.graph.aadUserConversationMember",
                "userId": user, "email": email,
            });
            items.add(Kind::Member, id, member);
        }
    }
    items.insert(Kind::Channel, CHANNEL, TEAM, json!({"displayName": "General"}));
    items.insert(Kind::Thread, THREAD, GROUP, json!({"topic": "Dates"}));
    items.insert(Kind::Post, POST, THREAD, json!({"from": recipient(BEN)}));
    for (id, chat, text) in [
        (CHAT_MESSAGE, CHAT, "Good morning."),
        ("1700000000002", CHAT, "The build is green."),
        (CHAT_MESSAGE_WITH_OUTSIDER, CHAT_WITH_OUTSIDER, "Welcome, Kim."),
    ] {
        let body = json!({"contentType": "text", "content": text});
        let message = json!({"body": body, "from": {"user": {"id": BEN_ID}}});
        items.insert(Kind::ChatMessage, id, chat, message);
    }
}

fn lists(items: &mut Items) {
    items.insert(Kind::TaskList, TASK_LIST, "", json!({"displayName": "Tasks"}));
    for (id, title) in [(TASK, "Book the room"), ("AAMk-task-2=", "Pay the invoice")] {
        items.insert(Kind::Task, id, TASK_LIST, json!({"title": title, "status": "notStarted"}));
    }
    items.add(Kind::ChecklistItem, TASK, json!({"displayName": "Count heads"}));
    let folder = items.add(Kind::ContactFolder, "", json!({"displayName": "Contacts"}));
    for (name, address) in [("Ben Okafor", BEN), ("Kim Sato", OUTSIDER)] {
        let known = json!([{"address": address}]);
        items.add(Kind::Person, "", json!({"displayName": name, "scoredEmailAddresses": known}));
        items.add(Kind::Contact, &folder, json!({"displayName": name, "emailAddresses": known}));
    }
    items.insert(Kind::Manager, BEN_ID, "", json!({"displayName": "Ben Okafor", "mail": BEN}));
    items.insert(Kind::Photo, "default", "", json!({"contentType": "image/gif"}));
    items.write("default", "GIF89a");
}
