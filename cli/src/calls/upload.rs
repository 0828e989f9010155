//! `--upload`: opens an upload session, and sends a file to it in ranges.

use std::ops::Range;

use entraclaw_common::errors::{bad_request, unavailable};
use entraclaw_common::http;
use entraclaw_common::wire::calls::{UPLOAD, UPLOAD_HEADER, URL_HEADER, UploadSession};
use hyper::header::{CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, HeaderValue, LOCATION};
use hyper::http::request::Builder;
use hyper::{HeaderMap, Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::{ApiRequest, Caller, private_request};
use super::payload::Payload;
use super::progress::Progress;
use super::reply::ApiReply;
use super::retry::{self, MAX_RETRIES};
use super::sink::Sink;
use super::source::Source;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

/// OneDrive wants a multiple of 320 KiB, and Outlook less than 4 MB.
const RANGE: u64 = 12 * (320 << 10);

pub(crate) fn upload(
    caller: Caller,
    mut call: ApiRequest,
    source: Source,
    mut sink: Sink,
) -> Result {
    if call.payload.len() == 0 {
        call.payload = Payload::Held(description(call.target.path(), &source).to_string().into());
        call.headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
    }
    call.headers.insert(UPLOAD_HEADER, HeaderValue::from_static("1"));
    let mut reply = retry::send(&caller, &mut call, &mut sink)?;
    if !reply.head.status.is_success() {
        return sink.take(reply);
    }
    let body = reply.peek_json()?.filter(|_| !reply.is_outside).unwrap_or_default();
    let opened = UploadSession::deserialize(body).map_err(|_| {
        let hint = "give --upload a path that ends in /createUploadSession";
        bad_request("the API carried out the call, but its reply has no `uploadUrl`", hint)
    })?;
    let mut session = Session {
        caller,
        headers: call.headers,
        url: opened.upload_url,
        source,
        sent: 0,
        may_be_complete: false,
    };
    let last = session.send_file(&mut sink);
    let status = last.as_ref().ok().map(|last| last.head.status);
    explain(status, session.may_be_complete).inspect(|why| output::note(why));
    let last = last?;
    // Outlook names the attachment nowhere else.
    if let Some(location) = last.header(LOCATION).filter(|_| last.head.status.is_success()) {
        output::note(&format!("It is at {}", location.split('?').next().unwrap_or_default()));
    }
    sink.take(last)
}

/// The body that opens a session. Outlook must be told what is coming.
fn description(path: &str, source: &Source) -> Value {
    let folder = path.rsplit('/').nth(1).unwrap_or_default();
    if !folder.eq_ignore_ascii_case("attachments") {
        return json!({});
    }
    let item = json!({ "attachmentType": "file", "name": source.name(), "size": source.size() });
    json!({ "AttachmentItem": item })
}

struct Session {
    caller: Caller,
    /// Only the agent's name is taken from them.
    headers: HeaderMap,
    /// A credential, which is never shown.
    url: String,
    source: Source,
    /// The end of the furthest range that was sent, whether or not it arrived.
    sent: u64,
    /// Whether the last range was sent, and no clear answer came.
    may_be_complete: bool,
}

/// What came of sending a range.
enum Outcome {
    Next(Range<u64>),
    Last(ApiReply),
    /// A reply or a failure that may pass.
    Setback(Result<ApiReply>),
}

impl Session {
    /// Returns the reply that ends the upload, for good or ill.
    fn send_file(&mut self, sink: &mut Sink) -> Result<ApiReply> {
        let mut progress = Progress::start(Some(self.source.size()));
        let mut range = range_from(0, self.source.size());
        let mut furthest = 0;
        let mut retries = 0;
        loop {
            // Only headway earns more tries, or a server could hold us for ever.
            if range.start > furthest {
                furthest = range.start;
                retries = 0;
            }
            progress.iter_mut().for_each(|progress| progress.reach(range.start));
            let setback = match self.send_range(&range)? {
                Outcome::Last(reply) => return Ok(reply),
                Outcome::Next(next) if next.start > furthest => {
                    range = next;
                    continue;
                }
                Outcome::Next(next) => {
                    range = next;
                    Err(unavailable("the server keeps asking for the same range", "upload again")
                        .into())
                }
                Outcome::Setback(setback) => setback,
            };
            progress.iter_mut().for_each(Progress::clear);
            let asked = setback.as_ref().ok().and_then(ApiReply::retry_after);
            let wait = asked.unwrap_or(retry::backoff(retries));
            if retries == MAX_RETRIES || !retry::is_bearable(wait, sink) {
                return setback;
            }
            drop(setback);
            retry::pause(&format!("The upload broke off at byte {}", range.start), wait, sink);
            retries += 1;
            range = self.ask_for_missing().unwrap_or(range);
        }
    }

    fn send_range(&mut self, range: &Range<u64>) -> Result<Outcome> {
        let bytes = self.source.read(range).inspect_err(|_| self.cancel())?;
        let setback = match self.put(range, bytes) {
            Ok((reply, _)) if is_passing(reply.head.status) => Ok(reply),
            Ok((reply, body)) => {
                let next = self.after(range, &reply, &body)?;
                return Ok(next.map_or(Outcome::Last(reply), Outcome::Next));
            }
            Err(failure) if retry::is_break(&failure) => Err(failure),
            Err(failure) => return Err(failure),
        };
        self.may_be_complete |= range.end == self.source.size();
        Ok(Outcome::Setback(setback))
    }

    /// The range to send after `range` was answered, or `None` if that answer is the last.
    fn after(
        &self,
        range: &Range<u64>,
        reply: &ApiReply,
        body: &Value,
    ) -> Result<Option<Range<u64>>> {
        let status = reply.head.status;
        let size = self.source.size();
        if !status.is_success() {
            return Ok(None);
        }
        // A proxy's page, or the session in place of the item, says nothing of the file.
        let is_page = reply.header(CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html"));
        let is_session = body["nextExpectedRanges"].is_array() && body["id"].is_null();
        let is_item = status == StatusCode::CREATED
            || status != StatusCode::ACCEPTED && !is_page && !is_session;
        match missing(body, size) {
            Some(next) => Ok(Some(next)),
            None if self.sent == size && is_item => Ok(None),
            None if range.end < size && status != StatusCode::CREATED => {
                Ok(Some(range_from(range.end, size)))
            }
            None => Err(Failure::from(unavailable(
                format!(
                    "the server answered {status} at byte {} of {size}, so the upload is not complete",
                    range.end
                ),
                "upload again, and without `deferCommit`",
            ))),
        }
    }

    fn put(&mut self, range: &Range<u64>, bytes: Vec<u8>) -> Result<(ApiReply, Value)> {
        self.sent = self.sent.max(range.end);
        let place = format!("bytes {}-{}/{}", range.start, range.end - 1, self.source.size());
        let request = self.request(Method::PUT).header(CONTENT_RANGE, place);
        let request = request.header(CONTENT_LENGTH, bytes.len());
        let mut reply = self.caller.exchange_built(request, http::full(bytes))?;
        let body = reply.peek_json()?.unwrap_or_default();
        Ok((reply, body))
    }

    /// A range may have arrived although its answer did not. Not every server tells.
    fn ask_for_missing(&self) -> Option<Range<u64>> {
        let mut reply =
            self.caller.exchange_built(self.request(Method::GET), http::full("")).ok()?;
        missing(&reply.peek_json().ok()??, self.source.size())
    }

    /// A session that cannot be cancelled expires by itself.
    fn cancel(&self) {
        let _ = self.caller.exchange_built(self.request(Method::DELETE), http::full(""));
    }

    fn request(&self, method: Method) -> Builder {
        let url = http::escape_target(&self.url).to_string();
        private_request(method, UPLOAD, &self.headers).header(URL_HEADER, url)
    }
}

/// A 416 says that the server has the range already, and a 507 that it has no room.
fn is_passing(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 416 | 429 | 500 | 502..=504)
}

/// What the person must know of an upload whose last reply, if it had one, has this `status`.
fn explain(status: Option<StatusCode>, may_be_complete: bool) -> Option<&'static str> {
    match status.map(|status| status.as_u16()) {
        Some(200..=299) => None,
        _ if may_be_complete => Some(
            "The last range got no clear answer, so the upload may have been completed. Check that before you upload again.",
        ),
        // Outlook's address holds a token, so its end is a 401.
        Some(401 | 404 | 410) => Some(
            "The upload session has expired or was cancelled. Run the command again to begin a new one.",
        ),
        _ => None,
    }
}

fn range_from(start: u64, end: u64) -> Range<u64> {
    start..end.min(start.saturating_add(RANGE))
}

/// The first range that a session lacks. OneDrive writes `26-` or `26-99`, and Outlook `26`.
fn missing(session: &Value, size: u64) -> Option<Range<u64>> {
    let mut members = session.as_object()?.iter();
    let (_, ranges) = members.find(|(name, _)| name.eq_ignore_ascii_case("nextExpectedRanges"))?;
    let first = ranges[0].as_str()?;
    let (start, last) = first.split_once('-').unwrap_or((first, ""));
    let end = last.parse().map_or(size, |last: u64| size.min(last.saturating_add(1)));
    Some(range_from(start.parse().ok()?, end)).filter(|range| !range.is_empty())
}
