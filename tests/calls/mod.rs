//! The `call` command, against servers of these tests' own.

mod apis;
mod bodies;
mod keys;
mod pages;
mod redirects;
mod server;
