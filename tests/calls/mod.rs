//! The `call` command, against servers of these tests' own.

mod apis;
mod bodies;
mod conventions;
mod jobs;
mod keys;
mod pages;
mod redirects;
mod retries;
mod server;
mod typing;
mod uploads;
