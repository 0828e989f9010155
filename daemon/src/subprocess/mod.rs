//! The commands that hold keys for us: `sign_command` and `key_command`.

mod command;
mod paths;
mod run;
mod stderr;

pub(crate) use command::Command;
pub(crate) use paths::named_paths;
pub(crate) use run::{Failed, end_all, run};
