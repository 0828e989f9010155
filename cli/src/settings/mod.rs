//! What the user has set, in the environment and in `config.toml`.

pub(crate) mod azure;
pub(crate) mod config_file;
pub(crate) mod environment;
mod lists;
pub(crate) mod programs;
mod removal;
