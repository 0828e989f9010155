//! The daemon's command line.
//!
//! clap would stay resident for the daemon's whole life, at 0.2 MB for four flags.

use std::ffi::OsString;

use entraclaw_common::VERSION;
use lexopt::Arg::{Long, Short};
use lexopt::{Error, Parser};

use crate::check::Draft;

/// At most 72 columns, since the man page is made from it.
const HELP: &str = "\
Holds your Microsoft Entra sign-ins, and serves access tokens to your
local agents.

It runs in the foreground. `entraclawctl` starts it when it is needed,
so you seldom have to.

Usage: entraclawd [OPTIONS]

Options:
      --check    Check the config, files, keyring, network, clock and
                 credentials, and exit
  -h, --help     Print help
  -V, --version  Print version

Environment:
  ENTRACLAW_HOME    The folder that holds config.toml and the store
                    [default: ~/.entraclaw]
  ENTRACLAW_SOCKET  Where to listen [default: daemon.sock in that
                    folder]
  ENTRACLAW_LOG     error, warn, info, debug or trace [default: info]

SIGTERM and SIGINT stop it. SIGHUP reloads config.toml.";

/// What we are asked to do. The flags that the help leaves out are for `entraclawctl`.
pub(super) enum Job {
    Serve {
        /// Leave the terminal, log to daemon.log, and report a failure to start as JSON.
        detached: bool,
    },
    Check {
        /// Check a config on stdin, which is not saved yet.
        draft: Option<Draft>,
        json: bool,
    },
    Print(String),
}

/// `args` lacks the program's name.
pub(super) fn parse(args: impl IntoIterator<Item = OsString>) -> Result<Job, Error> {
    let (mut check, mut detached, mut json, mut draft) = (false, false, false, None);
    let mut parser = Parser::from_args(args);
    while let Some(arg) = parser.next()? {
        match arg {
            Short('h') | Long("help") => return Ok(Job::Print(HELP.into())),
            Short('V') | Long("version") => return Ok(Job::Print(format!("entraclawd {VERSION}"))),
            Long("check") => check = true,
            Long("detached") => detached = true,
            Long("json") => json = true,
            Long("draft") => {
                draft = Some(match parser.value()?.to_str() {
                    Some("offline") => Draft::Offline,
                    Some("online") => Draft::Online,
                    _ => Err("--draft takes `offline` or `online`")?,
                });
            }
            _ => Err(arg.unexpected())?,
        }
    }
    match (check, json, draft) {
        (true, json, draft) => Ok(Job::Check { draft, json }),
        (false, false, None) => Ok(Job::Serve { detached }),
        (false, true, _) => Err("--json needs --check")?,
        (false, _, Some(_)) => Err("--draft needs --check")?,
    }
}
