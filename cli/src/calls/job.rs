//! How each API says where a long-running job is watched, and how it stands. No I/O.

use std::fmt;

use hyper::StatusCode;
use hyper::header::{LOCATION, RETRY_AFTER};
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use super::reply::ApiReply;

/// Also as the end of a word, as in `deleteFailed`.
const FAILED: [&str; 11] = [
    "failed",
    "failure",
    "canceled",
    "cancelled",
    "aborted",
    "terminated",
    "error",
    "timedout",
    "timeout",
    "errors",
    "failures",
];
const SUCCEEDED: [&str; 3] = ["succeeded", "completed", "complete"];
/// Beside any word such as `running` or `waiting`.
const PENDING: [&str; 5] = ["notstarted", "inprogress", "accepted", "queued", "undefined"];

/// What is found at the address that is polled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Monitor {
    /// An operation, whose `status` alone counts.
    Operation,
    /// A 202 and then the result, as on ARM, or else a status, as on Fabric and Graph.
    Location,
    /// The same, once it has answered 202.
    Accepted,
    /// The ARM resource itself, with its `provisioningState`.
    Resource,
}

#[derive(Debug, PartialEq)]
pub(super) enum State {
    Running,
    Succeeded,
    Failed,
    /// An operation has no `status`.
    Unknown,
}

/// The address that a reply's head names for its job, as the API wrote it.
pub(super) fn address(reply: &ApiReply) -> Option<(Monitor, &str)> {
    let status = reply.head.status;
    let header = |name: &str| reply.header(name).filter(|text| !text.is_empty());
    let operation = header("azure-asyncoperation").or_else(|| header("operation-location"));
    // A 201's `Location` is as a rule the thing that was made, and nothing to wait for.
    let is_pending = status == StatusCode::ACCEPTED
        || status == StatusCode::CREATED && reply.head.headers.contains_key(RETRY_AFTER);
    match operation {
        _ if !status.is_success() => None,
        Some(address) => Some((Monitor::Operation, address)),
        None => Some((Monitor::Location, header(LOCATION.as_str()).filter(|_| is_pending)?)),
    }
}

/// The API's own word for how the job stands.
pub(super) fn word(monitor: Monitor, body: &Value) -> Option<&str> {
    let provisioning = body["properties"]["provisioningState"].as_str();
    // The second is Durable Functions' name.
    let status = body["status"].as_str().or(body["runtimeStatus"].as_str());
    // A resource's own `status` may be `Running` for good. But an operation may have a `type` too.
    let kind = body["type"].as_str().and_then(|kind| kind.rsplit_once('/'));
    let is_resource =
        kind.is_some_and(|(_, name)| !name.to_ascii_lowercase().contains("operation"));
    match monitor {
        Monitor::Operation => status,
        Monitor::Resource => provisioning,
        _ if is_resource => provisioning,
        _ => status.or(provisioning).or(body["provisioningState"].as_str()),
    }
}

/// As much of an operation as `start`, its first bytes, says of its `status`.
pub(super) fn status_in(start: &[u8]) -> Value {
    struct Status<'a>(&'a mut Value);
    impl<'de> Visitor<'de> for Status<'_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
            while let Some(name) = members.next_key::<String>()? {
                match name == "status" {
                    true => self.0[name] = members.next_value()?,
                    false => _ = members.next_value::<IgnoredAny>()?,
                }
            }
            Ok(())
        }
    }
    let mut found = Value::Null;
    // It fails where the bytes end.
    let _ = serde_json::Deserializer::from_slice(start).deserialize_map(Status(&mut found));
    found
}

pub(super) fn says_success(word: &str) -> bool {
    SUCCEEDED.iter().any(|known| known.eq_ignore_ascii_case(word))
}

pub(super) fn state(monitor: Monitor, status: StatusCode, body: &Value) -> State {
    let word = word(monitor, body).unwrap_or_default().to_ascii_lowercase();
    let word = word.replace(['_', '-', ' '], "");
    match (monitor, word.as_str()) {
        (_, word) if FAILED.iter().any(|end| word.ends_with(end)) => State::Failed,
        (_, word) if word.starts_with("partial") => State::Failed,
        // Graph may go on answering 202 for a copy that is complete.
        (_, word) if says_success(word) => State::Succeeded,
        _ if status == StatusCode::ACCEPTED => State::Running,
        (Monitor::Operation, "") => State::Unknown,
        (_, "") | (Monitor::Accepted, "running") => State::Succeeded,
        // A resource provider may make up its own words for a job that has not ended.
        (Monitor::Operation | Monitor::Resource, _) => State::Running,
        (_, word) if PENDING.contains(&word) || word.ends_with("ing") => State::Running,
        _ => State::Succeeded,
    }
}

pub(super) fn percent_done(body: &Value) -> Option<f64> {
    body["percentComplete"].as_f64().or(body["percentageComplete"].as_f64())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_jobs_status_is_told_from_its_results_own() {
        let site = json!({ "type": "Microsoft.Web/sites", "status": "Running" });
        for (monitor, body, expected) in [
            (Monitor::Location, json!({ "status": "Running" }), State::Running),
            (Monitor::Location, site, State::Succeeded),
            (Monitor::Location, json!({ "status": "Active" }), State::Succeeded),
            (Monitor::Accepted, json!({ "status": "Running" }), State::Succeeded),
            (Monitor::Accepted, json!({ "status": "inProgress" }), State::Running),
            (Monitor::Operation, json!({ "status": "Deployed1of3" }), State::Running),
            (Monitor::Operation, json!({ "status": "Canceled" }), State::Failed),
            (Monitor::Location, json!({ "status": "ValidationFailed" }), State::Failed),
            (Monitor::Location, json!({ "status": "Timed_Out" }), State::Failed),
            (Monitor::Operation, json!({ "status": "FailoverInProgress" }), State::Running),
            (Monitor::Location, json!({ "status": "partiallySucceeded" }), State::Failed),
            (Monitor::Operation, json!({ "status": "completedWithErrors" }), State::Failed),
            (Monitor::Operation, Value::Null, State::Unknown),
        ] {
            assert_eq!(state(monitor, StatusCode::OK, &body), expected, "{monitor:?} {body}");
        }
    }
}
