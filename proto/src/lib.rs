//! What entraclaw's daemon and its clients agree on: the JSON of
//! the `/v1` API, the kinds of failure, and where the daemon listens. Nothing here does I/O.
//!
//! Times are seconds since the Unix epoch. Replies ignore fields that they do not know. Requests
//! refuse them, because dropping one could hand out the wrong token.
#![warn(missing_docs)]

mod account;
mod error;
mod home;
mod scopes;
mod token;

pub use account::{
    Account, AccountSignIn, AccountState, Login, LoginMethod, LoginRequest, LoginState, Status,
};
pub use error::{Error, ErrorKind, Remedy};
pub use home::{home_dir, socket_file};
pub use scopes::Scopes;
pub use token::{Token, TokenRequest, ValidateRequest};
