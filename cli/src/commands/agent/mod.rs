//! `agent`: the commands about one agent.

mod edit;
mod presets;
mod suspend;

use clap::Subcommand;

use crate::terminal::failure::Result;
use crate::terminal::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add an agent that acts for you, under rules and with no other way out
    #[command(after_help = "Examples:
  entraclawctl agent add assistant --allow mail.read --ask mail.send --recipients '*@contoso.com'
  entraclawctl agent add assistant --learn")]
    Add(edit::Add),
    /// Add rules, recipients or hosts to an agent
    #[command(after_help = "Examples:
  entraclawctl agent allow assistant --allow calendar.read
  entraclawctl agent allow assistant --api tickets --allow 'GET /tickets/**'
  entraclawctl agent allow assistant --host pypi.org")]
    Allow(edit::Allow),
    /// Take an agent out of config.toml, and end its open calls
    #[command(after_help = "Examples:\n  entraclawctl agent remove assistant")]
    Remove(edit::Remove),
    /// List the presets: rules for whole areas of Microsoft 365
    #[command(after_help = "Examples:
  entraclawctl agent presets
  entraclawctl agent presets mail.send")]
    Presets(presets::Args),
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
        Command::Add(args) => edit::add(args, out),
        Command::Allow(args) => edit::allow(args, out),
        Command::Remove(args) => edit::remove(args, out),
        Command::Presets(args) => presets::run(args, out),
        Command::Suspend(args) => suspend::run(args, true, out),
        Command::Resume(args) => suspend::run(args, false, out),
    }
}
