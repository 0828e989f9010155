//! `doctor`: each thing that a token depends on, in the order in which it is needed.

use entraclaw_client::Client;
use entraclaw_common::check::{Check, Grade};
use entraclaw_common::errors::{Error, ErrorKind, LOGIN, internal, login_required, misconfigured};
use entraclaw_common::report::{ActsAs, AgentReport, Report, STATUS};
use entraclaw_common::text::{count, printable};
use entraclaw_common::wire::agents::{LACKING_SCOPES, Lack};
use entraclaw_common::wire::settings::{CHECK_NOTIFY, PROVE, SETTINGS, Settings};
use entraclaw_common::{VERSION, errors};
use entraclaw_proto::{Account, TokenRequest};
use serde_json::json;

use crate::confine;
use crate::daemon::check;
use crate::daemon::control::ask;
use crate::daemon::session::Session;
use crate::settings::environment;
use crate::terminal::failure::{Failure, Result, UNREACHABLE};
use crate::terminal::output;
use crate::terminal::output::{BAD, BOLD, DIM, GOOD, Output, Paint, WARN};

const RESTART: &str = "entraclawctl stop && entraclawctl start";

pub(crate) fn run(out: Output) -> Result {
    let checks = checks();
    let failed: Vec<_> = checks.iter().filter(|check| check.has_failed()).collect();
    out.show(&json!({ "ok": failed.is_empty(), "checks": checks }), || text(&checks))?;
    let Some(first) = failed.first() else { return Ok(()) };
    if !out.json {
        let failed = count(failed.len() as u64, "check");
        output::say(&format!("\n{failed} failed. Start with the first: it may cause the rest.\n"));
    }
    Err(Failure::silent(match first.kind.unwrap_or(ErrorKind::Internal) {
        ErrorKind::Unavailable if first.check == "daemon" => UNREACHABLE,
        kind => errors::exit_code(kind),
    }))
}

fn checks() -> Vec<Check> {
    let reached = Session::new().and_then(|session| {
        let report: Report = session.ask(STATUS, &())?;
        Ok((session.client, report))
    });
    // A gateway tells no process ID, and the home behind it is not ours to see.
    match &reached {
        Ok((client, report)) if report.pid == 0 => return behind_gateway(client, report),
        Err(failure) if environment::is_set("ENTRACLAW_URL") => {
            return vec![daemon_unreachable(failure)];
        }
        _ => {}
    }
    let mut checks =
        check::run(&[], "").unwrap_or_else(|error| vec![Check::failed("config", error)]);
    let at = checks.iter().take_while(|check| ["config", "files"].contains(&&*check.check)).count();
    let (client, report) = match reached {
        Ok(reached) => reached,
        Err(failure) => {
            let daemon = daemon_unreachable(&failure);
            let known = checks.iter().any(|check| check.message == daemon.message);
            let blocked = Check::skipped("daemon", "cannot start until that is mended");
            checks.insert(at, if known { blocked } else { daemon });
            return without_tokens(checks, "needs the daemon");
        }
    };
    let settings = ask(&client, &SETTINGS, &()).ok();
    checks.insert(at, daemon(&report, settings.as_ref()));
    // The daemon may be in a session that cannot reach the keyring that ours can.
    if let Some(problem) = &report.store.problem
        && let Some(keyring) = checks.iter_mut().find(|check| check.check == "keyring")
    {
        *keyring = Check::failed("keyring", problem.clone());
    }
    let Some(settings) = settings else { return without_tokens(checks, "needs the daemon") };
    if let Some(warning) = proxy_passed_over(&checks, &settings) {
        let network = checks.iter().position(|check| check.check == "network");
        checks.insert(network.unwrap_or(checks.len()), warning);
    }
    if checks.iter().any(|check| check.check == "network" && check.has_failed()) {
        return without_tokens(checks, "needs the network");
    }
    if report.accounts.is_empty() {
        checks.push(no_account(&report, &settings));
    }
    checks.extend(report.accounts.iter().map(|one| account(&client, one).about(&one.username)));
    for one in &report.agents {
        checks.push(agent(one, |request| prove(&client, request)));
        checks.extend(scopes(&client, one));
    }
    checks.extend(ask(&client, &CHECK_NOTIFY, &()).unwrap_or_default());
    checks.push(confine::check());
    checks
}

/// The checks ran with this shell's variables, and the daemon has those that it started with.
fn proxy_passed_over(checks: &[Check], settings: &Settings) -> Option<Check> {
    let in_use = |check: &&Check| check.check == "proxy" && check.state != Grade::Warning;
    let ours = checks.iter().find(in_use);
    if settings.stale || ours.is_some_and(Check::has_failed) {
        return None;
    }
    let theirs = settings.proxy.as_deref()?;
    let hint = "set `proxy` in config.toml, then run `entraclawctl reload`";
    let message = match ours.map_or("", |check| &check.message) {
        "" if theirs.is_empty() => {
            let name =
                ["HTTP_PROXY", "http_proxy"].into_iter().find(|name| environment::is_set(name))?;
            format!("{name} is for plain HTTP alone, so no proxy is used")
        }
        ours if ours == theirs => return None,
        _ if theirs.is_empty() => {
            "the running daemon has none: it started without these variables".into()
        }
        _ => format!("the running daemon started with other settings, and has {theirs}"),
    };
    Some(Check::warning("proxy", message, hint))
}

fn daemon_unreachable(failure: &Failure) -> Check {
    let error = failure.error.as_deref().cloned();
    Check::failed("daemon", error.unwrap_or_else(|| internal("the daemon cannot be reached")))
}

fn without_tokens(mut checks: Vec<Check>, why: &str) -> Vec<Check> {
    checks.extend(["account", "agent"].map(|check| Check::skipped(check, why)));
    checks.push(confine::check());
    checks
}

fn behind_gateway(client: &Client, report: &Report) -> Vec<Check> {
    let daemon =
        format!("{}, through a gateway; run `doctor` outside for the rest", report.version);
    let token = |request| client.token(request).map(drop).map_err(daemon_error);
    let agents = report.agents.iter().map(|one| match one.hand_out_tokens {
        true => agent(one, token),
        false => Check::skipped("agent", "is handed no tokens").about(&one.name),
    });
    [Check::ok("daemon", daemon)].into_iter().chain(agents).collect()
}

fn daemon(report: &Report, settings: Option<&Settings>) -> Check {
    let failed = |message: &str, hint| Check::failed("daemon", misconfigured(message, hint));
    let Report { version, pid, .. } = report;
    match settings {
        _ if version != VERSION => {
            failed(&format!("it is version {version}, and this command {VERSION}"), RESTART)
        }
        None => failed("it does not tell its settings", RESTART),
        Some(Settings { stale: true, .. }) => {
            failed("config.toml has changed since the daemon read it", "entraclawctl reload")
        }
        Some(_) => Check::ok("daemon", format!("{version}, pid {pid}")),
    }
}

fn no_account(report: &Report, settings: &Settings) -> Check {
    let for_people: Vec<_> = report.agents.iter().filter(|it| it.acts_as == ActsAs::User).collect();
    if !report.agents.is_empty() && for_people.is_empty() {
        return Check::ok("account", "no one has signed in, and no agent acts for a person");
    }
    if !report.agents.is_empty() && for_people.iter().all(|agent| agent.own_client) {
        let why = "no one has signed in, and no agent needs the shared client";
        return Check::skipped("account", why);
    }
    let error = match (&settings.client_id, &settings.admin_client_id) {
        (Some(_), _) => login_required("no one has signed in", LOGIN),
        (None, admin) => misconfigured(
            "no one can sign in, because config.toml has no `client_id`",
            if admin.is_some() { "entraclawctl provision client" } else { "add `client_id`" },
        ),
    };
    Check::failed("account", error)
}

fn account(client: &Client, account: &Account) -> Check {
    if account.is_for_agents_only() {
        return Check::skipped("account", "has signed in for agents only, which are checked below");
    }
    let mut request = TokenRequest::new(".default");
    request.account = Some(account.id.clone());
    request.tenant = Some(account.tenant.clone());
    match prove(client, request) {
        Ok(()) => Check::ok("account", output::account_state(account)),
        // Entra took the sign-in, which may be meant for some other resource.
        Err(error) if error.kind == ErrorKind::ConsentRequired => {
            Check::warning("account", "signed in, with no consent for Graph", error.hint)
        }
        Err(error) => Check::failed("account", error),
    }
}

fn agent(agent: &AgentReport, get: impl Fn(TokenRequest) -> errors::Result<()>) -> Check {
    let token = |scope: String| get(TokenRequest::new(scope).agent(&agent.name));
    let got = match agent.resources.as_deref() {
        Some([]) => Ok(Check::skipped("agent", "its `resources` allow no token")),
        Some(resources) => (resources.iter())
            .try_for_each(|resource| token(format!("{resource}/.default")))
            .map(|()| Check::ok("agent", format!("got a token for {}", resources.join(", ")))),
        None => match token(".default".into()) {
            Err(error) if error.kind == ErrorKind::ConsentRequired => {
                let hint = "if it uses another resource, name that in its `resources`";
                let hint = format!("{}; {hint}", error.hint);
                Ok(Check::warning("agent", "has no consent for Graph", hint))
            }
            got => got.map(|()| Check::ok("agent", "got a token for Graph")),
        },
    };
    got.unwrap_or_else(|error| Check::failed("agent", error)).about(&agent.name)
}

fn scopes(client: &Client, agent: &AgentReport) -> Option<Check> {
    let needed = Some(agent.scopes.join(", ")).filter(|needed| !needed.is_empty())?;
    let check = match ask(client, &LACKING_SCOPES.of(&agent.name), &()) {
        Ok(None) => Check::ok("scopes", format!("has {needed}")),
        Ok(Some(Lack { message, hint, .. })) => {
            Check::failed("scopes", errors::error(ErrorKind::ConsentRequired, message, hint))
        }
        Err(_) => Check::skipped("scopes", "needs the agent's token"),
    };
    Some(check.about(&agent.name))
}

/// A cached token would hide what has changed in the tenant since.
fn prove(client: &Client, request: TokenRequest) -> errors::Result<()> {
    let request = request.force_refresh(true);
    ask(client, &PROVE, &request).map(drop).map_err(daemon_error)
}

fn daemon_error(error: entraclaw_client::Error) -> Error {
    match error {
        entraclaw_client::Error::Daemon(error) => *error,
        other => errors::unavailable(other.message(), other.hint()),
    }
}

fn text(checks: &[Check]) -> String {
    let paint = Paint::stdout();
    let line = |check: &Check| {
        let style = match check.state {
            Grade::Ok => GOOD,
            Grade::Warning => WARN,
            Grade::Failed => BAD,
            Grade::Skipped => DIM,
        };
        let label = paint.with(style, &format!("{:4}", check.state.label()));
        let fix = check.hint.as_deref().map(|hint| format!("\n      fix: {}", printable(hint)));
        let title = paint.with(BOLD, &check.title());
        let message = printable(&check.message);
        format!("{label}  {title}: {message}{}", fix.unwrap_or_default())
    };
    checks.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_daemon_of_another_version_is_told_to_restart() {
        let check = daemon(&Report { version: "0.0.1".into(), ..Report::default() }, None);
        assert!(check.has_failed() && check.message.contains("0.0.1"), "{check:?}");
        assert_eq!(check.hint.as_deref(), Some(RESTART));
    }
}
