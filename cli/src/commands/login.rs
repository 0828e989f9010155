//! `login`.

use entraclaw_common::errors::{ErrorKind, LOGIN, LOGIN_BY_BROWSER, Remedy};
use entraclaw_common::report::{AgentReport, Report, STATUS};
use entraclaw_common::text::{shell_option, shell_quote};
use entraclaw_common::wire::accounts::{PASSWORD_LOGIN, PasswordLogin};
use entraclaw_proto::{Account, LoginMethod};
use serde_json::json;

use super::shared::sign_in::Method;
use crate::daemon::session::Session;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output::{Output, Paint};
use crate::terminal::{input, output, sign_in};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    method: Method,
    /// Read a password from stdin. It cannot meet MFA, and Microsoft advises against it
    #[arg(long, requires = "account", conflicts_with_all = ["browser", "device_code", "port"])]
    password_stdin: bool,
    /// A scope to consent to; may be repeated [default: User.Read]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// Ask for whatever this agent needs, at its own client if it has one
    #[arg(long)]
    agent: Option<String>,
    /// The user name to sign in with
    #[arg(long, value_name = "HINT")]
    account: Option<String>,
    /// Sign in to this tenant, as a guest does
    #[arg(long)]
    tenant: Option<String>,
    /// A claims challenge to meet: JSON, base64 or a WWW-Authenticate header
    #[arg(long, value_name = "JSON")]
    claims: Option<String>,
}

pub(crate) fn run(args: Args, out: Output) -> Result {
    let method = args.method;
    let asked = args.asked();
    login(args, out).map_err(|mut failure| {
        // A plain `login` could sign in to another client, or not meet this resource's policy.
        if let Some(error) = &mut failure.error {
            let by_browser = error.remedy == Some(Remedy::LoginByBrowser);
            let command = if by_browser { LOGIN_BY_BROWSER.0 } else { LOGIN.0 };
            let again = format!("{command}{}{asked}", method.options(by_browser));
            error.hint = error.hint.replace(command, &again);
        }
        failure
    })
}

impl Args {
    /// The options that say what the sign-in is for.
    fn asked(&self) -> String {
        let scopes = self.scopes.iter().map(|scope| ("scope", Some(scope)));
        let others = [
            ("agent", self.agent.as_ref()),
            ("account", self.account.as_ref()),
            ("tenant", self.tenant.as_ref()),
            ("claims", self.claims.as_ref()),
        ];
        scopes.chain(others).filter_map(|(flag, value)| Some(shell_option(flag, value?))).collect()
    }
}

fn login(args: Args, out: Output) -> Result {
    let session = Session::new()?;
    let mut request = args.method.request();
    request.scopes = args.scopes.into();
    request.agent = args.agent.clone();
    request.account = args.account;
    request.tenant = args.tenant;
    request.claims = args.claims;
    let account = if args.password_stdin {
        output::warn(
            "a password cannot meet MFA or Conditional Access. Use it for test accounts only.",
        );
        session.ensure_running()?;
        session.ask(PASSWORD_LOGIN, &PasswordLogin { request, password: input::password()? })?
    } else {
        let mut login = session.call(|client| client.start_login(&request));
        let needs_browser = |failure: &Failure| {
            failure.error.as_ref().is_some_and(|error| {
                error.kind == ErrorKind::BadRequest && error.remedy == Some(Remedy::LoginByBrowser)
            })
        };
        if !args.method.device_code && login.as_ref().is_err_and(needs_browser) {
            request.method = LoginMethod::Browser;
            login = session.call(|client| client.start_login(&request));
        }
        sign_in::wait(&session.client, &login?, out)?
    };
    signed_in(&session, &account, args.agent.as_deref(), out)
}

fn signed_in(session: &Session, account: &Account, agent: Option<&str>, out: Output) -> Result {
    let text = || Paint::stdout().with(output::GOOD, &format!("Signed in as {}", account.username));
    out.show(&json!({ "state": "done", "account": account }), text)?;
    if !account.default {
        let command = format!("entraclawctl accounts --default {}", shell_quote(&account.username));
        output::note(&format!("Another account is the default. To change that: {command}"));
    }
    if let Ok(Report { store, agents, .. }) = session.ask(STATUS, &()) {
        let untied = agents.iter().find(|one| Some(&*one.name) == agent && one.account.is_none());
        if let Some(AgentReport { name, .. }) = untied.filter(|_| !account.default) {
            output::note(&format!(
                "Or, for this agent alone, put account = {:?} under [agents.{name}].",
                account.username
            ));
        }
        match store.problem {
            Some(problem) => output::warn(&format!("a restart could lose the sign-in: {problem}")),
            None if store.key_store == "file" => {
                output::note(
                    "The store's key is in a file beside it, store.key, and not in a keyring.",
                );
            }
            None => {}
        }
    }
    Ok(())
}
