//! macOS: a LaunchAgent in the desktop session, where the Keychain is unlocked.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use entraclaw_common::errors::Result;
use entraclaw_common::wire::process::LAUNCHD_LABEL as LABEL;

use super::tools::Definition;
use super::{Units, tools};

/// How often, and how long apart, to ask again while launchd is still ending a job.
const RETRIES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(200);
/// `&` is first, so that it is escaped before the others and restored after them.
const ENTITIES: [(&str, &str); 3] = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;")];

pub(super) fn file() -> Result<PathBuf> {
    Ok(tools::user_folder()?.join(format!("Library/LaunchAgents/{LABEL}.plist")))
}

pub(super) fn definitions(units: &Units, daemon: &str, home: &str) -> Result<Vec<Definition>> {
    let text = agent(units.launchd_agent, daemon, home);
    Ok(vec![Definition { path: tools::text(&file()?)?, text }])
}

fn agent(packaged: &str, daemon: &str, home: &str) -> String {
    let string = |text: &str| {
        let text =
            ENTITIES.iter().fold(text.to_owned(), |text, (raw, entity)| text.replace(raw, entity));
        format!("<string>{text}</string>")
    };
    packaged
        .replace("<string>/usr/local/bin/entraclawd</string>", &string(daemon))
        .replace("<string></string>", &string(home))
}

/// The home that an agent names, unless it leaves that to the default.
fn home_in(agent: &str) -> Option<String> {
    let after = agent.split_once("<key>ENTRACLAW_HOME</key>")?.1.trim_start();
    let text = after.strip_prefix("<string>")?.split_once('<')?.0.to_owned();
    let home = ENTITIES.iter().rev().fold(text, |text, (raw, entity)| text.replace(entity, raw));
    (!home.is_empty()).then_some(home)
}

pub(super) fn serves(home: &str) -> Option<bool> {
    let agent = fs::read_to_string(file().ok()?).ok()?;
    let usual = tools::user_folder().ok()?.join(".entraclaw");
    Some(tools::is_same(&home_in(&agent).map_or(usual, PathBuf::from), Path::new(home)))
}

/// The desktop session's domain, if the user has one.
pub(super) fn probe() -> Result<String> {
    let domain = format!("gui/{}", tools::run(Command::new("id"), &["-u"], "check the PATH")?);
    launchctl(&["print", &domain]).map(|()| domain)
}

/// Unloads an earlier definition, so that [`start`] loads the new one.
pub(super) fn enable() -> Result<()> {
    let service = format!("{}/{LABEL}", probe()?);
    unload(&service, launchctl, thread::sleep);
    launchctl(&["enable", &service])
}

/// `bootout` returns while the job is still there, and a `kickstart` would then find the old one.
fn unload(service: &str, launchctl: impl Fn(&[&str]) -> Result<()>, pause: impl Fn(Duration)) {
    // Fails where it is not loaded, which is as good.
    let _ = launchctl(&["bootout", service]);
    for _ in (0..RETRIES).take_while(|_| launchctl(&["print", service]).is_ok()) {
        pause(PAUSE);
    }
}

pub(super) fn start() -> Result<()> {
    load(&probe()?, &tools::text(&file()?)?, launchctl, thread::sleep)
}

fn load(
    domain: &str,
    file: &str,
    launchctl: impl Fn(&[&str]) -> Result<()>,
    pause: impl Fn(Duration),
) -> Result<()> {
    let kick = || launchctl(&["kickstart", &format!("{domain}/{LABEL}")]);
    // Loading it starts it. If that fails, another command may have just loaded it.
    let attempt = || {
        kick().or_else(|_| {
            launchctl(&["bootstrap", domain, file]).or_else(|error| kick().map_err(|_| error))
        })
    };
    for _ in 0..RETRIES {
        match attempt() {
            Err(error) if may_be_unloading(&error.message) => pause(PAUSE),
            loaded => return loaded,
        }
    }
    attempt()
}

/// EIO and EALREADY, as `bootstrap` words them.
fn may_be_unloading(said: &str) -> bool {
    ["Bootstrap failed: 5:", "Bootstrap failed: 37:"].iter().any(|words| said.contains(words))
}

pub(super) fn remove(installed: &[String]) -> Result<()> {
    if let Ok(domain) = probe() {
        unload(&format!("{domain}/{LABEL}"), launchctl, thread::sleep);
    }
    tools::remove(installed)
}

fn launchctl(args: &[&str]) -> Result<()> {
    let hint = "allow entraclawd in System Settings, under Login Items, and run `entraclawctl service install`";
    tools::run(Command::new("launchctl"), args, hint).map(drop)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use entraclaw_common::errors::misconfigured;
    use plist::{Dictionary, Value};

    use super::*;

    const AGENT: &str = include_str!("../../../../launchd/local.entraclaw.plist");

    fn parse(agent: &str) -> Dictionary {
        Value::from_reader_xml(agent.as_bytes()).unwrap().into_dictionary().unwrap()
    }

    #[test]
    fn the_agent_starts_at_login_and_after_a_crash_but_not_after_a_stop() {
        let agent = parse(AGENT);
        assert_eq!(agent["Label"].as_string(), Some(LABEL));
        assert_eq!(agent["RunAtLoad"].as_boolean(), Some(true));
        assert_eq!(agent["KeepAlive"].as_dictionary().unwrap()["SuccessfulExit"], false.into());
        assert_eq!(agent["Umask"].as_unsigned_integer(), Some(0o077));
        let variables = agent["EnvironmentVariables"].as_dictionary().unwrap();
        assert_eq!(variables["ENTRACLAW_LAUNCHD_LABEL"].as_string(), Some(LABEL));
        assert_eq!(home_in(AGENT), None);
    }

    /// Loads the agent while `bootstrap` fails `times` with `words`, and counts the pauses.
    fn load_after(times: u32, words: &str) -> (bool, u32) {
        let pauses = Cell::new(0);
        let launchctl = |args: &[&str]| match args[0] {
            "bootstrap" if pauses.get() >= times => Ok(()),
            "bootstrap" => Err(misconfigured(words, "")),
            _ => Err(misconfigured("Could not find service", "")),
        };
        let loaded = load("gui/501", "agent.plist", launchctl, |_| pauses.update(|n| n + 1));
        (loaded.is_ok(), pauses.get())
    }

    #[test]
    fn loading_is_tried_again_only_while_the_old_job_may_be_ending() {
        let busy = "Bootstrap failed: 5: Input/output error";
        assert_eq!(load_after(3, busy), (true, 3));
        assert_eq!(load_after(u32::MAX, busy), (false, RETRIES));
        assert_eq!(load_after(1, "Bootstrap failed: 125: Domain does not support it"), (false, 0));
    }

    #[test]
    fn unloading_waits_until_the_job_is_gone() {
        let pauses = Cell::new(0);
        let launchctl = |args: &[&str]| match args[0] {
            "print" if pauses.get() == 2 => Err(misconfigured("Could not find service", "")),
            _ => Ok(()),
        };
        unload("gui/501/job", launchctl, |_| pauses.update(|n| n + 1));
        assert_eq!(pauses.get(), 2);
    }

    #[test]
    fn odd_paths_reach_launchd_as_they_are() {
        let daemon = "/Apps/R&D <1>/entraclawd";
        let home = r#"/Users/ana/&lt; "50%" $x's"#;
        let text = agent(AGENT, daemon, home);
        let agent = parse(&text);
        assert_eq!(
            agent["ProgramArguments"],
            vec![daemon.into(), Value::from("--detached")].into()
        );
        assert_eq!(
            agent["EnvironmentVariables"].as_dictionary().unwrap()["ENTRACLAW_HOME"],
            home.into()
        );
        assert_eq!(home_in(&text).unwrap(), home);
    }
}
