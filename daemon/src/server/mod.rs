//! The API: who is calling, and which route they mean.

mod accounts;
mod addresses;
mod admin;
mod agent_report;
mod agents;
mod apis;
mod approvals;
mod credentials;
mod download;
mod exposure;
mod gateway;
mod graph_tools;
mod import;
mod keys;
mod network;
mod routes;
mod settings;
mod status;
mod tokens;
mod upload;

pub(crate) use routes::other_user;
