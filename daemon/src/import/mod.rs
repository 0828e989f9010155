//! Finds and reads a cache that MSAL wrote. Every call here blocks, and none writes.
//!
//! msal-extensions keeps the JSON in the file itself, seals it there with DPAPI, or puts it in a
//! keyring and leaves the file empty.

pub(crate) mod cache;
mod read;
#[cfg_attr(all(unix, not(target_os = "macos")), path = "libsecret.rs")]
#[cfg_attr(target_os = "macos", path = "keychain.rs")]
#[cfg_attr(windows, path = "dpapi.rs")]
mod sealed;
mod source;

pub(crate) use read::read;
pub(crate) use source::Source;
