//! Commands that set entraclaw up.

mod init;

use clap::Subcommand;

use crate::Result;
use crate::output::Output;

#[derive(Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Write config.toml
    #[command(after_help = "Examples:
  entraclawctl init --tenant contoso.onmicrosoft.com --client-id <GUID>
  entraclawctl init --tenant contoso.us --client-id <GUID> --cloud usgov")]
    Init(init::Args),
}

pub(crate) fn run(command: Command, out: Output) -> Result {
    match command {
        Command::Init(args) => init::run(&args, out),
    }
}
