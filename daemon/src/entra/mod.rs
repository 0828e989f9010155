//! Talks to Entra: discovery, grants, validation, and what its errors mean.

mod client;
mod clock;
mod codes;
mod discovery;
mod endpoints;
mod grants;
mod refusal;
mod remedy;
pub(crate) mod reply;
pub(crate) mod request;
mod signing_keys;
mod usual_layout;
mod validate;

pub(crate) use client::Entra;
pub(crate) use codes::{ADMIN_CONSENT, CODE_EXPIRED};
pub(crate) use discovery::RECHECK_TIMEOUT;
pub(crate) use endpoints::offered;
pub(crate) use grants::Upstream;
pub(crate) use refusal::Refusal;
pub(crate) use request::{ClientAuth, Grant, GrantRequest, Issued, with_openid};
pub(crate) use validate::Expected;
