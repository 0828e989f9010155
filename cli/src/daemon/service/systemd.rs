//! Linux: a socket unit and a service unit, run by the user's own systemd.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use entraclaw_common::errors::{Result, misconfigured};

use super::tools::Definition;
use super::{Units, tools};
use crate::platform;

const SOCKET: &str = "entraclaw.socket";
const SERVICE: &str = "entraclaw.service";
const SOCKET_LINK: &str = "sockets.target.wants/entraclaw.socket";
const SERVICE_LINK: &str = "default.target.wants/entraclaw.service";
/// The longest path that `sockaddr_un` holds.
const MAX_SOCKET_PATH: usize = 107;

pub(super) fn definitions(units: &Units, daemon: &str, home: &str) -> Result<Vec<Definition>> {
    if format!("{home}/daemon.sock").len() > MAX_SOCKET_PATH {
        return Err(misconfigured(
            format!(
                "{home}/daemon.sock is too long: a socket's path has at most {MAX_SOCKET_PATH} bytes"
            ),
            "set ENTRACLAW_HOME to a shorter path",
        ));
    }
    // A shell's XDG_CONFIG_HOME is often not systemd's.
    let searched = probe().unwrap_or_default();
    let chosen = chosen_folder().filter(|folder| searched.contains(&*folder.to_string_lossy()));
    let folder = chosen.map_or_else(usual_folder, Ok)?;
    let socket = socket_unit(units.systemd_socket, home);
    let service = service_unit(units.systemd_service, daemon, home);
    let define = |(name, text)| Ok(Definition { path: tools::text(&folder.join(name))?, text });
    [(SOCKET, socket), (SERVICE, service)].into_iter().map(define).collect()
}

fn socket_unit(packaged: &str, home: &str) -> String {
    // This setting knows no quotes: the rest of the line is the path.
    let path = format!("{}/daemon.sock", home.replace('%', "%%"));
    with(packaged, "ListenStream=", &path)
}

fn service_unit(packaged: &str, daemon: &str, home: &str) -> String {
    // systemd refuses a program with quotes or backslashes in its path, but not such an argument.
    let command = match daemon.contains(['"', '\'', '\\', '$']) {
        true => format!(r#"/bin/sh -c 'exec "$$0"' {}"#, quote(&daemon.replace('$', "$$"))),
        false => quote(daemon),
    };
    let unit = with(packaged, "ExecStart=", &command);
    with(&unit, "Environment=", &quote(&format!("ENTRACLAW_HOME={home}")))
}

/// `unit` with a new value on the line that begins with `key`.
fn with(unit: &str, key: &str, value: &str) -> String {
    let line = |line: &str| match line.starts_with(key) {
        true => format!("{key}{value}\n"),
        false => format!("{line}\n"),
    };
    unit.lines().map(line).collect()
}

fn quote(word: &str) -> String {
    format!("\"{}\"", word.replace('\\', r"\\").replace('"', "\\\"").replace('%', "%%"))
}

/// The home that a socket unit listens in.
fn home_in(unit: &str, user_folder: &str) -> Option<PathBuf> {
    let path = unit.lines().rev().find_map(|line| line.trim().strip_prefix("ListenStream="))?;
    let parts: Vec<_> = path.split("%%").map(|part| part.replace("%h", user_folder)).collect();
    Some(Path::new(&parts.join("%")).parent()?.into())
}

/// Goes by the link that enables the socket, which may lead to a package's unit.
pub(super) fn serves(home: &str) -> Option<bool> {
    let serves = |folder: PathBuf| {
        let unit = fs::read_to_string(folder.join(SOCKET_LINK)).ok()?;
        let served = home_in(&unit, tools::user_folder().ok()?.to_str()?)?;
        Some(tools::is_same(&served, Path::new(home)))
    };
    // One that is enabled for every user does not keep this user from installing another.
    folders().find_map(serves).or_else(|| serves("/etc/systemd/user".into()).filter(|ours| *ours))
}

fn usual_folder() -> Result<PathBuf> {
    Ok(tools::user_folder()?.join(".config/systemd/user"))
}

fn chosen_folder() -> Option<PathBuf> {
    let config = PathBuf::from(env::var_os("XDG_CONFIG_HOME")?);
    config.is_absolute().then(|| config.join("systemd/user"))
}

fn folders() -> impl Iterator<Item = PathBuf> {
    let usual = usual_folder().ok();
    chosen_folder().filter(|chosen| Some(chosen) != usual.as_ref()).into_iter().chain(usual)
}

pub(super) fn files() -> impl Iterator<Item = PathBuf> {
    folders().flat_map(|folder| {
        [SOCKET_LINK, SERVICE_LINK, SOCKET, SERVICE].map(|name| folder.join(name))
    })
}

/// The folders in which the user's systemd looks for units, if it is running.
pub(super) fn probe() -> Result<String> {
    systemctl(&["show", "--property=UnitPath", "--value"])
}

pub(super) fn write(definitions: &[Definition]) -> Result<()> {
    definitions.iter().try_for_each(Definition::write)?;
    systemctl(&["daemon-reload"]).map(drop)
}

/// Links to a package's units are replaced by links to ours.
pub(super) fn enable() -> Result<()> {
    systemctl(&["reenable", SOCKET, SERVICE]).map(drop)
}

pub(super) fn start() -> Result<()> {
    probe().map_err(|error| {
        misconfigured(
            format!("systemd is in charge of entraclawd, and is out of reach ({})", error.message),
            "`loginctl enable-linger` keeps it running while you are logged out; `entraclawctl service uninstall` does without it",
        )
    })?;
    // After a few failed starts systemd refuses another, even once the cause is mended.
    let _ = systemctl(&["reset-failed", SOCKET, SERVICE]);
    systemctl(&["start", SOCKET, SERVICE]).map(drop)
}

/// The socket too, or the next request would start the daemon.
pub(super) fn stop() -> Result<()> {
    systemctl(&["stop", SOCKET, SERVICE]).map(drop)
}

pub(super) fn is_active() -> bool {
    systemctl(&["is-active", "--quiet", SOCKET, SERVICE]).is_ok()
}

/// Works without systemd too, since that is one reason to want the service gone.
pub(super) fn remove(installed: &[String]) -> Result<()> {
    tools::remove(installed)?;
    let _ = systemctl(&["daemon-reload"]);
    Ok(())
}

fn systemctl(args: &[&str]) -> Result<String> {
    let mut command = Command::new("systemctl");
    if let Some(folder) = platform::missing_runtime_folder() {
        command.env("XDG_RUNTIME_DIR", folder);
    }
    tools::run(command, &[&["--user"], args].concat(), "journalctl --user --unit entraclaw")
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_socket_unit_gives_back_its_home() {
        let packaged = include_str!("../../../../systemd/entraclaw.socket");
        let odd = r#"/srv/50%h "a" $b & c\d"#;
        assert_eq!(home_in(&socket_unit(packaged, odd), "/home/ana").unwrap(), Path::new(odd));
        assert_eq!(home_in(packaged, "/home/ana").unwrap(), Path::new("/home/ana/.entraclaw"));
    }

    #[test]
    fn a_dollar_is_doubled_in_a_command_and_not_in_a_variable() {
        let packaged = include_str!("../../../../systemd/entraclaw.service");
        let unit = service_unit(packaged, "/opt/${x} 5%/entraclawd", "/srv/$y \"z\"");
        let start = r#"ExecStart=/bin/sh -c 'exec "$$0"' "/opt/$${x} 5%%/entraclawd""#;
        assert!(unit.contains(start), "{unit}");
        assert!(unit.contains(r#"Environment="ENTRACLAW_HOME=/srv/$y \"z\"""#), "{unit}");
    }
}
