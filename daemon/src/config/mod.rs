//! The settings in `config.toml`, checked and resolved.

mod agent_network;
mod apis;
mod commands;
mod network;
mod own_clients;
mod parse;
mod redirects;
mod review;
mod rules;
pub(crate) mod settings;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use parse::{is_safe_url, load, parse};
pub(crate) use redirects::RedirectUri;
pub(crate) use settings::{
    Agent, Api, ApiKey, App, Client, Config, Credential, KeyStore, Network, Realm, Role,
    SignInClient,
};
