//! Starts a daemon that outlives this command and takes nothing from it.

use std::env::consts::EXE_SUFFIX;
use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use entraclaw_client::Client;
use entraclaw_common::errors::Error;
use entraclaw_common::files;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::process::{ALREADY_RUNNING, LOCK_FILE, Process};

use super::control;
use super::control::START_STOP_TIMEOUT;
use crate::platform;
use crate::settings::programs;
use crate::terminal::failure::{Failure, Result};

/// All that the daemon reads. The rest of an agent's environment may hold its secrets, and would
/// stay in a process that lives for months.
const PASSED_ON: &[&str] = &[
    "ENTRACLAW_LOG",
    "HOME",
    "DBUS_SESSION_BUS_ADDRESS",
    "XDG_RUNTIME_DIR",
    "DISPLAY",
    "WAYLAND_DISPLAY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "IDENTITY_ENDPOINT",
    "IDENTITY_HEADER",
    "IDENTITY_SERVER_THUMBPRINT",
    "IMDS_ENDPOINT",
    "SYSTEMROOT",
    "SYSTEMDRIVE",
    "USERPROFILE",
    "APPDATA",
    "LOCALAPPDATA",
];

/// The daemon beside this command, so that their versions match; else the one on the PATH.
pub(crate) fn program() -> PathBuf {
    let name = "entraclawd";
    let found = programs::beside_us(name).or_else(|| programs::on_path(name).into_iter().next());
    found.unwrap_or_else(|| format!("{name}{EXE_SUFFIX}").into())
}

/// The daemon's command line, with the environment that it needs and no more.
pub(crate) fn command() -> Result<Command, Error> {
    let needed = |name: &str| PASSED_ON.iter().any(|passed| passed.eq_ignore_ascii_case(name));
    let mut command = Command::new(program());
    command.env_clear().envs(env::vars_os().filter(|(name, _)| name.to_str().is_some_and(needed)));
    command.env("ENTRACLAW_HOME", files::home()?);
    if let Some(Ok(socket)) = env::var_os("ENTRACLAW_SOCKET").map(std::path::absolute) {
        command.env("ENTRACLAW_SOCKET", socket);
    }
    Ok(command)
}

/// Many commands may do this at once. The daemon's lock leaves one daemon, and all of them use it.
pub(crate) fn detached(client: &Client) -> Result<Process> {
    let began = Instant::now();
    let mut child = Some(spawn()?);
    let mut next_try = began;
    loop {
        let answer = control::ping(client);
        let ours = child.as_ref().map(Child::id);
        match child.as_mut().map(Child::try_wait) {
            // Ours must not live on unseen, to take the lock after a later `stop`.
            Some(Ok(None)) if answer.as_ref().is_ok_and(|running| ours != Some(running.pid)) => {}
            _ if answer.is_ok() => {
                // A gateway lives on, and would leave the daemon a zombie when that ends.
                child.map(|mut child| thread::spawn(move || child.wait()));
                return Ok(answer?);
            }
            // The holder is starting, or is stopping and will not answer again.
            Some(Ok(Some(status))) if status.code() == Some(ALREADY_RUNNING.into()) => {
                child = None;
                next_try = Instant::now() + Duration::from_millis(250);
            }
            Some(Ok(Some(_))) => return Err(exit_error(child)),
            None if Instant::now() >= next_try => child = Some(spawn()?),
            _ => {}
        }
        if began.elapsed() > START_STOP_TIMEOUT {
            let hint = "run `entraclawd` to see why; if another holds the lock, check its ENTRACLAW_SOCKET";
            return answer.map_err(|_| {
                Failure::unreachable("entraclawd does not answer after starting", hint)
            });
        }
        thread::sleep(
            (began.elapsed() / 8).clamp(Duration::from_micros(500), Duration::from_millis(25)),
        );
    }
}

/// What a daemon finds wrong with the home, which a service manager would tell only to its log.
///
/// The daemon reads its settings before it tries the lock. We hold that, so it gets no further.
pub(crate) fn startup_error() -> Option<Failure> {
    let lock = files::private().open(files::home().ok()?.join(LOCK_FILE)).ok()?;
    lock.try_lock_shared().ok()?;
    let mut child = spawn().ok()?;
    let status = child.wait().ok()?;
    (status.code() != Some(ALREADY_RUNNING.into())).then(|| exit_error(Some(child)))
}

fn spawn() -> Result<Child> {
    let mut command = command()?;
    command.arg("--detached").stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
    platform::spawn_detached(&mut command).map_err(|error| {
        let message = format!("cannot run {}: {error}", program().display());
        Failure::unreachable(message, "install entraclawd beside entraclawctl")
    })
}

fn exit_error(child: Option<Child>) -> Failure {
    let mut said = String::new();
    let _ = child.and_then(|child| child.stderr).map(|mut stderr| stderr.read_to_string(&mut said));
    if let Ok(error) = serde_json::from_str::<Error>(&said) {
        return error.into();
    }
    let message = format!("entraclawd ended as it started. {}", excerpt(&said, 300));
    Failure::unreachable(message, "run `entraclawd` to see why")
}
