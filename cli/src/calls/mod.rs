//! The work of `call`: requests through the daemon, their redirects, pages, jobs and uploads, and
//! where replies go.

mod caller;
mod file;
mod interrupt;
mod job;
mod json;
mod link;
mod next_page;
mod page;
mod paging;
mod payload;
mod progress;
mod reply;
mod retry;
mod screen;
mod sink;
mod source;
mod target;
mod typed;
mod upload;
mod wait;

pub(crate) use caller::{ApiRequest, Caller};
pub(crate) use paging::paginate;
pub(crate) use payload::Payload;
pub(crate) use retry::send;
pub(crate) use sink::Sink;
pub(crate) use source::Source;
pub(crate) use target::Target;
pub(crate) use upload::upload;
pub(crate) use wait::{mention_job, wait};
