//! The variables that the command gets, and those that it does not.

use std::env;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use entraclaw_common::report::AgentReport;
use entraclaw_gateway::Secrets;

use crate::settings::azure;

/// Programs will not start without a key. The daemon drops this one, and sends its own.
const STAND_IN_KEY: &str = "entraclaw-holds-the-real-key";

/// They hold no secret, and programs need them. [`set_identity`] checks the two of Azure's.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "PATH", "HOME", "PWD", "USER", "LOGNAME", "SHELL", "TMPDIR", "TZ", "LANG", "LANGUAGE", "LC_*",
    "TERM", "COLORTERM", "NO_COLOR", "COLUMNS", "LINES", "AZURE_CLIENT_ID", "AZURE_TOKEN_CREDENTIALS",
];
#[rustfmt::skip]
const HARMLESS_ON_WINDOWS: &[&str] = &[
    "SYSTEMROOT", "SYSTEMDRIVE", "WINDIR", "COMSPEC", "PATHEXT", "OS", "TEMP", "TMP", "USERNAME",
    "USERPROFILE", "HOMEDRIVE", "HOMEPATH", "APPDATA", "LOCALAPPDATA", "PROGRAMDATA", "PROGRAMFILES*",
    "PROCESSOR_*", "NUMBER_OF_PROCESSORS",
];
const PROXIES: [&str; 4] = ["HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"];
#[rustfmt::skip]
const BUNDLES: &[&str] = &[
    "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS", "GIT_SSL_CAINFO",
    "PIP_CERT", "CARGO_HTTP_CAINFO", "AWS_CA_BUNDLE", "DENO_CERT",
];

/// Leaves only what is harmless or in `pass_env`. The person's proxy, which may have their password
/// in it, never passes.
pub(super) fn narrow(command: &mut Command, agents: &[AgentReport]) {
    let passed = agents.iter().flat_map(|agent| &agent.pass_env).map(String::as_str);
    let windows = HARMLESS_ON_WINDOWS.iter().filter(|_| cfg!(windows));
    let patterns: Vec<_> = HARMLESS.iter().chain(windows).copied().chain(passed).collect();
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        let is_proxy = text.to_ascii_uppercase().ends_with("_PROXY");
        if is_proxy || !patterns.iter().any(|pattern| matches(pattern, &text)) {
            command.env_remove(name);
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let fold = |text: &str| if cfg!(windows) { text.to_ascii_uppercase() } else { text.into() };
    let [pattern, name] = [pattern, name].map(fold);
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}

pub(super) fn set_bundle(command: &mut Command, file: &Path) {
    command.envs(BUNDLES.iter().map(|name| (name, file)));
}

pub(super) fn set_proxy(command: &mut Command, secrets: &Secrets, address: SocketAddr) {
    let url = format!("http://entraclaw:{}@{address}", secrets.main.expose());
    command.envs(PROXIES.map(|name| (name, &url))).env("NODE_USE_ENV_PROXY", "1");
}

/// `address` is the gateway's.
pub(super) fn set_identity(
    command: &mut Command,
    secrets: &Secrets,
    address: SocketAddr,
    agents: &[AgentReport],
) {
    for (name, _) in
        env::vars_os().filter(|(name, _)| azure::is_credential(&name.to_string_lossy()))
    {
        command.env_remove(name);
    }
    command.env_remove("ENTRACLAW_SOCKET").envs(secrets.environment(address));
    // After a denial, DefaultAzureCredential would go on to the person's own logins. `prod` stops
    // that too, and some versions take nothing narrower.
    if !env::var("AZURE_TOKEN_CREDENTIALS").is_ok_and(|own| own.trim().eq_ignore_ascii_case("prod"))
    {
        command.env("AZURE_TOKEN_CREDENTIALS", "ManagedIdentityCredential");
    }
    // The SDKs pick an identity by it, so it stays only if it picks one of ours.
    let chosen = env::var("AZURE_CLIENT_ID").ok().map(|id| id.to_lowercase());
    if !agents.iter().any(|agent| agent.client_id == chosen) {
        command.env_remove("AZURE_CLIENT_ID");
    }
    for name in agents.iter().flat_map(|agent| &agent.secret_env) {
        command.env(name, STAND_IN_KEY);
    }
}

/// Some clients send even loopback requests, and so the secret, to the person's proxy.
pub(super) fn except_loopback(command: &mut Command) {
    let mut direct: Vec<String> =
        ["NO_PROXY", "no_proxy"].iter().filter_map(|name| env::var(name).ok()).collect();
    direct.retain(|hosts| !hosts.is_empty());
    direct.dedup();
    let direct = if direct == ["*"] {
        "*".into()
    } else {
        [direct, vec!["127.0.0.1".into()]].concat().join(",")
    };
    command.env("NO_PROXY", &direct).env("no_proxy", direct);
}
