//! The commands that the settings name: `sign_command`, `key_command` and `notify_command`.

mod command;
mod paths;
mod run;
mod stderr;

pub(crate) use command::Command;
pub(crate) use paths::named_paths;
pub(crate) use run::{Failed, end_all, find, run};
