//! As much of one of Graph's lists as fits in a result.

use entraclaw_common::errors::Result;
use serde_json::Value;

use super::client::{Graph, next_link};
use super::text;

/// Graph may end a page early, even with no item on it, and its links could go round for ever.
const MAX_PAGES: usize = 10;

pub(super) struct Listing {
    entries: Vec<String>,
    /// The last item that is shown, if the list goes on after it.
    pub(super) cut_after: Option<Value>,
}

impl Listing {
    /// Up to `limit` items from `path`, each as `show` writes it.
    pub(super) async fn fetch(
        graph: &Graph<'_>,
        path: String,
        limit: usize,
        show: fn(&Value) -> String,
    ) -> Result<Self> {
        let mut entries = Vec::new();
        let mut room = text::PAGE;
        let mut last = Value::Null;
        let mut link = path;
        for _ in 0..MAX_PAGES {
            let page = graph.get(&link).await?;
            for item in text::items(&page["value"]) {
                let entry = show(item);
                if entries.len() == limit || entry.len() > room {
                    return Ok(Self { entries, cut_after: Some(last) });
                }
                room -= entry.len();
                entries.push(entry);
                last = item.clone();
            }
            match next_link(&page) {
                None => return Ok(Self { entries, cut_after: None }),
                Some(next) if entries.len() < limit => link = next,
                Some(_) => break,
            }
        }
        Ok(Self { entries, cut_after: Some(last) })
    }

    pub(super) fn show(&self, if_empty: &str) -> String {
        match self.entries.is_empty() {
            true => if_empty.into(),
            false => text::from_others(&self.entries.join("\n")),
        }
    }
}
