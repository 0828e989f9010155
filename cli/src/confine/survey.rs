//! Looks at the machine, for the guards and the plan.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use entraclaw_common::errors::{Error, Result, bad_request, misconfigured};
use entraclaw_common::files;
use entraclaw_common::text::shell_quote;
use entraclaw_common::wire::gateway::Exposure;
use entraclaw_gateway::network::DNS_ADDRESS;

use super::facts::Facts;
use super::guarded::{self, UserFolders};
use super::plan::{Listing, Mount, OURS, Plan};
use super::resolved::Resolved;
use super::{history, other_homes};
use crate::daemon::spawn;
use crate::platform::linux;

/// Not the rest of /var, where services keep sockets that a read-only mount would leave open.
const SYSTEM: &[&str] = &[
    "/usr",
    "/etc",
    "/opt",
    "/sys",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/nix/store",
    "/gnu/store",
    "/var/cache/fontconfig",
    "/var/lib/ca-certificates",
    // Often a link into /run.
    "/etc/resolv.conf",
];

pub(super) struct Request<'a> {
    pub(super) agent: &'a str,
    pub(super) read: &'a [PathBuf],
    pub(super) write: &'a [PathBuf],
    pub(super) is_closed: bool,
}

pub(super) fn facts(request: &Request, daemon: &Exposure, bubblewrap: &Path) -> Result<Facts> {
    let home = env::home_dir().filter(|home| home.is_absolute());
    let home = home.ok_or_else(|| misconfigured("HOME is not a full path", "set HOME"))?;
    let user_home = place(&home)?;
    let account_home = existing(linux::account_home()).pop();
    let current = env::current_dir().map_err(|error| {
        bad_request(format!("the current folder is gone: {error}"), "change to one that exists")
    })?;
    let mut writable = vec![place(&current)?];
    writable.extend(given("--write", request.write)?);
    let ours = ours()?;
    let usual_runtime = format!("/run/user/{}", rustix::process::getuid().as_raw());
    let runtime = ["/run".into(), usual_runtime.into()].into_iter().chain(var("XDG_RUNTIME_DIR"));

    let readable = given("--read", request.read)?;
    let entered = var("PWD").and_then(|spelt| Resolved::of(&spelt).ok());
    let entered = entered.filter(|entered| entered.real == current);
    let path = existing(path_folders().filter(|folder| folder.is_dir()));

    let user = UserFolders::new(&home, account_home.as_ref());
    let named = writable.iter().chain(&readable).map(|resolved| resolved.real.clone());
    let near = user.homes.iter().chain(&user.config).chain(&user.data).cloned();
    let mut others = other_homes::find(&near.chain(named).collect());
    others.extend(user.homes.iter().map(|home| home.join(".entraclaw")));
    others.insert(files::home()?);
    others.remove(&daemon.home);
    // Only now that the links have been read: a run notes its folders before it can make one.
    let mut once_writable = history::read(&place(&daemon.home)?.real)?;
    // A command could have made these. They are hidden, but what their files say is not believed.
    let mut believed = others.clone();
    let is_beyond_commands = |name: &Path| !name.ancestors().any(|up| once_writable.contains(up));
    believed.retain(|home| Resolved::of(home).is_ok_and(|it| it.names().all(is_beyond_commands)));
    for home in believed.iter().filter(|home| home.is_dir()) {
        once_writable.extend(history::read(&place(home)?.real)?);
    }
    let programs = [ours.clone(), spawn::program(), bubblewrap.into()];
    Ok(Facts {
        secret: guarded::secret(daemon, &others, &believed, &user)?,
        trusted: guarded::trusted(daemon, &believed, &user, &programs)?,
        sensitive: guarded::sensitive(&user),
        writable,
        entered,
        once_writable,
        readable,
        system: system(),
        path,
        account_home: account_home
            .filter(|other| other.real != user_home.real && other.real.parent().is_some()),
        user_home,
        runtime: existing(runtime),
        agent_home: place(&daemon.home)?.real.join("homes").join(request.agent),
        ours,
        replaced: profile().into_iter().chain(name_files().filter(|_| request.is_closed)).collect(),
        has_open_display: var("DISPLAY").is_some() && !linux::has_scopes() && !request.is_closed,
        is_root: rustix::process::getuid().is_root(),
    })
}

/// `PATH`, inside.
pub(super) fn inner_path() -> OsString {
    let mut path = env::var_os("PATH").unwrap_or_default();
    path.push(":");
    path.push(Path::new(OURS).with_file_name(""));
    path
}

/// The system's profile sets `PATH` anew, and the user's own, which would mend that, is hidden.
fn profile() -> Option<(PathBuf, Vec<u8>)> {
    let at = fs::canonicalize("/etc/profile").ok()?;
    let mut text = fs::read(&at).ok()?;
    let path = inner_path();
    let line = format!("\nexport PATH={}:\"$PATH\"\n", shell_quote(&path.to_string_lossy()));
    text.extend(line.bytes());
    Some((at, text))
}

/// The machine's own would lead names to addresses that a closed network does not have.
fn name_files() -> impl Iterator<Item = (PathBuf, Vec<u8>)> {
    let own = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let files = [
        ("/etc/hosts", format!("127.0.0.1 localhost {}\n::1 localhost\n", own.trim())),
        ("/etc/resolv.conf", format!("nameserver {}\nsearch .\n", DNS_ADDRESS.ip())),
    ];
    files.into_iter().filter_map(|(at, text)| Some((fs::canonicalize(at).ok()?, text.into())))
}

pub(super) fn system() -> Vec<Resolved> {
    existing(SYSTEM.iter().map(PathBuf::from))
}

pub(super) fn ours() -> Result<PathBuf> {
    env::current_exe().map_err(|error| unknown(Path::new("/proc/self/exe"), &error))
}

pub(super) fn path_folders() -> impl Iterator<Item = PathBuf> {
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders.into_iter().filter(|folder| folder.is_absolute())
}

pub(super) fn list(folder: &Path) -> Result<Listing> {
    let entries = match fs::read_dir(folder) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        // It then stays empty.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => return Ok(Some(Vec::new())),
        entries => entries.map_err(|error| unknown(folder, &error))?,
    };
    let entries = entries.flatten().map(|entry| (entry.path(), fs::read_link(entry.path()).ok()));
    Ok(Some(entries.collect()))
}

/// Makes the agent's home. bubblewrap would follow a link that an earlier run left where a mount
/// goes, at a time when all outside is still within its reach.
pub(super) fn ready_agent_home(kept_at: &Path, plan: &mut Plan) -> Result<()> {
    files::create_dir(kept_at).map_err(|error| unknown(kept_at, &error))?;
    let mut made_before = Vec::new();
    for (below, mount) in plan.in_agent_home() {
        let mut at = kept_at.to_owned();
        let whole = kept_at.join(below);
        for part in below {
            at.push(part);
            match fs::read_link(&at).map(Mount::Link) {
                Ok(link) if at == whole && link == *mount => {
                    made_before.push(plan.home.join(below))
                }
                // Ours from an earlier run, before a version manager pointed it elsewhere.
                Ok(_) if at == whole && matches!(mount, Mount::Link(_)) => {
                    fs::remove_file(&at).map_err(|error| unknown(&at, &error))?
                }
                Ok(_) => Err(misconfigured(
                    format!(
                        "the agent's home has a link where {} must go",
                        plan.home.join(below).display()
                    ),
                    format!("rm {}", shell_quote(&at.to_string_lossy())),
                ))?,
                Err(error)
                    if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::NotFound) => {}
                Err(error) => Err(unknown(&at, &error))?,
            }
        }
    }
    plan.mounts.retain(|at, _| !made_before.contains(at));
    Ok(())
}

pub(super) fn var(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

pub(super) fn place(path: &Path) -> Result<Resolved> {
    Resolved::of(path).map_err(|error| unknown(path, &error))
}

fn existing(paths: impl IntoIterator<Item = PathBuf>) -> Vec<Resolved> {
    paths.into_iter().filter(|path| path.exists()).flat_map(|path| Resolved::of(&path)).collect()
}

fn given(flag: &str, paths: &[PathBuf]) -> Result<Vec<Resolved>> {
    let one = |path: &PathBuf| {
        path.metadata().and_then(|_| Resolved::of(path)).map_err(|error| {
            let message = format!("cannot use {flag} {}: {error}", path.display());
            bad_request(message, "name a file or folder that exists")
        })
    };
    paths.iter().map(one).collect()
}

pub(super) fn unknown(path: &Path, error: &io::Error) -> Error {
    let message = format!("cannot build the wall, because of {}: {error}", path.display());
    misconfigured(message, "mend or remove that path")
}
