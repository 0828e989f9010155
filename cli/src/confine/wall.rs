//! The steps from `--confine` to a command that has ended, and `doctor`'s trial of them.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{env, io};

use entraclaw_common::check::Check;
use entraclaw_common::errors::{self, ErrorKind, bad_request, denied, misconfigured};
use entraclaw_common::wire::gateway::{AzProfile, EXPOSURE, Exposure};
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_gateway::network::Network;

use super::closed::{self, Closing};
use super::facts::Facts;
use super::inside::{self, Inside};
use super::inspection::Inspection;
use super::plan::{BUNDLE, Mount, OURS, Plan};
use super::resolved::Resolved;
use super::run_later::RunLater;
use super::survey::Request;
use super::{bubblewrap, checkout, guards, hints, history, init, survey, warnings};
use crate::daemon::session::Session;
use crate::platform::linux;
use crate::settings::environment::is_set;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

/// Each names something that is not there inside, where programs have a default that is.
const CLEARED: &[&str] = &[
    closed::LINE,
    "DBUS_SESSION_BUS_ADDRESS",
    "SSH_AUTH_SOCK",
    "TMPDIR",
    "XDG_CACHE_HOME",
    "XDG_CONFIG_HOME",
    "XDG_DATA_HOME",
    "XDG_STATE_HOME",
];

/// The status with which git says that it found no repository, among other things.
const GIT_FAILED: u8 = 128;

pub(crate) struct Wall {
    bubblewrap: PathBuf,
    facts: Facts,
    plan: Plan,
    /// The network, if it is to be the only one.
    closed: Option<Arc<Network>>,
    run_later: RunLater,
}

impl Wall {
    /// `agent` must be a checked name, since it names a folder.
    pub(crate) fn new(
        agent: &str,
        read: &[PathBuf],
        write: &[PathBuf],
        mode: NetworkMode,
        network: Option<&Arc<Network>>,
    ) -> Result<Self> {
        let is_closed = mode == NetworkMode::Closed;
        let exposure = exposure()?;
        // A closed network has neither a metadata service nor the machine's abstract sockets.
        if !is_closed {
            guards::check_daemon(&exposure)?;
            check_bus()?;
        }
        let bubblewrap = bubblewrap::find()?;
        let request = Request { agent, read, write, is_closed };
        let mut facts = survey::facts(&request, &exposure, &bubblewrap)?;
        guards::check_folders(&facts)?;
        let writable: Vec<_> = facts.writable.iter().map(|folder| &*folder.real).collect();
        let run_later = if is_closed { RunLater::find(&writable) } else { RunLater::default() };
        let kept = run_later
            .read_only
            .iter()
            .map(|real| Resolved { real: real.clone(), ..Resolved::default() });
        facts.readable.extend(kept);
        let mut plan = Plan::new(&facts, survey::list)?;
        plan.mounts
            .extend(network.map(|it| (BUNDLE.into(), Mount::Text(it.bundle.clone().into()))));
        survey::ready_agent_home(&facts.agent_home, &mut plan)?;
        history::add(&exposure.home, &facts.writable)?;
        let warnings =
            warnings::all(&facts, &plan).into_iter().chain(run_later.warnings_at_start());
        warnings.for_each(|warning| output::warn(&warning));
        let closed = network.filter(|_| is_closed).cloned();
        Ok(Self { bubblewrap, facts, plan, closed, run_later })
    }

    /// Where the gateway will listen, if the command cannot reach this machine's loopback.
    pub(crate) fn own_gateway(&self) -> Option<SocketAddr> {
        self.closed.as_deref().map(closed::gateway_address)
    }

    /// Where the command finds the certificates of its network.
    pub(crate) fn bundle(&self) -> Option<&Path> {
        Some(Path::new(BUNDLE)).filter(|at| self.plan.mounts.contains_key(*at))
    }

    /// Runs `inner` inside. Returns the status that a shell would give it, or why it did not start.
    pub(crate) fn run(
        self,
        inner: &Command,
        started: impl FnOnce(u32, Inside),
    ) -> Result<io::Result<u8>> {
        let Self { bubblewrap, facts, plan, .. } = &self;
        let current = facts.writable.first().map_or(Path::new("/"), |folder| &folder.real);
        checkout::advice_at_start(current, plan).iter().for_each(|advice| output::note(advice));
        let inspection = Inspection::prepare(plan, facts)?;
        let mut outer = bubblewrap::command(bubblewrap, plan, facts)?;
        outer.arg("--chdir").arg(current);
        self.set_environment(&mut outer, inner);
        let closing = self.closed.clone().map(|network| Closing::fit(&mut outer, network));
        let closing = closing.transpose().map_err(cannot_listen)?;
        let built = |root: &_| inside::bind(root, &plan.socket_folder()).map_err(cannot_listen);
        let ended = bubblewrap::run(outer, inner, &inspection, built, |socket, pid| {
            let network = closing.map(Closing::finish).transpose().map_err(cannot_listen)?;
            started(pid, Inside { socket, network });
            Ok(())
        })?;
        self.run_later.warnings_at_end().for_each(|warning| output::warn(&warning));
        let missing = |never_ran| hints::missing(inner, never_ran, facts, plan);
        match &ended {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                if let Some(flags) = missing(true) {
                    let program = Path::new(inner.get_program()).display();
                    let message = format!("cannot run {program}: the wall hides its files");
                    return Err(Failure {
                        code: 127,
                        ..bad_request(message, format!("add {flags}")).into()
                    });
                }
            }
            Ok(status @ 1..=127) => {
                if let Some(flags) = missing(*status >= 126) {
                    output::note(&format!(
                        "If the command missed a file that the wall hides, add {flags}"
                    ));
                }
            }
            Ok(GIT_FAILED) => {
                checkout::advice_at_failure(current, plan).iter().for_each(|it| output::note(it));
            }
            _ => {}
        }
        Ok(ended)
    }

    /// In the environment and not in arguments, which every user can read.
    fn set_environment(&self, outer: &mut Command, inner: &Command) {
        for (name, value) in
            inner.get_envs().chain(CLEARED.iter().map(|name| (name.as_ref(), None)))
        {
            match value {
                Some(value) => outer.env(name, value),
                None => outer.env_remove(name),
            };
        }
        outer.env("PATH", survey::inner_path()).env("HOME", &self.plan.home);
    }

    /// Gives Azure's tools folders in the agent's home: not those that `exec` uses with no wall,
    /// where `az` would run what was left in them. The profile is written from inside, since a
    /// link that the agent left could lead anywhere from out here.
    pub(crate) fn prepare_az(
        &self,
        inner: &mut Command,
        profile: impl FnOnce(&Path) -> Option<AzProfile>,
    ) {
        inner.env("AZURE_CONFIG_DIR", self.plan.home.join(".azure"));
        inner.env("AZD_CONFIG_DIR", self.plan.home.join(".azd"));
        if let Some(profile) = profile(&self.facts.agent_home.join(".azure")) {
            inner.env(init::AZ_PROFILE, serde_json::json!(profile).to_string());
        }
    }
}

fn cannot_listen(error: io::Error) -> errors::Error {
    misconfigured(
        format!("cannot listen inside the wall, so nothing was run: {error}"),
        "check `ulimit -n`, and run `entraclawctl doctor`",
    )
}

/// Whether this process runs in a wall, where the daemon's usual socket is a gateway.
pub(crate) fn is_inside() -> bool {
    Path::new(OURS).exists()
}

/// Builds a wall and runs this program in it. No token depends on that, so it only ever warns.
pub(crate) fn check() -> Check {
    match trial() {
        Err(error) => Check::warning("confine", error.message, error.hint),
        Ok(()) if linux::has_scopes() => {
            Check::ok("confine", "bubblewrap and Landlock's scopes work")
        }
        Ok(()) => Check::warning(
            "confine",
            "bubblewrap works, but abstract sockets, such as X11's, stay open to a confined command",
            "use Linux 6.12 or later, with Landlock",
        ),
    }
}

fn trial() -> errors::Result<()> {
    // A daemon that does not answer has a check of its own.
    if let Ok(exposure) = exposure() {
        guards::check_daemon(&exposure)?;
    }
    check_bus()?;
    let plan = Plan::bare(&survey::system());
    let facts = Facts { ours: survey::ours()?, ..Facts::default() };
    let inspection = Inspection::prepare(&plan, &facts)?;
    let mut outer = bubblewrap::command(&bubblewrap::find()?, &plan, &facts)?;
    outer.stdin(Stdio::null()).stdout(Stdio::null());
    let mut inner = Command::new(OURS);
    match bubblewrap::run(outer, inner.arg("--version"), &inspection, |_| Ok(()), |(), _| Ok(()))? {
        Ok(0) => Ok(()),
        other => Err(misconfigured(
            format!("entraclawctl does not run inside the wall: {other:?}"),
            "run `entraclawctl exec --confine` to see why",
        )),
    }
}

fn check_bus() -> errors::Result<()> {
    let address = env::var_os("DBUS_SESSION_BUS_ADDRESS").unwrap_or_default();
    guards::check_bus(&address.to_string_lossy(), linux::has_scopes())
}

fn exposure() -> Result<Exposure> {
    let behind_gateway = || {
        denied(
            "behind a gateway, `exec --confine` cannot learn what it must hide",
            "put --confine on the outermost `exec`",
        )
    };
    if is_set("ENTRACLAW_URL") || is_inside() {
        return Err(behind_gateway().into());
    }
    Session::passive()?.ask(EXPOSURE, &()).map_err(|failure| match failure.error.as_deref() {
        Some(error) if error.kind == ErrorKind::Denied => behind_gateway().into(),
        Some(error) if error.kind == ErrorKind::BadRequest => misconfigured(
            "the daemon is too old to tell what the wall must hide",
            "entraclawctl stop && entraclawctl start",
        )
        .into(),
        _ => failure,
    })
}
