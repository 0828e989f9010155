//! Tells the person that a call waits: on the desktop, and through `notify_command`.
//!
//! A notice holds only what the person wrote in config.toml, and offers no way to approve.

mod channel;
#[cfg_attr(target_os = "macos", path = "platform/macos.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
#[cfg_attr(all(unix, not(target_os = "macos")), path = "platform/freedesktop.rs")]
mod desktop;

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use entraclaw_common::check::Check;
use entraclaw_common::errors::{Error, ErrorKind, Result, unavailable};
use entraclaw_common::lock;
use entraclaw_common::text::excerpt;
use serde::Serialize;
use tokio::time::timeout;

use self::channel::Channel;
use crate::config::Config;
use crate::runtime::clock::Moment;
use crate::runtime::workers::on_own_thread;
use crate::subprocess::{self, Command};

const TIME_LIMIT: Duration = Duration::from_secs(10);
const PROBE_LIMIT: Duration = Duration::from_secs(3);
/// An agent may bring about this many notices at once, and then one in each [`PAUSE`].
const BURST: u32 = 3;
const PAUSE: Duration = Duration::from_secs(30);
const COMMAND_HINT: &str = "mend `notify_command` in config.toml, or remove it";
const DESKTOP_HINT: &str =
    "check the desktop's notifications, or set notify = false in config.toml";

#[derive(Serialize)]
pub(crate) struct Notice<'a> {
    pub(crate) id: &'a str,
    pub(crate) agent: &'a str,
    pub(crate) api: &'a str,
    pub(crate) rule: &'a str,
}

#[derive(Default)]
pub(crate) struct Notifier {
    desktop: Channel,
    command: Channel,
    /// By agent: when, by the steady clock, it will have a whole burst again.
    rested_at: Mutex<HashMap<String, Duration>>,
}

impl Notifier {
    /// Returns at once. False if the agent has had too many notices, so that this one must wait.
    pub(crate) fn tell(&self, config: &Config, notice: &Notice<'_>, now: Moment) -> bool {
        if !self.has_turn(notice.agent, now) {
            return false;
        }
        if config.notify {
            let title = format!("Agent {} waits for your approval", notice.agent);
            let rule = excerpt(notice.rule, 100);
            let text =
                format!("A call to {} under \"{rule}\". Run: entraclawctl approve", notice.api);
            self.desktop.send(move || desktop::show(&title, &text));
        }
        if let Some(command) = config.notify_command.clone() {
            let line = serde_json::json!(notice).to_string() + "\n";
            self.command.send(move || run(&command, line.as_bytes(), COMMAND_HINT));
        }
        true
    }

    fn has_turn(&self, agent: &str, now: Moment) -> bool {
        let mut all = lock(&self.rested_at);
        let rested_at = all.entry(agent.into()).or_default();
        let next = now.steady.max(*rested_at) + PAUSE;
        let has_turn = next <= now.steady + PAUSE * BURST;
        if has_turn {
            *rested_at = next;
        }
        has_turn
    }

    /// Sends no notice.
    pub(crate) async fn check(&self, config: &Config) -> Vec<Check> {
        let warning = |name, error: Error| Check::warning(name, error.message, error.hint);
        let mut checks = Vec::new();
        if config.notify && config.askers().next().is_some() {
            let late = || unavailable("the desktop's notifications do not answer", DESKTOP_HINT);
            let server = timeout(PROBE_LIMIT, on_own_thread(desktop::server))
                .await
                .unwrap_or_else(|_| Err(late()));
            checks.push(match (server, self.desktop.trouble("the desktop", DESKTOP_HINT)) {
                (Ok(None), _) => Check::skipped(
                    "notify",
                    "there is no desktop; `notify_command` can tell you of a call that waits",
                ),
                (Err(error), _) | (_, Some(error)) => warning("notify", error),
                (Ok(Some(server)), None) => {
                    Check::ok("notify", format!("through {}", excerpt(&server, 60)))
                }
            });
        }
        if let Some(command) = &config.notify_command {
            let found = subprocess::find(command)
                .map_err(|it| it.into_error(ErrorKind::Misconfigured, COMMAND_HINT));
            checks.push(match (found, self.command.trouble("`notify_command`", COMMAND_HINT)) {
                (Err(error), _) | (_, Some(error)) => warning("notify_command", error),
                (Ok(program), None) => {
                    Check::ok("notify_command", format!("{} has not failed", program.display()))
                }
            });
        }
        checks
    }

    /// What failed under other settings says nothing of these.
    pub(crate) fn forget_command(&self) {
        self.command.forget();
    }
}

fn run(command: &Command, input: &[u8], hint: &str) -> Result<()> {
    let ran = subprocess::run(command, input, TIME_LIMIT);
    ran.map(drop).map_err(|failed| failed.into_error(ErrorKind::Unavailable, hint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_makes_few_notices_and_takes_none_from_another_agent() {
        let notifier = Notifier::default();
        let at = |seconds| Moment { wall: Duration::ZERO, steady: Duration::from_secs(seconds) };
        let told: Vec<_> =
            (100..200).filter(|second| notifier.has_turn("a", at(*second))).collect();
        assert_eq!(told, [100, 101, 102, 130, 160, 190]);
        assert!(notifier.has_turn("b", at(199)));
    }
}
