//! `status`: one screen to paste into a bug report.

use entraclaw_common::errors::LOGIN;
use entraclaw_common::report::{AgentReport, Report, STATUS, StoreReport, TokenReport};
use entraclaw_common::text::{count, excerpt, shell_quote};
use entraclaw_common::{VERSION, time};
use entraclaw_proto::AccountState;
use serde::Deserialize;
use serde_json::Value;

use crate::daemon::service::Manager;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{BAD, DIM, GOOD, Output, Sheet, WARN, account_state, columns};

/// Rows of each list, so that the whole fits 24 lines.
const ROWS: usize = 5;

pub(crate) fn run(out: Output) -> Result {
    let manager = Manager::in_charge();
    // As it comes, so that `--json` has all that a newer daemon says.
    let reply = Session::passive()?
        .call(|client| client.request(STATUS.method, &STATUS.path(), None::<&()>));
    let mut reply: Value = reply.map_err(|mut failure| {
        if let (Some(error), Some(manager)) = (&mut failure.error, manager) {
            error.message += &format!("; {} starts it at login", manager.name());
        }
        failure
    })?;
    if let (Some(fields), Some(manager)) = (reply.as_object_mut(), manager) {
        fields.insert("service".into(), manager.name().into());
    }
    let report = Report::deserialize(&reply).unwrap_or_else(|_| Report {
        version: reply["version"].as_str().unwrap_or("?").into(),
        ..Report::default()
    });
    out.show(&reply, || render(&report, manager, time::now()))
}

fn render(report: &Report, manager: Option<Manager>, now: u64) -> String {
    let mut sheet = Sheet::new();
    let paint = sheet.paint;
    let ago = |then: u64| time::span(now.saturating_sub(then));
    let agents = excerpt(
        &report.agents.iter().map(|agent| agent.name.as_str()).collect::<Vec<_>>().join(", "),
        130,
    );
    if report.pid == 0 {
        sheet.text(
            "Daemon",
            &format!(
                "entraclawd {}, which shows a gateway's callers no more than this",
                report.version
            ),
        );
        sheet.text("Agents", &agents);
        return sheet.finish();
    }
    let mut about =
        format!("entraclawd {}, pid {}, up {}", report.version, report.pid, ago(report.started_at));
    about.extend(manager.map(|manager| format!(", {} starts it at login", manager.name())));
    sheet.add("Daemon", [paint.with(GOOD, &about), paint.with(DIM, &report.socket)]);
    sheet.text("Tenant", &format!("{} at {}", report.tenant, report.authority));
    sheet.text("Store", &store(&report.store));
    let rows =
        report.accounts.iter().map(|account| [account.username.clone(), account_state(account)]);
    sheet.add("Accounts", some_of(columns(rows.take(3)), report.accounts.len()));
    sheet.add("Agents", (!agents.is_empty()).then_some(agents));

    let those = |are: fn(&AgentReport) -> bool| {
        let names: Vec<_> = report.agents.iter().filter(|it| are(it)).map(|it| &*it.name).collect();
        (!names.is_empty()).then(|| excerpt(&names.join(", "), 130))
    };
    sheet.add("Running", those(|agent| !agent.running.is_empty() || agent.open_calls > 0));
    sheet.add("Suspended", those(|agent| agent.suspended).map(|names| paint.with(WARN, &names)));
    let waiting = format!("{} for approval", count(report.approvals, "call"));
    sheet.add("Waiting", (report.approvals > 0).then(|| paint.with(WARN, &waiting)));

    let tokens = &report.tokens;
    sheet.text("Tokens", &format!("{} cached, {}", tokens.count, count(tokens.hits, "hit")));
    let row = |token: &TokenReport| {
        let left = format!("{} left", time::span(token.expires_at.saturating_sub(now)));
        let scopes = token.scopes.join(" ").replace("https://", "");
        [left, count(token.hits, "hit"), excerpt(&token.identity, 36), excerpt(&scopes, 28)]
    };
    sheet.add("", columns(tokens.recent.iter().take(ROWS).map(row)));
    let upstream = &report.upstream;
    let success = upstream
        .last_success_at
        .map(|then| format!(", last success {} ago", ago(then)))
        .unwrap_or_default();
    sheet.text(
        "Entra",
        &format!("{}, {} failed{success}", count(upstream.requests, "request"), upstream.failures),
    );

    if let Some(last) = &report.last_error {
        let id = last
            .error
            .correlation_id
            .as_ref()
            .map(|id| format!(", correlation ID {id}"))
            .unwrap_or_default();
        let head = paint.with(
            if last.mended { DIM } else { BAD },
            &format!("{}, {} ago{id}", last.error.kind, ago(last.at)),
        );
        sheet.add("Last error", [head, excerpt(&last.error.message, 200)]);
    }
    let mut warnings: Vec<_> =
        report.store.problem.iter().map(|problem| problem.message.clone()).collect();
    warnings.extend(
        (report.version != VERSION)
            .then(|| format!("the daemon is {}, and this command is {VERSION}", report.version)),
    );
    warnings.extend(report.warnings.iter().map(|warning| warning.message.clone()));
    sheet.add("Warning", warnings.iter().map(|warning| paint.with(WARN, warning)));
    sheet.text("Next", &next(report));
    sheet.finish()
}

fn some_of(mut lines: Vec<String>, total: usize) -> Vec<String> {
    match total - lines.len() {
        _ if total == 0 => lines.push("none".into()),
        0 => {}
        more => lines.push(format!("and {more} more")),
    }
    lines
}

fn store(store: &StoreReport) -> String {
    match (store.state.as_str(), store.key_store.as_str()) {
        ("empty", _) => "nothing is saved yet".into(),
        (state, "keyring") => format!("{state}, with its key in the keyring"),
        (state, "command") => format!("{state}, with its key from key_command"),
        (state, "file") => format!("{state}, with its key in a file (store.key), not in a keyring"),
        (state, _) => state.into(),
    }
}

/// The most pressing thing to do.
fn next(report: &Report) -> String {
    let unmended = report.last_error.as_ref().filter(|last| !last.mended);
    let ended = report
        .accounts
        .iter()
        .find(|account| account.state != AccountState::SignedIn && !account.is_for_agents_only());
    let needs_person = report.agents.is_empty()
        || report.agents.iter().any(|agent| agent.acts_as == Default::default());
    let no_default =
        report.accounts.first().filter(|_| !report.accounts.iter().any(|account| account.default));
    let steps = [
        (report.approvals > 0).then(|| "entraclawctl approve".into()),
        report.store.problem.as_ref().map(|problem| problem.hint.clone()),
        (report.version != VERSION).then(|| "entraclawctl stop && entraclawctl start".into()),
        ended.map(|account| {
            format!("entraclawctl login --account {}", shell_quote(&account.username))
        }),
        report.warnings.first().map(|warning| warning.hint.clone()),
        unmended.map(|last| last.error.hint.clone()),
        (report.accounts.is_empty() && needs_person).then(|| LOGIN.0.into()),
        no_default.map(|account| {
            format!("entraclawctl accounts --default {}", shell_quote(&account.username))
        }),
    ];
    steps.into_iter().flatten().next().unwrap_or_else(|| "nothing: all is well".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_older_daemon_is_shown_with_both_versions_and_how_to_restart() {
        let report = serde_json::from_str(r#"{"version": "0.0.1", "pid": 7}"#).unwrap();
        let screen = render(&report, None, 0);
        assert!(
            screen.contains(&format!("the daemon is 0.0.1, and this command is {VERSION}")),
            "{screen}"
        );
        assert!(screen.ends_with("entraclawctl stop && entraclawctl start"), "{screen}");
    }
}
