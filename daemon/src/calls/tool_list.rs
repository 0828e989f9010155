//! Takes the tools that an agent may not call out of an MCP server's lists.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use entraclaw_common::errors::{Result, unavailable};
use entraclaw_common::http::{self, Reply};
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body, Frame};
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE};
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::policy::calls::may_list;
use crate::rules::{Glob, Lists};

/// For one message, which must be held whole.
const MAX_MESSAGE: usize = 8 << 20;

type Object = BTreeMap<String, Box<RawValue>>;

pub(crate) async fn hide_tools(reply: Reply, tools: &Lists<Glob>) -> Result<Reply> {
    let (mut head, body) = reply.into_parts();
    head.headers.remove(CONTENT_LENGTH);
    let kind = head.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
    if kind.is_some_and(|kind| kind.starts_with(b"text/event-stream")) {
        let events = Events { body, filter: EventFilter::new(tools.clone()) };
        return Ok(Reply::from_parts(head, http::streamed(events)));
    }
    let body = Limited::new(body, MAX_MESSAGE).collect().await.map_err(|_| {
        unavailable("the server's list of tools broke off, or is over 8 MiB", "ask again")
    })?;
    let body = body.to_bytes();
    Ok(Reply::from_parts(head, http::full(filtered(&body, tools).map_or(body, Bytes::from))))
}

/// `None` if `text` is neither a list of messages nor a message with a list of tools.
fn filtered(text: &[u8], tools: &Lists<Glob>) -> Option<String> {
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
struct EventFilter {
    tools: Lists<Glob>,
    line: Vec<u8>,
    data: Vec<u8>,
    after_carriage_return: bool,
}

impl EventFilter {
    fn new(tools: Lists<Glob>) -> Self {
        Self { tools, line: Vec::new(), data: Vec::new(), after_carriage_return: false }
    }

    fn feed(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        for &byte in bytes {
            match byte {
                b'\n' if self.after_carriage_return => {}
                b'\r' | b'\n' => self.end_line(&mut out),
                _ => self.line.push(byte),
            }
            self.after_carriage_return = byte == b'\r';
        }
        let fits = self.line.len() + self.data.len() <= MAX_MESSAGE;
        fits.then_some(out).ok_or_else(|| io::Error::other("an event is over 8 MiB"))
    }

    fn end_line(&mut self, out: &mut Vec<u8>) {
        let line = std::mem::take(&mut self.line);
        if let Some(data) = line.strip_prefix(b"data:") {
            self.data.extend(data.strip_prefix(b" ").unwrap_or(data));
            self.data.push(b'\n');
            return;
        }
        if line.is_empty() && self.data.pop().is_some() {
            let data = std::mem::take(&mut self.data);
            let data = filtered(&data, &self.tools).map_or(data, String::into_bytes);
            for part in data.split(|byte| *byte == b'\n') {
                out.extend([b"data: ", part, b"\n"].concat());
            }
        }
        out.extend(line);
        out.push(b'\n');
    }
}

struct Events {
    body: http::Body,
    filter: EventFilter,
}

impl Body for Events {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        Poll::Ready(frame.map(|frame| {
            let bytes = frame.map_err(io::Error::other)?.into_data().unwrap_or_default();
            Ok(Frame::data(self.filter.feed(&bytes)?.into()))
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::Rule;

    #[test]
    fn a_tool_with_two_names_is_hidden_whichever_a_host_would_take() {
        let tools = Lists { allow: vec![Glob::parse("y*").unwrap()], ask: Vec::new() };
        for (first, last) in [("yes", "no"), ("no", "yes"), ("yes", "yet")] {
            let tool = format!(r#"{{"name":"{first}","name":"{last}"}}"#);
            let list = format!(r#"{{"result":{{"tools":[{tool},{{"name":"y"}}]}}}}"#);
            let left = filtered(list.as_bytes(), &tools).unwrap();
            assert_eq!(left, r#"{"result":{"tools":[{"name":"y"}]}}"#);
        }
    }

    #[test]
    fn events_are_filtered_however_they_are_cut_and_their_lines_end() {
        let stream = ": hi\nid: 1\ndata: {\"result\":\ndata:{\"tools\":[{\"name\":\"no\"},{\"name\":\"yes\",\"a\":1}]}}\n\ndata: x\n\n";
        let expected = ": hi\nid: 1\ndata: {\"result\":{\"tools\":[{\"name\":\"yes\",\"a\":1}]}}\n\ndata: x\n\n";
        for (ending, size) in [("\n", 1), ("\r\n", 1), ("\r", 7), ("\r\n", 500)] {
            let tools = Lists { allow: vec![Glob::parse("y*").unwrap()], ask: Vec::new() };
            let (mut filter, stream) = (EventFilter::new(tools), stream.replace('\n', ending));
            let out = stream.as_bytes().chunks(size).flat_map(|chunk| filter.feed(chunk).unwrap());
            assert_eq!(String::from_utf8(out.collect()).unwrap(), expected);
        }
    }
}
