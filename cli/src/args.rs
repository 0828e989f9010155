//! The list of commands. Each one's own arguments are beside its code.

use clap::{Parser, Subcommand};
use entraclaw_common::errors::bad_request;

use crate::commands::{
    accounts, agent, api, approve, audit, call, completions, credential, exec, git_credential,
    import, init, login, logout, manual, mcp, obo, provision, serve, service, start, stop, token,
    wall_init,
};
use crate::terminal::output::Output;

/// Sign in to Microsoft Entra once, and let your local agents get tokens
#[derive(Parser)]
#[command(
    name = "entraclawctl",
    version,
    max_term_width = 100,
    after_help = "Examples:
  entraclawctl init --tenant contoso.onmicrosoft.com --client-id <GUID>
  entraclawctl login
  entraclawctl token User.Read

Exit status:
  1 a fault of ours   2 a wrong request   3 someone must sign in   4 refused
  5 misconfigured     6 try again later   7 the daemon cannot be reached
  22 from `call`: the API answered with an error"
)]
pub(crate) struct Cli {
    /// Print JSON, errors included
    #[arg(long, global = true, display_order = 900)]
    pub(crate) json: bool,
    #[command(subcommand)]
    pub(crate) command: Command,
}

// Deferred, so that a run builds the arguments of its own command alone.
#[derive(Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Write config.toml. On a terminal, it asks for what it lacks
    #[command(after_help = "Examples:
  entraclawctl init
  entraclawctl init --tenant contoso.onmicrosoft.com --client-id <GUID>
  entraclawctl init --tenant contoso.us --admin-client-id <GUID> --cloud usgov")]
    Init(init::Args),
    /// Check everything from the config to each agent's token. It prints no secret
    #[command(after_help = "Examples:
  entraclawctl doctor
  entraclawctl doctor --json")]
    Doctor,
    /// Make and manage agent identities in the tenant, as an admin
    #[command(
        subcommand,
        after_help = "Examples:
  entraclawctl provision client
  entraclawctl provision agent reviewer --acts-as user --scope Mail.Read
  entraclawctl provision list"
    )]
    Provision(provision::Command),
    /// Take the sign-ins from an MSAL cache
    #[command(after_help = "Examples:
  entraclawctl import
  entraclawctl import ~/agent/token_cache.json")]
    Import(import::Args),
    /// Sign in
    #[command(after_help = "Examples:
  entraclawctl login
  entraclawctl login --device-code --scope Mail.Read
  entraclawctl login --agent reviewer
  entraclawctl login --browser --port 8400    # over SSH, with -L 8400:localhost:8400")]
    Login(login::Args),
    /// Sign out, and drop every token that came from the account
    #[command(after_help = "Examples:
  entraclawctl logout
  entraclawctl logout ana@contoso.com
  entraclawctl logout --all")]
    Logout(logout::Args),
    /// List who has signed in, or pick the default account
    #[command(after_help = "Examples:
  entraclawctl accounts
  entraclawctl accounts --default ana@contoso.com")]
    Accounts(accounts::Args),
    /// Print an access token
    #[command(after_help = "Examples:
  entraclawctl token
  entraclawctl token Mail.Read --agent reviewer
  entraclawctl token --api tickets --format header | curl -H @- https://tickets.contoso.com/api")]
    Token(token::Args),
    /// Exchange a user's token, read from stdin, on that user's behalf
    #[command(after_help = "Examples:
  entraclawctl obo Mail.Read --agent middle-tier < received.jwt")]
    Obo(obo::Args),
    /// Call an API, with a token that you never see
    #[command(after_help = "Examples:
  entraclawctl call graph /v1.0/me
  entraclawctl call graph /v1.0/me/messages --paginate
  entraclawctl call graph /v1.0/me/drive/root:/may.xlsx:/content --location --output may.xlsx
  entraclawctl call tickets /tickets --agent reviewer -X POST --data '{\"title\": \"Hello\"}'")]
    Call(call::Args),
    /// Be an MCP server on stdio: for Graph, or in place of one that wants Entra's tokens
    #[command(after_help = "Examples:
  entraclawctl mcp graph --agent assistant   # as the command of a server in an MCP host
  entraclawctl mcp tools --agent reviewer    # likewise, for the server at [apis.tools]")]
    Mcp(mcp::Args),
    /// Add an API or an MCP server
    #[command(
        subcommand,
        after_help = "Examples:\n  entraclawctl api add tools https://tools.contoso.com/mcp"
    )]
    Api(api::Command),
    /// Run a program as an agent, with no change to it and no secret of its own
    #[command(after_help = "Examples:
  entraclawctl exec --agent reviewer -- python agent.py
  entraclawctl exec --agent reviewer --confine --read ~/notes -- python agent.py")]
    Exec(exec::Args),
    /// Serve agents to a container, or to another machine over SSH
    #[command(after_help = "Examples:
  entraclawctl serve --agent reviewer --socket ~/reviewer.sock
  entraclawctl serve --agent reviewer --listen 127.0.0.1:8401 --secret-file ~/reviewer.secret")]
    Serve(serve::Args),
    /// Give git tokens for Azure DevOps
    #[command(after_help = "Examples:
  git config --global credential.https://dev.azure.com.helper '!entraclawctl git-credential'")]
    GitCredential(git_credential::Args),
    /// Decide the calls that an agent's rules hold for you
    #[command(after_help = "Examples:
  entraclawctl approve
  entraclawctl approve --list
  entraclawctl approve <ID> --for 10m
  entraclawctl approve <ID> --always
  entraclawctl approve --deny <ID>")]
    Approve(approve::Args),
    /// Add an agent, give it rules, or stop it at once
    #[command(
        subcommand,
        after_help = "Examples:
  entraclawctl agent add assistant --allow mail.read
  entraclawctl agent presets
  entraclawctl agent suspend reviewer"
    )]
    Agent(agent::Command),
    /// Show each agent: whom the API sees, and all that it may do
    #[command(after_help = "Examples:
  entraclawctl agents
  entraclawctl agents --json")]
    Agents,
    /// Show the daemon, the store, accounts, tokens and the last error. It holds no secret
    #[command(after_help = "Examples:
  entraclawctl status
  entraclawctl status --json")]
    Status,
    /// Show who got which token, and what each agent changed
    #[command(after_help = "Examples:
  entraclawctl audit --agent reviewer --since 2h
  entraclawctl audit --changes --since 2026-12-20 --until 2026-12-21
  entraclawctl audit --follow")]
    Audit(audit::Args),
    /// Explain a token read from stdin, without sending it anywhere
    #[command(after_help = "Examples:
  entraclawctl token | entraclawctl inspect")]
    Inspect,
    /// Keep an app's secret or certificate, or an API's key, in the encrypted store
    #[command(
        subcommand,
        after_help = "Examples:
  entraclawctl credential set web < secret.txt
  entraclawctl credential set blueprint --certificate blueprint.pfx
  entraclawctl credential remove web"
    )]
    Credential(credential::Command),
    /// Start the daemon. Other commands do so when they need it
    #[command(
        after_help = "Examples:\n  entraclawctl start\n  ENTRACLAW_LOG=debug entraclawctl start"
    )]
    Start(start::Args),
    /// Stop the daemon. Sign-ins are kept
    #[command(after_help = "Examples:\n  entraclawctl stop && entraclawctl start")]
    Stop(stop::Args),
    /// Read config.toml again. If it is wrong, the old settings stay
    #[command(after_help = "Examples:\n  entraclawctl reload")]
    Reload,
    /// Have the system start the daemon when you log in
    #[command(
        subcommand,
        after_help = "Examples:
  entraclawctl service install
  entraclawctl service install --print
  entraclawctl service uninstall"
    )]
    Service(service::Command),
    /// Print a script that lets your shell complete these commands
    #[command(after_help = "Examples:
  entraclawctl completions bash > ~/.local/share/bash-completion/completions/entraclawctl
  entraclawctl completions fish > ~/.config/fish/completions/entraclawctl.fish
  entraclawctl completions powershell | Out-String | Invoke-Expression")]
    Completions(completions::Args),
    /// Write the man pages into a folder, for packagers
    #[command(hide = true)]
    Manual(manual::Args),
    /// The first process inside the wall of `exec --confine`
    #[command(hide = true)]
    WallInit(wall_init::Args),
}

/// Prints help, the version, or a mistake in the arguments, which `--json` wants as JSON too.
pub(crate) fn refuse(error: &clap::Error) -> u8 {
    let json = std::env::args_os().take_while(|arg| arg != "--").any(|arg| arg == "--json");
    if !json || !error.use_stderr() {
        error.exit();
    }
    let text = error.to_string();
    let message = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
    let message = message.split_whitespace().collect::<Vec<_>>().join(" ");
    Output { json }.fail(&bad_request(message, "add --help to see the arguments").into())
}

#[cfg(test)]
mod tests {
    use std::ffi::OsString;

    use super::*;

    #[test]
    fn whatever_is_read_without_clap_is_read_as_clap_reads_it() {
        let choices = ["a", "", "--agent", "--api", "--json", "--", "-h"];
        let mut read = 0;
        for (length, number) in
            (0..=4).flat_map(|length| (0..7usize.pow(length)).map(move |number| (length, number)))
        {
            let rest = (0..length).map(|place| choices[number / 7usize.pow(place) % 7]);
            let words: Vec<_> = ["entraclawctl", "token"].into_iter().chain(rest).collect();
            if let Some(plain) = token::Args::plain(words[1..].iter().map(OsString::from)) {
                let Cli { json: false, command: Command::Token(full) } =
                    Cli::try_parse_from(&words).unwrap()
                else {
                    panic!("{words:?}")
                };
                assert_eq!(format!("{plain:?}"), format!("{full:?}"));
                read += 1;
            }
        }
        assert!(read > 50, "{read}");
    }
}
