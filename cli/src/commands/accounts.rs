//! `accounts`.

use entraclaw_common::report::Accounts;
use entraclaw_common::wire::accounts::{DefaultAccount, SET_DEFAULT};
use entraclaw_proto::Account;

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{Output, account_state, columns};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Make this the account for requests that name none
    #[arg(long, value_name = "ACCOUNT")]
    default: Option<String>,
}

pub(crate) fn run(args: Args, out: Output) -> Result {
    let session = Session::new()?;
    let list: Accounts = match args.default {
        Some(account) => session.ask(SET_DEFAULT, &DefaultAccount { account })?,
        None => Accounts { accounts: session.call(|client| client.accounts())? },
    };
    if list.accounts.is_empty() {
        return out.done(&list, "No one has signed in. Next: entraclawctl login");
    }
    let row =
        |account: &Account| [account.username.clone(), account_state(account), account.id.clone()];
    out.show(&list, || columns(list.accounts.iter().map(row)).join("\n"))
}
