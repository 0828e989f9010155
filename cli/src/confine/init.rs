//! The first process inside the wall. When it ends, the kernel ends all the others.
//!
//! bubblewrap's own would pass on no signal, could not tell how the command died, and would be a
//! process that Landlock does not hold, within the command's reach.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::Arc;
use std::{env, io, process, thread};

use entraclaw_common::errors::{bad_request, internal};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, kill_process, wait};
use serde::{Deserialize, Serialize};

use super::closed;
use crate::platform::linux;
use crate::settings::azure;
use crate::terminal::failure::{Failure, Result};

/// The hidden command that runs this.
pub(super) const COMMAND: &str = "wall-init";
/// The variable that brings a profile for `az`, if one is to be written.
pub(super) const AZ_PROFILE: &str = "ENTRACLAW_AZ_PROFILE";

/// The one line that goes to `exec`. The other way, each byte is a signal for the command.
#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    Unguarded(String),
    /// With the system's error number.
    NotStarted(i32),
    /// With the status that `wait` gave.
    Ended(i32),
}

/// `stderr` is the descriptor of the real one.
pub(crate) fn run(stderr: i32, command: &[OsString]) -> Result {
    let (1, [program, args @ ..]) = (process::id(), command) else {
        return Err(bad_request("this is a step of `exec --confine`", "run that instead").into());
    };
    let broken = |error: io::Error| internal(format!("the wall's first process failed: {error}"));
    let network = env::var(closed::LINE).ok().and_then(|number| number.parse().ok());
    let network = network.filter(|number| *number != stderr).map(linux::inherited).transpose();
    let line = Arc::new(UnixStream::from(linux::take_over(stderr).map_err(broken)?));
    if let Some(network) = network.map_err(broken)? {
        // `exec` says why it gave up.
        closed::hand_out_sockets(network.into()).map_err(|_| Failure::silent(1))?;
    }
    let start = |()| {
        write_az_profile();
        Command::new(program).args(args).env_remove(AZ_PROFILE).env_remove(closed::LINE).spawn()
    };
    let report = match linux::restrict().map(start) {
        Err(why) => Report::Unguarded(why.to_string()),
        Ok(Err(error)) => Report::NotStarted(error.raw_os_error().unwrap_or(libc::EINVAL)),
        Ok(Ok(child)) => {
            let line = line.clone();
            let child = Pid::from_child(&child);
            thread::spawn(move || pass_on_signals(&line, child));
            Report::Ended(reap_until(child).map_err(broken)?)
        }
    };
    let report = serde_json::to_vec(&report).map_err(|error| broken(error.into()))?;
    Ok((&*line).write_all(&report).map_err(broken)?)
}

/// If that fails, `az` asks for a login, and nothing else is the worse.
fn write_az_profile() -> Option<()> {
    let profile = serde_json::from_str(&env::var(AZ_PROFILE).ok()?).ok()?;
    azure::write_profile(env::var_os("AZURE_CONFIG_DIR")?.as_ref(), &profile).ok()
}

fn pass_on_signals(mut line: &UnixStream, child: Pid) {
    let mut byte = [0];
    while line.read_exact(&mut byte).is_ok() {
        if let Some(signal) = Signal::from_named_raw(byte[0].into()) {
            let _ = kill_process(child, signal);
        }
    }
    // `exec` is gone, and the gateway with it.
    process::exit(1);
}

/// Orphans become our children too.
fn reap_until(child: Pid) -> io::Result<i32> {
    loop {
        match wait(WaitOptions::empty()) {
            Ok(Some((pid, status))) if pid == child => return Ok(status.as_raw()),
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
    }
}
