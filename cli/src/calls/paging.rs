//! Joins a list's pages into one, and waits when the API asks.

use std::thread;
use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind, bad_request, denied, unavailable};
use entraclaw_common::text::excerpt;
use entraclaw_common::time;
use hyper::{Method, StatusCode};
use serde_json::json;

use super::caller::{ApiRequest, Caller};
use super::page::{Links, NotAList, Page};
use super::reply::ApiReply;
use super::sink::Sink;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

/// For one page.
const MAX_RETRIES: u32 = 5;
/// Seconds. Whoever is asked to wait longer would rather know.
const MAX_WAIT: u64 = 900;

/// After a failure the JSON is left open, so that no reader takes a part for the whole.
pub(crate) fn paginate(mut caller: Caller, mut call: ApiRequest, mut sink: Sink) -> Result {
    let mut reply = patiently(&caller, &mut call, &mut sink)?;
    if !reply.head.status.is_success() {
        return sink.take(reply);
    }
    // More of them would land in the middle of the JSON.
    caller.prints_heads = false;
    sink.begin(true, None)?;
    let mut list = List { sink, unwritten: br#"{"value":["#.into(), has_items: false };
    let mut number = 1u64;
    let mut landmark = None;
    loop {
        let links = list.add(&mut reply, number)?;
        let Some(link) = links.next else { return list.finish(links.delta) };
        if reply.is_outside {
            let message = format!(
                "page {number} came from outside the API, so its link is not sent the token"
            );
            Err(denied(message, "leave out --paginate"))?;
        }
        call.target = call.target.join(&link);
        call.drop_body();
        // Brent's method, which finds a circle of any length by remembering one link.
        if landmark.as_ref() == Some(&call.target) {
            let message = format!("page {number} links to a page that has come already");
            Err(unavailable(message, "ask again, or tell the API's owner"))?;
        }
        if number.is_power_of_two() {
            landmark = Some(call.target.clone());
        }
        number += 1;
        reply = patiently(&caller, &mut call, &mut list.sink).map_err(|mut failure| {
            if let Some(error) = &mut failure.error {
                let place = excerpt(link.split('?').next().unwrap_or_default(), 200);
                error.message = format!("page {number}, at {place}: {}", error.message);
            }
            failure
        })?;
        if !reply.head.status.is_success() {
            drop(list);
            let failure = reply.refusal();
            let body = excerpt(&String::from_utf8_lossy(&reply.beginning()), 1000);
            output::note(format!("The list stops short of page {number}. {body}").trim_end());
            return Err(failure);
        }
    }
}

struct List {
    sink: Sink,
    /// The opening waits here until there is a list to open.
    unwritten: Vec<u8>,
    has_items: bool,
}

impl List {
    fn add(&mut self, reply: &mut ApiReply, number: u64) -> Result<Links> {
        if reply.head.status == StatusCode::NO_CONTENT {
            return Ok(Links::default());
        }
        let mut page = Page::after(self.has_items);
        while let Some(piece) = reply.piece()? {
            page.feed(&piece, &mut self.unwritten).map_err(|NotAList| not_a_list(number))?;
            self.has_items = page.has_items;
            if self.has_items {
                self.sink.write(&self.unwritten)?;
                self.unwritten.clear();
            }
        }
        Ok(page.finish().map_err(|NotAList| not_a_list(number))?)
    }

    /// A delta query is no use without its last link.
    fn finish(mut self, delta: Option<String>) -> Result {
        let delta = delta.map(|link| format!(r#","@odata.deltaLink":{}"#, json!(link)));
        self.unwritten.extend(format!("]{}}}\n", delta.unwrap_or_default()).bytes());
        self.sink.write(&self.unwritten)?;
        self.sink.finish()
    }
}

fn not_a_list(number: u64) -> Error {
    bad_request(
        format!("page {number} is not a whole JSON object with a list in `value`"),
        "leave out --paginate to see the reply",
    )
}

fn patiently(caller: &Caller, call: &mut ApiRequest, sink: &mut Sink) -> Result<ApiReply> {
    for retry in 0..MAX_RETRIES {
        let sent = caller.send(call);
        let wait = match &sent {
            Ok(reply) => match reply.head.status.as_u16() {
                429 => reply.retry_after().or(Some(1 << retry)),
                // Any other method may have been carried out.
                503 | 504 if call.method == Method::GET => reply.retry_after(),
                _ => None,
            },
            Err(Failure { error: Some(error), .. }) if error.kind == ErrorKind::Throttled => {
                error.retry_after.map(u64::from)
            }
            Err(_) => None,
        };
        let Some(wait) = wait else { return sent };
        if wait > MAX_WAIT {
            sink.interrupt(&format!("Asked to wait {}, which is too long.", time::span(wait)));
            return sent;
        }
        drop(sent);
        sink.interrupt(&format!("Asked to slow down. Waiting {}.", time::span(wait)));
        thread::sleep(Duration::from_secs(wait));
    }
    caller.send(call)
}
