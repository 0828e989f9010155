//! `search_mail`.

use std::sync::Mutex;

use entraclaw_common::errors::{ErrorKind, Result};
use entraclaw_common::lock;
use serde_json::Value;

use super::arguments::{Arguments, encode, wrong};
use super::client::{Graph, next_link};
use super::text::{self, line};

const DEFAULT_LIMIT: u64 = 10;
/// As many as fit in a result.
const MAX_LIMIT: u64 = 25;
const FIELDS: &str = "id,subject,from,receivedDateTime,bodyPreview,isRead,isDraft,hasAttachments";
const NEWEST_FIRST: &str = "$orderby=receivedDateTime%20desc";
/// Graph refuses an order whose property does not lead the filter.
const UNREAD: &str = "receivedDateTime ge 1900-01-01T00:00:00Z and isRead eq false";
const FOLDERS: [&str; 6] = ["inbox", "drafts", "sentitems", "deleteditems", "archive", "junkemail"];

/// A model gives a page's number, which it copies better than Graph's long link.
#[derive(Default)]
pub(super) struct MailSearch {
    /// Where the last search goes on. Any other page is reached from the first.
    bookmark: Mutex<Option<Bookmark>>,
}

#[derive(Clone)]
struct Bookmark {
    search: String,
    page: u64,
    link: String,
}

impl MailSearch {
    pub(super) async fn run(&self, graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
        let limit = arguments.count("limit")?.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT);
        let only_unread = arguments.flag("unread")?;
        let number = arguments.page()?;
        let page = self.fetch(graph, first_page(arguments, limit)?, number).await?;

        let all = text::items(&page["value"]).iter();
        let wanted = all.filter(|mail| !only_unread || mail["isRead"] != true);
        let mails: Vec<_> = wanted.take(limit as usize).map(summary).collect();
        let list = match mails.is_empty() {
            true => "No mail on this page matches.".into(),
            false => text::from_others(&mails.join("\n")),
        };
        Ok(match next_link(&page) {
            Some(_) => format!(
                "{list}\nFor more, call search_mail with the same arguments and page={}.",
                number + 1
            ),
            None if mails.is_empty() => "No mail matches.".into(),
            None => list,
        })
    }

    async fn fetch(&self, graph: &Graph<'_>, search: String, number: u64) -> Result<Value> {
        let saved = lock(&self.bookmark).clone();
        let saved = saved.filter(|saved| saved.search == search && saved.page <= number);
        let mut at = saved.unwrap_or_else(|| Bookmark { link: search.clone(), search, page: 1 });
        loop {
            let page = graph.get(&at.link).await.map_err(|mut error| {
                if error.kind == ErrorKind::BadRequest && at.search.contains("/mailFolders/") {
                    error.hint = format!("check the arguments. For `folder`, {}", folder_hint());
                }
                error
            })?;
            let next = next_link(&page).map(|link| Bookmark {
                search: at.search.clone(),
                page: at.page + 1,
                link,
            });
            if at.page == number {
                *lock(&self.bookmark) = next;
                return Ok(page);
            }
            let hint = format!("the last page is {}", at.page);
            at = next.ok_or_else(|| wrong("page", "is past the end", &hint))?;
        }
    }
}

fn first_page(arguments: &Arguments, limit: u64) -> Result<String> {
    let folder = match arguments.has("folder") {
        true => format!("/mailFolders/{}", folder(arguments)?),
        false => String::new(),
    };
    let query = if arguments.has("query") { arguments.query()? } else { String::new() };
    let choice = if !query.is_empty() {
        // Graph takes no filter or order beside a search, so read mail is left out afterwards.
        let quoted = format!("\"{}\"", query.replace('\\', "\\\\").replace('"', "\\\""));
        format!("$search={}", encode(&quoted))
    } else if arguments.flag("unread")? {
        format!("$filter={}&{NEWEST_FIRST}", encode(UNREAD))
    } else {
        NEWEST_FIRST.into()
    };
    Ok(format!("/v1.0/me{folder}/messages?{choice}&$select={FIELDS}&$top={limit}"))
}

/// A well-known folder may be written as Outlook shows it, such as `Sent Items` or `Junk`.
fn folder(arguments: &Arguments) -> Result<String> {
    let name = arguments.text("folder")?.replace(' ', "").to_ascii_lowercase();
    let is_meant = |known: &&str| {
        known.strip_prefix(&name).is_some_and(|rest| ["", "items", "email"].contains(&rest))
    };
    match FOLDERS.into_iter().find(is_meant) {
        Some(known) => Ok(known.into()),
        None => arguments
            .id("folder")
            .map_err(|_| wrong("folder", "is not a folder's ID", &folder_hint())),
    }
}

fn folder_hint() -> String {
    format!("give one of {}, or an ID from /v1.0/me/mailFolders", FOLDERS.join(", "))
}

fn summary(mail: &Value) -> String {
    let marks = [
        (mail["isRead"] == false).then_some("unread"),
        (mail["isDraft"] == true).then_some("draft"),
        (mail["hasAttachments"] == true).then_some("has attachments"),
    ];
    text::fields(&[
        ("id", text::id(mail)),
        ("received", line(&mail["receivedDateTime"], 40)),
        ("from", text::person(&mail["from"])),
        ("subject", line(&mail["subject"], 150)),
        ("state", marks.into_iter().flatten().collect::<Vec<_>>().join(", ")),
        ("preview", line(&mail["bodyPreview"], 150)),
    ])
}
