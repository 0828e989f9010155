//! `token`.

use std::ffi::OsString;

use super::shared::token::{TokenOptions, print_token};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    options: TokenOptions,
}

impl Args {
    /// Reads `token [SCOPE]... [--agent A] [--api NAME]`, which scripts run before every call.
    /// Paging clap in would make that 38% slower. Anything else is left to clap.
    pub(crate) fn plain(words: impl Iterator<Item = OsString>) -> Option<Self> {
        let mut words = words.map(|word| word.into_string().ok());
        let mut args = TokenOptions::default();
        words.next()?.filter(|command| command == "token")?;
        let value = |word: Option<String>| word.filter(|word| !word.starts_with('-'));
        while let Some(word) = words.next() {
            match word.as_deref()? {
                "--agent" if args.agent.is_none() => args.agent = Some(value(words.next()?)?),
                "--api" if args.api.is_none() => args.api = Some(value(words.next()?)?),
                _ => args.scopes.push(value(word)?),
            }
        }
        Some(Self { options: args })
    }
}

pub(crate) fn run(args: Args, out: Output) -> Result {
    print_token(&Session::new()?, args.options, None, out)
}
