//! `mcp graph`: a few tools for mail, calendar and files. Each makes ordinary calls through the
//! daemon, so the agent's rules bind it and the trail records it.

mod any_request;
mod arguments;
mod calendar;
mod catalog;
mod client;
mod download_addresses;
mod file_text;
mod files;
mod listing;
mod mail;
mod mail_search;
mod offer;
mod protocol;
mod text;

pub(super) use protocol::GraphServer;
