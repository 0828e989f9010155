//! Tells lag from refusal by Graph's own words, and keeps them in the error.
//!
//! The status cannot tell: Graph reports both as 400, 403 and 409, mostly under the same codes.

use entraclaw_common::errors::{Error, ErrorKind, Hint, Remedy, set_hint, unavailable};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::admin::GraphReply;

use super::permissions::Access;
use super::retry::{AttemptError, RESUME};

const TOO_LONG: &str = "give --days a number within the tenant's cap, which an admin finds in the app management policy that Graph names";
const AGAINST_POLICY: &str = "send this error to an admin, who can exempt the app from the app management policy that it names";
const BAD_CERTIFICATE: &str =
    "check the blueprint's other certificates in the portal, and run the command again";

enum Meaning {
    Lag,
    /// With its hint.
    Refusal(&'static str),
    Certificate(&'static str, Remedy),
}
use Meaning::{Certificate, Lag, Refusal};

/// Parts of a code or message, in lower case. The first that is found decides.
#[rustfmt::skip]
const WORDS: &[(&str, Meaning)] = &[
    ("credentialinvalidlifetime", Certificate(TOO_LONG, Remedy::ShorterCertificate)),
    ("asperapppolicy", Certificate(AGAINST_POLICY, Remedy::OtherCertificate)),
    ("invalidkeycredential", Certificate(BAD_CERTIFICATE, Remedy::OtherCertificate)),
    ("property proxyaddresses", Refusal("a user, group or contact has that mail address: choose another name with --user")),
    ("domain portion of the userprincipalname", Refusal("give --user a name in one of the tenant's verified domains")),
    ("_limitexceeded", Refusal(QUOTA)),
    ("_quotaexceeded", Refusal(QUOTA)),
    ("not found for the segment", Refusal("this Graph lacks that API: check `cloud` and `graph_host`, and that the cloud has Agent ID")),

    // Our look missed something too new. The next will find it, and see whose it is.
    ("property userprincipalname already", Lag),
    ("property serviceprincipalnames already", Lag),
    // No look of ours would find the holder of any other property.
    ("same value for property", Refusal("an admin must take that value from the object that has it, which may be among the deleted ones")),
    ("already", Lag),
    ("multipleobjectswithsamekeyvalue", Lag),

    // The write names something too new.
    ("backing application", Lag),
    ("not a valid reference update", Lag),
    ("not reference a valid", Lag),
    ("not exist", Lag),
    ("not found", Lag),
    ("concurrencyviolation", Lag),
];
const QUOTA: &str =
    "an admin must delete unneeded objects for good, since deleted ones count for 30 days";

/// What a reply that is no success means, for a call by `admin` that needed `access`.
pub(super) fn classify(reply: &GraphReply, access: Access, admin: &str) -> AttemptError {
    let status = reply.status;
    let code = text(reply, "code");
    let said = text(reply, "message");
    let message = format!("Graph answered {status} {} {}", excerpt(code, 80), excerpt(said, 400));
    let mut error = unavailable(message.trim_end(), RESUME);
    error.retry_after = reply.retry_after;
    let id = reply.body["error"]["innerError"]["request-id"].as_str();
    error.correlation_id = id.or(reply.request_id.as_deref()).map(|id| excerpt(id, 64));

    let kind = if status == 403 { ErrorKind::Blocked } else { ErrorKind::BadRequest };
    match (status, meaning(reply)) {
        (429, _) => {
            error.kind = ErrorKind::Throttled;
            error.retry_after = reply.retry_after.or(Some(5));
            AttemptError::Throttled(error)
        }
        (500.., _) => AttemptError::Indeterminate(error),
        _ if code.is_empty() => {
            error.hint = format!("that is not Graph's own error: check the proxy, and {RESUME}");
            AttemptError::Indeterminate(error)
        }
        (_, Some(Refusal(hint))) => recast(error, kind, *hint).into(),
        (_, Some(&Certificate(hint, remedy))) => {
            recast(error, kind, Hint(hint, Some(remedy))).into()
        }
        (403, None) if code == "Authorization_RequestDenied" => {
            let (cause, may_pass) = access.denial(admin, &reply.scopes, &reply.roles);
            error.message = format!("{}: {}", cause.message, error.message);
            let error = recast(error, cause.kind, &cause.hint);
            if may_pass { AttemptError::NotReplicated(error) } else { error.into() }
        }
        (404, _) | (400 | 403 | 409, Some(Lag)) => AttemptError::NotReplicated(error),
        _ => recast(error, kind, format!("mend that, and {RESUME}")).into(),
    }
}

/// Whether a new token might help. Needless ones would soon meet Entra's limit on like requests.
pub(super) fn blames_token(reply: &GraphReply) -> bool {
    reply.status == 401 || reply.status == 403 && meaning(reply).is_none()
}

fn meaning(reply: &GraphReply) -> Option<&'static Meaning> {
    let words = format!("{} {}", text(reply, "code"), text(reply, "message")).to_lowercase();
    WORDS.iter().find(|(part, _)| words.contains(part)).map(|(_, meaning)| meaning)
}

fn text<'a>(reply: &'a GraphReply, name: &str) -> &'a str {
    reply.body["error"][name].as_str().unwrap_or_default()
}

fn recast(mut error: Error, kind: ErrorKind, hint: impl Into<Hint>) -> Error {
    error.kind = kind;
    set_hint(&mut error, hint);
    error
}
