//! `logout`.

use entraclaw_common::errors::bad_request;
use entraclaw_common::report::Accounts;
use entraclaw_common::text::shell_quote;
use entraclaw_common::wire::accounts::LOGOUT_ALL;

use crate::daemon::control;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output;
use crate::terminal::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A user name or ID; needed only if several accounts have signed in
    account: Option<String>,
    /// Sign everyone out. A store that is damaged, or whose key is gone, is set aside
    #[arg(long, conflicts_with = "account")]
    all: bool,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let session = Session::new()?;
    if args.all {
        return out.done(&session.ask(LOGOUT_ALL, &())?, "Everyone is signed out.");
    }
    let (account, name) = match &args.account {
        Some(name) => (name.clone(), name.clone()),
        None => match &session.call(|client| client.accounts())?[..] {
            [] => {
                // An earlier logout may not have reached the disk.
                session.call(control::save)?;
                return out.done(&Accounts { accounts: Vec::new() }, "No one was signed in.");
            }
            [only] => (only.id.clone(), only.username.clone()),
            several => {
                let names: Vec<_> =
                    several.iter().map(|account| account.username.as_str()).collect();
                let message = format!("several accounts have signed in: {}", names.join(", "));
                Err(bad_request(message, "name one, or use `entraclawctl logout --all`"))?
            }
        },
    };
    let left = Accounts { accounts: session.call(|client| client.logout(&account))? };
    out.done(&left, &format!("Signed out {name}."))?;
    if let Some(other) =
        left.accounts.first().filter(|_| !left.accounts.iter().any(|account| account.default))
    {
        let command = format!("entraclawctl accounts --default {}", shell_quote(&other.username));
        output::note(&format!("No account is the default now. To pick one: {command}"));
    }
    Ok(())
}
