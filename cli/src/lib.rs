//! `entraclawctl`: its commands and their output.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.

mod approval;
mod args;
mod calls;
mod commands;
#[cfg_attr(
    not(all(target_os = "linux", target_endian = "little")),
    path = "confine/unsupported.rs"
)]
mod confine;
mod daemon;
mod html;
mod mcp;
#[cfg_attr(unix, path = "platform/unix.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
mod platform;
mod provision;
mod settings;
mod terminal;
mod trail;

use args::{Cli, Command};
use clap::{CommandFactory, Parser};
pub use daemon::service::Units;
pub use mcp::message::Message as McpMessage;
use terminal::failure::Result;
use terminal::output::Output;

/// Returns the exit status.
pub fn main(units: &Units) -> u8 {
    if let Some(args) = commands::token::Args::plain(std::env::args_os().skip(1)) {
        let out = Output { json: false };
        return out.end(commands::token::run(args, out));
    }
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return args::refuse(&error),
    };
    let out = Output { json: cli.json };
    out.end(run(cli.command, units, out))
}

fn run(command: Command, units: &Units, out: Output) -> Result {
    match command {
        Command::Init(args) => commands::init::run(args, out),
        Command::Doctor => commands::doctor::run(out),
        Command::Provision(command) => commands::provision::run(command, out),
        Command::Import(args) => commands::import::run(args, out),
        Command::Login(args) => commands::login::run(args, out),
        Command::Logout(args) => commands::logout::run(&args, out),
        Command::Accounts(args) => commands::accounts::run(args, out),
        Command::Token(args) => commands::token::run(args, out),
        Command::Obo(args) => commands::obo::run(args, out),
        Command::Call(args) => commands::call::run(args),
        Command::Mcp(args) => commands::mcp::run(args),
        Command::Api(command) => commands::api::run(command, out),
        Command::Exec(args) => commands::exec::run(&args),
        Command::Serve(args) => commands::serve::run(&args, out),
        Command::GitCredential(args) => commands::git_credential::run(args),
        Command::Approve(args) => commands::approve::run(&args, out),
        Command::Agent(command) => commands::agent::run(&command, out),
        Command::Agents => commands::agents::run(out),
        Command::Status => commands::status::run(out),
        Command::Audit(args) => commands::audit::run(&args, out),
        Command::Inspect => commands::inspect::run(out),
        Command::Credential(command) => commands::credential::run(command, out),
        Command::Start(args) => commands::start::run(&args, out),
        Command::Stop(args) => commands::stop::run(&args, out),
        Command::Reload => commands::reload::run(out),
        Command::Service(command) => commands::service::run(&command, units, out),
        Command::Completions(args) => commands::completions::run(&args, Cli::command()),
        Command::Manual(args) => commands::manual::run(&args, Cli::command()),
        Command::WallInit(args) => commands::wall_init::run(&args),
    }
}
