//! What `token` and `obo` ask for, and how they print it.

use clap::ValueEnum;
use entraclaw_common::errors::bad_request;
use entraclaw_common::time;
use entraclaw_proto::{Token, TokenRequest};
use serde_json::{Value, json};

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{self, Output};

#[derive(clap::Args, Debug, Default)]
pub(crate) struct TokenOptions {
    /// Scopes of one resource [default: Graph's .default]
    #[arg(value_name = "SCOPE")]
    pub(crate) scopes: Vec<String>,
    /// Use the scopes of this entry of [apis]
    #[arg(long, value_name = "NAME")]
    pub(crate) api: Option<String>,
    /// An entry of [agents] [default: the person's own token]
    #[arg(long)]
    pub(crate) agent: Option<String>,
    /// A user name or ID, where the default account is not meant
    #[arg(long)]
    account: Option<String>,
    /// A GUID or domain, where the configured tenant is not meant
    #[arg(long)]
    tenant: Option<String>,
    /// A claims challenge: JSON, base64 or a WWW-Authenticate header
    #[arg(long, value_name = "JSON")]
    claims: Option<String>,
    /// The token must last at least this long
    #[arg(long, value_name = "SECONDS")]
    min_ttl: Option<u64>,
    /// Ask Entra although a token is cached
    #[arg(long)]
    force_refresh: bool,
    /// Opt in to continuous access evaluation; you must then pass challenges back
    #[arg(long)]
    cae: bool,
    /// How to print the token [default: raw]
    #[arg(long, value_enum, conflicts_with = "json")]
    format: Option<Format>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    /// The token alone
    Raw,
    /// An Authorization header, for `curl -H @-`
    Header,
    /// A JSON object of headers, for an MCP client's headersHelper
    Mcp,
    /// An ExecCredential, for a kubeconfig
    Kubectl,
}

pub(crate) fn print_token(
    session: &Session,
    args: TokenOptions,
    assertion: Option<String>,
    out: Output,
) -> Result {
    warn_of_mail_scopes(&args.scopes);
    // A bare scope is Graph's, in whichever cloud the daemon is set to.
    let default = args.scopes.is_empty() && args.api.is_none();
    let request =
        if default { TokenRequest::new(".default") } else { TokenRequest::new(args.scopes) };
    let mut request = request.force_refresh(args.force_refresh).cae(args.cae);
    request.api = args.api;
    request.agent = args.agent;
    request.account = args.account;
    request.tenant = args.tenant;
    request.claims = args.claims;
    request.min_ttl = args.min_ttl;
    request.assertion = assertion;
    let token = session.call(|client| client.token(request.clone()))?;
    let text = match args.format.unwrap_or(Format::Raw) {
        Format::Raw => token.access_token.clone(),
        Format::Header => format!("Authorization: Bearer {}", token.access_token),
        Format::Mcp => {
            json!({ "Authorization": format!("Bearer {}", token.access_token) }).to_string()
        }
        Format::Kubectl => {
            exec_credential(&token, &std::env::var("KUBERNETES_EXEC_INFO").unwrap_or_default())?
        }
    };
    out.show(&token, || text)
}

/// Entra gives a Graph token for these without complaint, and the mail server then refuses it.
fn warn_of_mail_scopes(scopes: &[String]) {
    const EXCHANGE: [&str; 5] = [
        "IMAP.AccessAsUser.All",
        "POP.AccessAsUser.All",
        "SMTP.Send",
        "EWS.AccessAsUser.All",
        "EAS.AccessAsUser.All",
    ];
    for scope in scopes.iter().flat_map(|scopes| scopes.split_whitespace()) {
        if let Some(name) = EXCHANGE.iter().find(|name| name.eq_ignore_ascii_case(scope)) {
            output::warn(&format!(
                "`{scope}` alone gets a token for Graph, which Exchange refuses. Ask for https://outlook.office.com/{name}"
            ));
        }
    }
}

/// kubectl takes only the version that it names in `info`. Old ones name none.
fn exec_credential(token: &Token, info: &str) -> Result<String> {
    let version = match info {
        "" => json!("client.authentication.k8s.io/v1beta1"),
        _ => serde_json::from_str::<Value>(info)
            .ok()
            .and_then(|info| info.get("apiVersion").cloned())
            .ok_or_else(|| {
                bad_request(
                    "KUBERNETES_EXEC_INFO names no apiVersion",
                    "let kubectl set it, or unset it",
                )
            })?,
    };
    let status = json!({ "token": token.access_token, "expirationTimestamp": time::rfc3339(token.refresh_at) });
    Ok(json!({ "apiVersion": version, "kind": "ExecCredential", "status": status }).to_string())
}
