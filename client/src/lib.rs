//! Gets Microsoft Entra access tokens from `entraclawd`, the daemon that holds the user's sign-in.
//!
//! ```no_run
//! use entraclaw_client::{Client, TokenRequest};
//!
//! let client = Client::new()?;
//! let mine = client.token("User.Read")?;
//! let reviewers = client.token(TokenRequest::new("api://tickets/.default").agent("reviewer"))?;
//! # Ok::<(), entraclaw_client::Error>(())
//! ```
//!
//! [`Client`] blocks, and needs no runtime and no TLS. The feature `async` adds `AsyncClient` and
//! `AsyncTokenSource`, for tokio. A [`TokenSource`] keeps one token in the process, for code that
//! asks before every call. Nothing here starts the daemon or opens a browser.
#![warn(missing_docs)]

#[cfg(feature = "async")]
mod async_client;
mod client;
mod endpoint;
mod error;
mod source;
mod sync;
mod transport;
mod wire;

#[cfg(feature = "async")]
pub use async_client::AsyncClient;
pub use client::Client;
pub use entraclaw_proto::{
    Account, AccountSignIn, AccountState, Error as DaemonError, ErrorKind, Login, LoginMethod,
    LoginRequest, LoginState, Scopes, Status, Token, TokenRequest, ValidateRequest,
};
pub use error::Error;
#[cfg(feature = "async")]
pub use source::AsyncTokenSource;
pub use source::TokenSource;
#[cfg(windows)]
#[doc(hidden)]
pub use transport::user_of_process;
pub use wire::Claims;
#[doc(hidden)]
pub use wire::{decode, read_reply};
