//! Takes the items and the links out of one page of a list, as its bytes come. No I/O.

use super::json::{Scanner, Token};

/// Far more than a request's head may hold.
const MAX_TEXT: usize = 256 << 10;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The page is not a JSON object with an array in `value`.
#[derive(Debug, PartialEq)]
pub(super) struct NotAList;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Links {
    pub(super) next: Option<String>,
    pub(super) delta: Option<String>,
}

/// What the bytes at the top of the object belong to.
#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    Before,
    Key,
    Value,
    Items,
    NextLink,
    DeltaLink,
    Other,
    After,
}

#[derive(Default)]
pub(super) struct Page {
    scanner: Scanner,
    part: Part,
    /// The key or link being read.
    text: Vec<u8>,
    links: Links,
    has_list: bool,
    /// Whether this page or one before it has had an item.
    pub(super) has_items: bool,
    owes_comma: bool,
}

impl Page {
    pub(super) fn after(has_items: bool) -> Self {
        Self { has_items, ..Self::default() }
    }

    /// Adds the items' bytes to `out`, with commas between them and no other space.
    pub(super) fn feed(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), NotAList> {
        for &byte in bytes {
            let at_top = self.scanner.depth == 1;
            match (self.part, self.scanner.step(byte)) {
                (_, Token::Space) => {}
                (Part::Before, _) if byte == b'{' => self.part = Part::Key,
                (Part::Before, _) if BYTE_ORDER_MARK.contains(&byte) => {}
                (Part::Value, _) if byte == b'[' => {
                    self.part = Part::Items;
                    self.has_list = true;
                    self.owes_comma = self.has_items;
                }
                (Part::Before | Part::Value | Part::After, _) => return Err(NotAList),
                (Part::Items, Token::Close) if self.scanner.depth == 1 => self.part = Part::Other,
                (Part::Items, _) => {
                    if std::mem::take(&mut self.owes_comma) {
                        out.push(b',');
                    }
                    out.push(byte);
                    self.has_items = true;
                }
                (Part::Key, Token::Colon) => {
                    self.part = match self.take_text()?.as_deref() {
                        Some("value") => Part::Value,
                        Some("@odata.nextLink" | "nextLink") => Part::NextLink,
                        Some("@odata.deltaLink") => Part::DeltaLink,
                        _ => Part::Other,
                    };
                }
                (_, Token::Comma) if at_top => self.end_member(Part::Key)?,
                (_, Token::Close) if at_top => self.end_member(Part::After)?,
                (Part::Other, _) => {}
                _ if self.text.len() < MAX_TEXT => self.text.push(byte),
                _ => return Err(NotAList),
            }
        }
        Ok(())
    }

    fn end_member(&mut self, then: Part) -> Result<(), NotAList> {
        match std::mem::replace(&mut self.part, then) {
            Part::NextLink => self.links.next = self.take_text()?.or(self.links.next.take()),
            Part::DeltaLink => self.links.delta = self.take_text()?,
            _ => {}
        }
        Ok(())
    }

    /// Servers mark the last page with `null` or `""` too.
    fn take_text(&mut self) -> Result<Option<String>, NotAList> {
        let text: Option<String> = serde_json::from_slice(&self.text).map_err(|_| NotAList)?;
        self.text.clear();
        Ok(text.filter(|text| !text.is_empty()))
    }

    pub(super) fn finish(self) -> Result<Links, NotAList> {
        let is_list = self.has_list || self.links != Links::default();
        (self.part == Part::After && is_list).then_some(self.links).ok_or(NotAList)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, has_items: bool) -> Result<(String, Option<String>), NotAList> {
        let mut page = Page::after(has_items);
        let mut out = Vec::new();
        text.bytes().try_for_each(|byte| page.feed(&[byte], &mut out))?;
        Ok((String::from_utf8(out).unwrap(), page.finish()?.next))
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
        let wrong = ["[]", "{}", "<html>", r#"{"value": 1}"#, r#"{"value": [], "nextLink": 1}"#];
        for text in (0..page.len()).map(|end| &page[..end]).chain(wrong) {
            assert_eq!(read(text, false), Err(NotAList), "{text}");
        }
    }
}
