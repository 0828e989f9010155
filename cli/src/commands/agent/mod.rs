//! `agent`: the commands about one agent.

mod suspend;

use clap::Subcommand;

use crate::terminal::failure::Result;
use crate::terminal::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Deny an agent everything, and end its open calls. It lasts until `agent resume`
    #[command(after_help = "Examples:
  entraclawctl agent suspend reviewer
  entraclawctl agent suspend --all")]
    Suspend(suspend::Args),
    /// Let a suspended agent go on
    #[command(after_help = "Examples:
  entraclawctl agent resume reviewer
  entraclawctl agent resume --all")]
    Resume(suspend::Args),
}

pub(crate) fn run(command: &Command, out: Output) -> Result {
    match command {
        Command::Suspend(args) => suspend::run(args, true, out),
        Command::Resume(args) => suspend::run(args, false, out),
    }
}
