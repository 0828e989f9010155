//! Takes the tools that an agent may not call out of an MCP server's lists.

use std::collections::BTreeMap;
use std::io;

use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::mcp::may_list;
use crate::pattern::Glob;
use crate::rule::Lists;

/// For one message, which must be held whole.
pub const MAX_MESSAGE: usize = 8 << 20;

const BOM: &[u8] = b"\xef\xbb\xbf";

type Object = BTreeMap<String, Box<RawValue>>;

/// `None` if `text` is neither a list of messages nor a message with a list of tools.
pub fn hide_tools(text: &[u8], tools: &Lists<Glob>) -> Option<String> {
    let text = text.strip_prefix(BOM).unwrap_or(text);
    let Ok(several) = serde_json::from_slice::<Vec<&RawValue>>(text) else {
        return filtered_message(text, tools);
    };
    let one = |one: &&RawValue| {
        filtered_message(one.get().as_bytes(), tools).unwrap_or_else(|| one.get().into())
    };
    Some(format!("[{}]", several.iter().map(one).collect::<Vec<_>>().join(",")))
}

/// Each tool that stays is passed on as it was written.
fn filtered_message(message: &[u8], tools: &Lists<Glob>) -> Option<String> {
    #[derive(Deserialize)]
    struct Tool {
        name: String,
    }
    let mut message: Object = serde_json::from_slice(message).ok()?;
    let mut result: Object = serde_json::from_str(message.get("result")?.get()).ok()?;
    let mut listed: Vec<Box<RawValue>> = serde_json::from_str(result.get("tools")?.get()).ok()?;
    listed.retain(|tool| {
        serde_json::from_str(tool.get()).is_ok_and(|Tool { name }| may_list(tools, &name))
    });
    result.insert("tools".into(), to_raw_value(&listed).ok()?);
    message.insert("result".into(), to_raw_value(&result).ok()?);
    serde_json::to_string(&message).ok()
}

/// Passes server-sent events on, with all their fields, as soon as each is whole.
pub struct EventFilter {
    tools: Lists<Glob>,
    line: Vec<u8>,
    data: Vec<u8>,
    after_carriage_return: bool,
}

impl EventFilter {
    pub fn new(tools: Lists<Glob>) -> Self {
        Self { tools, line: Vec::new(), data: Vec::new(), after_carriage_return: false }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        for &byte in bytes {
            match byte {
                b'\n' if self.after_carriage_return => {}
                b'\r' | b'\n' => self.end_line(&mut out),
                _ => self.line.push(byte),
            }
            self.after_carriage_return = byte == b'\r';
        }
        let fits = self.held() <= MAX_MESSAGE;
        fits.then_some(out).ok_or_else(|| io::Error::other("an event is over 8 MiB"))
    }

    /// The bytes of the event that is not yet whole.
    pub fn held(&self) -> usize {
        self.line.len() + self.data.len()
    }

    fn end_line(&mut self, out: &mut Vec<u8>) {
        let line = std::mem::take(&mut self.line);
        if let Some(data) = line.strip_prefix(BOM).unwrap_or(&line).strip_prefix(b"data:") {
            self.data.extend(data.strip_prefix(b" ").unwrap_or(data));
            self.data.push(b'\n');
            return;
        }
        if line.is_empty() && self.data.pop().is_some() {
            let data = std::mem::take(&mut self.data);
            let data = hide_tools(&data, &self.tools).map_or(data, String::into_bytes);
            for part in data.split(|byte| *byte == b'\n') {
                out.extend([b"data: ", part, b"\n"].concat());
            }
        }
        out.extend(line);
        out.push(b'\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pattern::Rule;

    #[test]
    fn a_tool_with_two_names_is_hidden_whichever_a_host_would_take() {
        let tools = Lists { allow: vec![Glob::parse("y*").unwrap()], ask: Vec::new() };
        for (first, last) in [("yes", "no"), ("no", "yes"), ("yes", "yet")] {
            let tool = format!(r#"{{"name":"{first}","name":"{last}"}}"#);
            let list = format!(r#"{{"result":{{"tools":[{tool},{{"name":"y"}}]}}}}"#);
            let left = hide_tools(list.as_bytes(), &tools).unwrap();
            assert_eq!(left, r#"{"result":{"tools":[{"name":"y"}]}}"#);
        }
    }

    #[test]
    fn events_are_filtered_however_they_are_cut_and_their_lines_end() {
        let stream = ": hi\nid: 1\ndata: {\"result\":\ndata:{\"tools\":[{\"name\":\"no\"},{\"name\":\"yes\",\"a\":1}]}}\n\ndata: x\n\n";
        let expected = ": hi\nid: 1\ndata: {\"result\":{\"tools\":[{\"name\":\"yes\",\"a\":1}]}}\n\ndata: x\n\n";
        for (ending, size) in [("\n", 1), ("\r\n", 1), ("\r", 7), ("\r\n", 500)] {
            let tools = Lists { allow: vec![Glob::parse("y*").unwrap()], ask: Vec::new() };
            let mut filter = EventFilter::new(tools);
            let stream = stream.replace('\n', ending);
            let out = stream.as_bytes().chunks(size).flat_map(|chunk| filter.feed(chunk).unwrap());
            assert_eq!(String::from_utf8(out.collect()).unwrap(), expected);
        }
    }
}
