//! The work of `call`: requests through the daemon, their redirects and pages, and where replies go.

mod caller;
mod file;
mod json;
mod page;
mod paging;
mod payload;
mod progress;
mod reply;
mod screen;
mod sink;
mod target;

pub(crate) use caller::{ApiRequest, Caller};
pub(crate) use paging::paginate;
pub(crate) use payload::Payload;
pub(crate) use sink::Sink;
pub(crate) use target::Target;
