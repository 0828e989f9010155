//! What no wall could make safe. No I/O.

use std::path::Path;

use entraclaw_common::errors::{Result, bad_request, misconfigured};
use entraclaw_common::text::shell_quote;
use entraclaw_common::wire::gateway::Exposure;

use super::facts::Facts;
use super::guarded;

pub(super) fn check_daemon(exposure: &Exposure) -> Result<()> {
    let Some(app) = exposure.managed_identity_apps.first() else { return Ok(()) };
    Err(misconfigured(
        format!(
            "[apps.{app}] uses `managed_identity`, which a confined command could reach over the network"
        ),
        "give that app a certificate or a secret instead, then run `entraclawctl reload`",
    ))
}

/// The bus hands out the store's key and runs commands, and no mount hides an abstract socket.
pub(super) fn check_bus(address: &str, has_scopes: bool) -> Result<()> {
    if has_scopes || !address.contains("abstract=") {
        return Ok(());
    }
    Err(misconfigured(
        "the session's bus is on an abstract socket, which this kernel cannot close to the command",
        "install dbus-user-session and log in again, or use Linux 6.12 or later with Landlock",
    ))
}

pub(super) fn check_folders(facts: &Facts) -> Result<()> {
    if facts.user_home.real.parent().is_none() {
        return Err(misconfigured("HOME is /, which cannot be hidden", "set HOME to a folder"));
    }
    for (index, folder) in facts.writable.iter().enumerate() {
        let Some(why) = danger(facts, &folder.real) else { continue };
        let hint = match index {
            0 => {
                "the current folder is always writable: run this from a folder that holds only the agent's work"
            }
            _ => "give --write a folder that holds only the agent's work, or use --read",
        };
        let message = format!("the command may not write {}, which {why}", folder.real.display());
        let hint = match why.contains(guarded::HOME) && facts.once_writable.contains(&folder.real) {
            true => format!("{hint}. If a command made that home, remove it"),
            false => hint.into(),
        };
        return Err(bad_request(message, hint));
    }
    let written = facts.writable.iter().map(|it| (it, facts.link_in_once_writable(it)));
    for (resolved, link) in written.chain(facts.readable.iter().map(|it| (it, None))) {
        if let Some(link) = link.or(facts.planted_link(resolved)) {
            let real = resolved.real.to_string_lossy();
            return Err(bad_request(
                format!("{} is a link that a confined command could have made", link.display()),
                format!("if you mean where it leads, name that: {}", shell_quote(&real)),
            ));
        }
    }
    if let Some(entered) = &facts.entered
        && let Some(link) = facts.link_in_once_writable(entered)
    {
        return Err(bad_request(
            format!(
                "the current folder was entered by {}, a link that a confined command could have made",
                link.display()
            ),
            format!(
                "if you mean where it leads: cd {}",
                shell_quote(&entered.real.to_string_lossy())
            ),
        ));
    }
    check_current(facts)
}

/// Only a shell tells us by which links it entered the current folder, so the places to which a
/// planted link would best lead must be named.
fn check_current(facts: &Facts) -> Result<()> {
    let Some((current, named)) = facts.writable.split_first() else { return Ok(()) };
    let sensitive = facts.sensitive.iter().find(|one| one.resolved.holds(&current.real));
    let runs_later = current.real.iter().any(|name| name == ".git").then_some("git's own files");
    match sensitive.map(|one| one.what).or(runs_later) {
        Some(what) if named.iter().all(|folder| folder.real != current.real) => Err(bad_request(
            format!("the current folder, {}, is among {what}", current.real.display()),
            "if the command should write there, add `--write .`",
        )),
        _ => Ok(()),
    }
}

/// What could come of writing `folder`, as the end of a sentence.
fn danger(facts: &Facts, folder: &Path) -> Option<String> {
    let homes = facts.homes().map(|home| (home, "your home"));
    let runtime = facts.runtime.iter().map(|resolved| (resolved, "the session's sockets"));
    let guarded = || facts.secret.iter().chain(&facts.trusted).map(|one| (&one.resolved, one.what));
    let held = homes.chain(guarded()).chain(runtime).find_map(|(resolved, what)| {
        let name = resolved.names().find(|name| name.starts_with(folder))?;
        Some(format!("holds {what} ({})", name.display()))
    });
    held.or_else(|| {
        let (resolved, what) = guarded().find(|(resolved, _)| resolved.holds(folder))?;
        Some(format!("lies in {what} ({})", resolved.real.display()))
    })
    .or_else(|| facts.never_shown(folder).map(|what| format!("is {what}")))
    .or_else(|| folder.starts_with("/sys").then(|| "steers the kernel".into()))
}
