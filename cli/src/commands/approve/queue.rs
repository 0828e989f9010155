//! The daemon's queue of calls that wait.

use entraclaw_common::errors::{ErrorKind, bad_request, internal};
use entraclaw_common::jwt;
use entraclaw_common::text::is_name;
use entraclaw_common::wire::approvals::{
    Approval, DECIDE_APPROVAL, Decision, LIST_APPROVALS, PIECE, Piece, READ_APPROVAL, SHOW_APPROVAL,
};

use crate::approval::Call;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;

pub(super) fn ids(session: &Session) -> Result<Vec<String>> {
    session.ask(LIST_APPROVALS, &())
}

/// `None` if the call has stopped waiting since it was listed.
pub(super) fn unless_gone<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(failure)
            if failure.error.as_ref().is_some_and(|error| error.kind == ErrorKind::BadRequest) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}

pub(super) fn show(session: &Session, id: &str) -> Result<Approval> {
    session.ask(SHOW_APPROVAL.of(checked(id)?), &())
}

pub(super) fn fetch(session: &Session, id: &str) -> Result<Option<Call>> {
    unless_gone(show(session, id).and_then(|approval| {
        let body = match (&approval.body, &approval.body_base64) {
            _ if approval.body_length > PIECE => read(session, id, false, approval.body_length)?,
            (_, Some(base64)) => jwt::from_base64(base64).unwrap_or_default(),
            (text, None) => text.clone().unwrap_or_default().into(),
        };
        Ok(Call { stored: read(session, id, true, approval.stored_length)?, body, approval })
    }))
}

fn read(session: &Session, id: &str, is_stored: bool, length: usize) -> Result<Vec<u8>> {
    let mut whole = Vec::new();
    for offset in (0..length).step_by(PIECE) {
        let piece = session.ask(READ_APPROVAL.of(id), &Piece { is_stored, offset })?;
        whole.extend(
            jwt::from_base64(&piece)
                .ok_or_else(|| internal("the daemon's reply cannot be read"))?,
        );
    }
    Ok(whole)
}

pub(super) fn decide(session: &Session, id: &str, decision: &Decision) -> Result<Approval> {
    session.ask(DECIDE_APPROVAL.of(checked(id)?), decision)
}

fn checked(id: &str) -> Result<&str> {
    match is_name(id) {
        true => Ok(id),
        false => {
            Err(bad_request("that is not the ID of a call", "entraclawctl approve --list").into())
        }
    }
}
