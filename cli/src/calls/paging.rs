//! Joins a list's pages into one.

use entraclaw_common::errors::{Error, bad_request, denied, unavailable};
use entraclaw_common::text::excerpt;
use hyper::StatusCode;
use serde_json::Value;

use super::caller::{ApiRequest, Caller};
use super::next_page::{self, DELTA_LINK, FABRIC_LINK, Marks, Next, TOKEN};
use super::page::{NotAList, Page};
use super::payload::Payload;
use super::reply::ApiReply;
use super::sink::Sink;
use super::target::{Target, is_url};
use super::{link, retry};
use crate::terminal::failure::Result;
use crate::terminal::output;

/// After a failure the JSON is left open, so that no reader takes a part for the whole.
pub(crate) fn paginate(mut caller: Caller, mut call: ApiRequest, mut sink: Sink) -> Result {
    caller.waits_for_limits = true;
    let mut reply = retry::send(&caller, &mut call, &mut sink)?;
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
        let mut marks = list.add(&mut reply, number)?;
        // Fabric's link may name a regional host, and its token leads to the same page.
        if let Some(link) = marks.get(FABRIC_LINK).and_then(Value::as_str)
            && marks.contains_key(TOKEN)
            && !link::is_inside(&caller, &call, &link::whole(&caller, &call)?, link)?
        {
            marks.remove(FABRIC_LINK);
        }
        let Some(next) = next_page::find(&marks, &reply.head.headers, &call.method) else {
            return list.finish(marks.get(DELTA_LINK));
        };
        if reply.is_outside {
            let message = format!(
                "page {number} came from outside the API, so its link is not sent the token"
            );
            Err(denied(message, "leave out --paginate"))?;
        }
        turn_page(&caller, &mut call, next, number)?;
        let asked = (call.target.clone(), call.payload.held().map(<[u8]>::to_vec));
        // Brent's method, which finds a circle of any length by remembering one link.
        if landmark.as_ref() == Some(&asked) {
            let message = format!("page {number} links to a page that has come already");
            Err(unavailable(message, "ask again, or tell the API's owner"))?;
        }
        if number.is_power_of_two() {
            landmark = Some(asked);
        }
        number += 1;
        reply = retry::send(&caller, &mut call, &mut list.sink).map_err(|mut failure| {
            if let Some(error) = &mut failure.error {
                let place = excerpt(call.target.path(), 200);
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

/// Makes `call`, which got page `number`, into the call for the next.
fn turn_page(caller: &Caller, call: &mut ApiRequest, next: Next, number: u64) -> Result {
    let stuck = |mark: &str| {
        let mark = excerpt(mark, 60);
        bad_request(
            format!(
                "page {number} says by `{mark}` that there is more, but gives no way to it that --paginate knows"
            ),
            "narrow the query, or leave out --paginate and ask for each page yourself",
        )
    };
    match next {
        Next::Link(link) => {
            call.target = match is_url(&link) {
                true => Target::of_link(&link),
                false => Target::Url(link::join(&link::whole(caller, call)?, &link)?.into()),
            };
            call.drop_body();
        }
        Next::Token(token) => call.target = call.target.with_parameter("continuationToken", &token),
        Next::SkipToken(token) => {
            let query =
                call.payload.held().and_then(|query| next_page::with_skip_token(query, &token));
            call.payload = Payload::Held(query.ok_or_else(|| stuck("$skipToken"))?.into());
            call.drop_headers("content-length");
        }
        Next::Unknown(mark) => Err(stuck(&mark))?,
    }
    Ok(())
}

struct List {
    sink: Sink,
    /// The opening waits here until there is a list to open.
    unwritten: Vec<u8>,
    has_items: bool,
}

impl List {
    fn add(&mut self, reply: &mut ApiReply, number: u64) -> Result<Marks> {
        if reply.head.status == StatusCode::NO_CONTENT {
            return Ok(Marks::new());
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
    fn finish(mut self, delta: Option<&Value>) -> Result {
        let delta = delta.map(|link| format!(r#","@odata.deltaLink":{link}"#));
        self.unwritten.extend(format!("]{}}}\n", delta.unwrap_or_default()).bytes());
        self.sink.write(&self.unwritten)?;
        self.sink.finish()
    }
}

fn not_a_list(number: u64) -> Error {
    bad_request(
        format!(
            "page {number} is not a whole JSON object with a list in `value`, `data` or `d.results`"
        ),
        "leave out --paginate to see the reply",
    )
}
