//! `token`.

use super::shared::token::{TokenOptions, print_token};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    options: TokenOptions,
}

pub(crate) fn run(args: Args, out: Output) -> Result {
    print_token(&Session::new()?, args.options, None, out)
}
