//! Takes the items and the marks out of one page of a list, as its bytes come. No I/O.

use serde::de::DeserializeOwned;

use super::json::{Scanner, Token};
use super::next_page::{self, Marks};

/// Far more than a request's head may hold.
const MAX_TEXT: usize = 256 << 10;
const MAX_MARKS: usize = 32;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// Graph's search says this inside an item. In a string, its quotes would be escaped.
const MORE_HITS: &[u8] = br#""moreResultsAvailable":true"#;

/// The page is not a JSON object with one list that we know.
#[derive(Debug, PartialEq)]
pub(super) struct NotAList;

/// What the bytes at the top of the object belong to.
#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    Before,
    Key,
    /// The first byte of a member's value.
    Value,
    Items,
    Mark,
    Other,
    After,
}

#[derive(Default)]
pub(super) struct Page {
    scanner: Scanner,
    part: Part,
    /// Whether this is inside `d`, in which SharePoint's verbose format wraps a page.
    is_wrapped: bool,
    /// Of the member being read.
    name: String,
    /// The key or mark being read.
    text: Vec<u8>,
    marks: Marks,
    has_list: bool,
    has_other_list: bool,
    /// Whether this page or one before it has had an item.
    pub(super) has_items: bool,
    owes_comma: bool,
    /// How much of `MORE_HITS` the items end with, or have held.
    more_hits: usize,
}

impl Page {
    pub(super) fn after(has_items: bool) -> Self {
        Self { has_items, ..Self::default() }
    }

    /// Adds the items' bytes to `out`, with commas between them and no other space.
    pub(super) fn feed(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), NotAList> {
        for &byte in bytes {
            let top = 1 + usize::from(self.is_wrapped);
            let at_top = self.scanner.depth == top;
            match (self.part, self.scanner.step(byte)) {
                (_, Token::Space) => {}
                (Part::Before, _) if byte == b'{' => self.part = Part::Key,
                (Part::Before, _) if BYTE_ORDER_MARK.contains(&byte) => {}
                (Part::Before | Part::After, _) => return Err(NotAList),
                (Part::Value, _) => self.part = self.begin_value(byte)?,
                (Part::Items, Token::Close) if self.scanner.depth == top => self.part = Part::Other,
                (Part::Items, _) => {
                    if std::mem::take(&mut self.owes_comma) {
                        out.push(b',');
                    }
                    out.push(byte);
                    self.has_items = true;
                    self.more_hits = match MORE_HITS.get(self.more_hits) {
                        None => self.more_hits,
                        Some(next) if *next == byte => self.more_hits + 1,
                        Some(_) => usize::from(byte == MORE_HITS[0]),
                    };
                }
                (Part::Key, Token::Colon) => {
                    self.name = self.take_text()?;
                    self.part = Part::Value;
                }
                (_, Token::Comma) if at_top => self.end_member(Part::Key)?,
                (_, Token::Close) if at_top => {
                    let was_wrapped = std::mem::take(&mut self.is_wrapped);
                    self.end_member(if was_wrapped { Part::Other } else { Part::After })?;
                }
                (Part::Other, _) => {}
                _ if self.text.len() < MAX_TEXT => self.text.push(byte),
                _ => return Err(NotAList),
            }
        }
        Ok(())
    }

    fn begin_value(&mut self, first: u8) -> Result<Part, NotAList> {
        match (self.name.as_str(), self.is_wrapped, first) {
            ("value" | "data" | "d", false, b'[') | ("results", true, b'[') if !self.has_list => {
                self.has_list = true;
                self.owes_comma = self.has_items;
                Ok(Part::Items)
            }
            ("value", false, _) => Err(NotAList),
            ("d", false, b'{') if !self.has_list => {
                self.is_wrapped = true;
                Ok(Part::Key)
            }
            (name, ..) if next_page::is_mark(&name.to_ascii_lowercase()) => {
                self.text.push(first);
                Ok(Part::Mark)
            }
            _ => {
                self.has_other_list |= first == b'[';
                Ok(Part::Other)
            }
        }
    }

    fn end_member(&mut self, then: Part) -> Result<(), NotAList> {
        if std::mem::replace(&mut self.part, then) == Part::Mark {
            let value = self.take_text()?;
            let name = self.name.to_ascii_lowercase();
            if next_page::counts(&name, &value) {
                self.marks.insert(name, value);
            }
        }
        (self.marks.len() <= MAX_MARKS).then_some(()).ok_or(NotAList)
    }

    fn take_text<T: DeserializeOwned>(&mut self) -> Result<T, NotAList> {
        serde_json::from_slice(&std::mem::take(&mut self.text)).map_err(|_| NotAList)
    }

    /// A page may have a link and no list, but then no items under another name, which would be lost.
    pub(super) fn finish(mut self) -> Result<Marks, NotAList> {
        if self.more_hits == MORE_HITS.len() {
            self.marks.insert("moreresultsavailable".into(), true.into());
        }
        let goes_on = !self.marks.is_empty() && !next_page::says_end(&self.marks);
        let is_list = self.has_list || goes_on && !self.has_other_list;
        (self.part == Part::After && is_list).then_some(self.marks).ok_or(NotAList)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, has_items: bool) -> Result<(String, Option<String>), NotAList> {
        let mut page = Page::after(has_items);
        let mut out = Vec::new();
        text.bytes().try_for_each(|byte| page.feed(&[byte], &mut out))?;
        let link = page.finish()?.get("@odata.nextlink").map(|link| link.as_str().unwrap().into());
        Ok((String::from_utf8(out).unwrap(), link))
    }

    #[test]
    fn only_the_pages_own_items_and_link_count() {
        let page = r#"{"x": {"value": [0], "nextLink": "no"}, "@odata.nextLink": "a\/b\u0026",
            "value": [{"nextLink": "] \",", "n": 1.10}, [2]], "nextLink": null}"#;
        let items = r#",{"nextLink":"] \",","n":1.10},[2]"#;
        assert_eq!(read(page, true), Ok((items.into(), Some("a/b&".into()))));
        assert_eq!(
            read("\u{feff}{\"value\": [ ], \"nextLink\": \"\"}", true),
            Ok(("".into(), None))
        );
    }

    #[test]
    fn what_is_not_a_whole_page_is_never_taken_for_the_last() {
        let page = r#"{"value": [1, "}"], "nextLink": "a"}"#;
        let wrong = [
            "[]",
            "{}",
            "<html>",
            r#"{"value": 1}"#,
            r#"{"rows": [1], "nextLink": "a"}"#,
            r#"{"data": {"users": [1]}, "has_more": false, "next_cursor": "a"}"#,
        ];
        for text in (0..page.len()).map(|end| &page[..end]).chain(wrong) {
            assert_eq!(read(text, false), Err(NotAList), "{text}");
        }
    }
}
