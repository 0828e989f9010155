//! `init`, `doctor`, `provision` and `import`.

mod admin;
mod certificates;
mod config;
mod doctor;
mod graph_errors;
mod import;
mod init;
mod manage;
mod provision;
mod resources;
mod resume;
#[cfg(unix)]
mod sudo;
mod tenant;
