//! `--wait`: polls a long-running job until it ends, and prints its result.

use std::thread;
use std::time::{Duration, Instant};

use entraclaw_common::errors::unavailable;
use entraclaw_common::http::AGENT_HEADER;
use entraclaw_common::text::{excerpt, shell_option, shell_quote};
use entraclaw_rules::address::path_within;
use hyper::header::LOCATION;
use hyper::{HeaderMap, Method, StatusCode};
use serde_json::Value;
use url::{Position, Url};

use super::caller::{ApiRequest, Caller};
use super::job::{self, Monitor, State};
use super::progress::JobProgress;
use super::reply::{ApiReply, NOT_A_SUCCESS};
use super::retry::{self, MAX_RETRIES};
use super::sink::Sink;
use super::target::Target;
use super::{interrupt, link};
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

/// Between polls, whatever the API asks.
const MIN_PAUSE: Duration = Duration::from_millis(100);
/// Between polls, where the API names no time.
const MAX_PAUSE: Duration = Duration::from_secs(10);

/// Without `--wait`: says where the job that `reply` has begun can be watched.
pub(crate) fn mention_job(caller: &Caller, call: &ApiRequest, reply: &ApiReply) {
    if let Some((_, address)) = job::address(reply) {
        let url = link::of_job(caller, call, reply, address);
        let address = url.as_ref().map_or(address, Url::as_str);
        output::note(&how_to_go_on(caller, &call.headers, address));
    }
}

fn how_to_go_on(caller: &Caller, headers: &HeaderMap, address: &str) -> String {
    let agent = headers.get(AGENT_HEADER).and_then(|agent| agent.to_str().ok());
    let agent = agent.map(|agent| shell_option("agent", agent)).unwrap_or_default();
    let command =
        format!("entraclawctl call {} {} --wait{agent}", caller.api, shell_quote(address));
    format!("The job may still be running. To wait for it: {command}")
}

pub(crate) fn wait(caller: Caller, mut call: ApiRequest, mut sink: Sink) -> Result {
    let url = link::whole(&caller, &call)?;
    // This goes on from an earlier wait, for a job whose address takes no token.
    if call.method == Method::GET && path_within(caller.base(&call)?, &url).is_none() {
        return Job::new(caller, call, Monitor::Location, url).follow(None, sink);
    }
    let mut reply = retry::send(&caller, &mut call, &mut sink)?;
    let status = reply.head.status;
    if !status.is_success() {
        return sink.take(reply);
    }
    // A redirect may have moved it.
    let url = link::whole(&caller, &call)?;
    let is_resource = [Method::PUT, Method::PATCH].contains(&call.method);
    let Some((monitor, address)) = job::address(&reply) else {
        if call.method == Method::GET && !reply.is_outside {
            return Job::new(caller, call, Monitor::Location, url).follow(Some(reply), sink);
        }
        let body = reply.peek_json()?.unwrap_or_default();
        if is_resource && job::word(Monitor::Resource, &body).is_some() {
            return Job::new(caller, call, Monitor::Resource, url).follow(Some(reply), sink);
        }
        if status == StatusCode::ACCEPTED {
            output::warn("the API accepted the call, but named no address at which to wait for it");
        }
        return sink.take(reply);
    };
    let address = link::of_job(&caller, &call, &reply, address)?;
    let result = match reply.header(LOCATION) {
        _ if monitor != Monitor::Operation || call.method == Method::DELETE => None,
        _ if is_resource => Some(url),
        Some(location) => Some(link::of_job(&caller, &call, &reply, location)?),
        None => None,
    };
    let mut job = Job::new(caller, call, monitor, address);
    job.result = result;
    job.has_left = reply.is_outside;
    job.is_fabric = link::is_fabric(&reply);
    job.pause = reply.retry_after().unwrap_or_default();
    drop(reply);
    job.follow(None, sink)
}

struct Job {
    caller: Caller,
    /// The last request, whose headers each poll inside the API takes.
    call: ApiRequest,
    monitor: Monitor,
    address: Url,
    /// Where the result will be, if the first reply told.
    result: Option<Url>,
    /// An address that a stranger gave must never be sent the token.
    has_left: bool,
    is_fabric: bool,
    /// Before the next poll.
    pause: Duration,
}

impl Job {
    fn new(mut caller: Caller, mut call: ApiRequest, monitor: Monitor, address: Url) -> Self {
        caller.follows_redirects = true;
        caller.waits_for_limits = true;
        call.drop_body();
        // They were conditions on the change, which would fail a poll.
        call.drop_headers("if-");
        let pause = Duration::ZERO;
        Self {
            caller,
            call,
            monitor,
            address,
            result: None,
            has_left: false,
            is_fabric: false,
            pause,
        }
    }

    /// `first` is a reply that counts as the first poll's.
    fn follow(mut self, first: Option<ApiReply>, mut sink: Sink) -> Result {
        let ended = self.poll_to_end(first, &mut sink);
        let go_on = interrupt::cleanup().note.take().unwrap_or_default();
        let (state, mut reply, body) = ended.inspect_err(|_| output::note(&go_on))?;
        match state {
            State::Succeeded => self.print_result(reply, &body, sink),
            State::Failed => {
                let shown = Sink::open(None)?.copy(&mut reply);
                let word = job::word(self.monitor, &body).unwrap_or_default();
                output::warn(&format!("the job ended as `{}`", excerpt(word, 40)));
                shown.and(Err(Failure::silent(NOT_A_SUCCESS)))
            }
            _ if reply.head.status.is_success() => {
                output::note(&go_on);
                let message = "the job's address gave a reply with no `status`";
                Err(unavailable(message, "call that address without --wait to see it").into())
            }
            _ => sink.take(reply).inspect_err(|_| output::note(&go_on)),
        }
    }

    fn poll_to_end(
        &mut self,
        mut first: Option<ApiReply>,
        sink: &mut Sink,
    ) -> Result<(State, ApiReply, Value)> {
        let began = Instant::now();
        let mut progress = JobProgress::start();
        loop {
            let go_on = how_to_go_on(&self.caller, &self.call.headers, self.address.as_str());
            interrupt::cleanup().note = Some(go_on);
            let mut reply = match first.take() {
                Some(reply) => reply,
                None => {
                    progress.show(began.elapsed());
                    thread::sleep(self.pause);
                    self.get(&self.address.clone(), sink)?
                }
            };
            let status = reply.head.status;
            let mut body = reply.peek_json()?;
            if body.is_none() && self.monitor == Monitor::Operation {
                body = Some(job::status_in(reply.peeked())).filter(|found| !found.is_null());
            }
            let state = match &body {
                // Graph's way to say that a copy is complete.
                _ if status == StatusCode::SEE_OTHER && self.has_left => State::Succeeded,
                _ if !status.is_success() => State::Unknown,
                Some(body) => job::state(self.monitor, status, body),
                // Only a result is so long.
                None => job::state(Monitor::Location, status, &Value::Null),
            };
            let body = body.unwrap_or_default();
            self.is_fabric |= link::is_fabric(&reply);
            if state != State::Running {
                return Ok((state, reply, body));
            }
            progress.set(job::word(self.monitor, &body), job::percent_done(&body));
            let own_pace = (began.elapsed() / 4).clamp(Duration::from_secs(1), MAX_PAUSE);
            self.pause = reply.retry_after().unwrap_or(own_pace).max(MIN_PAUSE);
            if status == StatusCode::ACCEPTED && self.monitor != Monitor::Operation {
                self.address = self.location(&reply)?.unwrap_or_else(|| self.address.clone());
                self.monitor = if self.is_fabric { Monitor::Location } else { Monitor::Accepted };
            }
        }
    }

    fn location(&self, reply: &ApiReply) -> Result<Option<Url>> {
        let Some(location) = reply.header(LOCATION) else { return Ok(None) };
        let url = link::join(&self.address, location)?;
        Ok(Some(if self.is_fabric {
            link::at_home(self.caller.base(&self.call)?, url)
        } else {
            url
        }))
    }

    fn print_result(mut self, mut last: ApiReply, body: &Value, mut sink: Sink) -> Result {
        let word = job::word(self.monitor, body).filter(|_| self.monitor == Monitor::Location);
        if let Some(word) = word.filter(|word| !job::says_success(word)) {
            let word = excerpt(word, 40);
            output::warn(&format!("the status `{word}` is taken to mean that the job is done"));
        }
        let result = match (self.monitor, body["resourceLocation"].as_str()) {
            (Monitor::Operation, _) if !body["result"].is_null() => None,
            (Monitor::Operation, Some(link)) => Some(link::join(&self.address, link)?),
            (Monitor::Operation, None) => self.result.take(),
            (Monitor::Resource, _) => None,
            _ if self.has_left || job::word(self.monitor, body).is_none() => None,
            // Excel's. One outside the API would not be sent the token that it needs.
            (_, Some(link)) if link::is_inside(&self.caller, &self.call, &self.address, link)? => {
                Some(link::join(&self.address, link)?)
            }
            _ => self.location(&last)?,
        };
        let Some(result) = result.filter(|result| *result != self.address) else {
            return sink.copy(&mut last);
        };
        drop(last);
        self.get(&result, &mut sink).and_then(|reply| sink.take(reply)).inspect_err(|_| {
            let place = &result[..Position::AfterPath];
            output::note(&format!("The job succeeded, but its result at {place} was not read."));
        })
    }

    /// A job outlasts a connection that fails, so the wait does too.
    fn get(&mut self, url: &Url, sink: &mut Sink) -> Result<ApiReply> {
        self.has_left |= path_within(self.caller.base(&self.call)?, url).is_none();
        for retry in 0..MAX_RETRIES {
            let sent = self.get_once(url, sink);
            let wait = match &sent {
                Ok(reply) if self.has_left && matches!(reply.head.status.as_u16(), 429 | 503) => {
                    reply.retry_after()
                }
                Err(failure) if retry::is_break(failure) => None,
                _ => return sent,
            };
            let wait = wait.unwrap_or(retry::backoff(retry));
            if !retry::is_bearable(wait, sink) {
                return sent;
            }
            retry::pause("The job's address is not available", wait, sink);
        }
        self.get_once(url, sink)
    }

    fn get_once(&mut self, url: &Url, sink: &mut Sink) -> Result<ApiReply> {
        if self.has_left {
            return self.caller.get_outside(url.as_str(), &self.call.headers);
        }
        self.call.target = Target::Url(url.to_string());
        let reply = retry::send(&self.caller, &mut self.call, sink)?;
        self.has_left = reply.is_outside;
        Ok(reply)
    }
}
