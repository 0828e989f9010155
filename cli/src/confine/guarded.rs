//! Lists what the command must not see, and what it must not write.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs};

use entraclaw_common::errors::Result;
use entraclaw_common::wire::gateway::Exposure;

use super::facts::Guarded;
use super::other_homes;
use super::resolved::Resolved;
use super::survey::{place, var};

/// Deep enough for a unit's drop-ins and for the links that enable it.
const UNIT_DEPTH: usize = 2;

/// Both the usual folders and those that variables name, since the session's may not be this shell's.
pub(super) struct UserFolders {
    /// `HOME` first.
    pub(super) homes: Vec<PathBuf>,
    pub(super) config: Vec<PathBuf>,
    pub(super) data: Vec<PathBuf>,
}

impl UserFolders {
    pub(super) fn new(home: &Path, account_home: Option<&Resolved>) -> Self {
        let mut homes = vec![home.to_owned()];
        homes.extend(account_home.map(|other| other.real.clone()).filter(|other| other != home));
        let both = |usual, variable| below(&homes, &[usual]).chain(var(variable)).collect();
        let config = both(".config", "XDG_CONFIG_HOME");
        let data = both(".local/share", "XDG_DATA_HOME");
        Self { homes, config, data }
    }
}

pub(super) const HOME: &str = "entraclaw's home";

/// `others` are entraclaw's homes beside the daemon's, and `believed` those whose files may be read.
pub(super) fn secret(
    daemon: &Exposure,
    others: &BTreeSet<PathBuf>,
    believed: &BTreeSet<PathBuf>,
    user: &UserFolders,
) -> Result<Vec<Guarded>> {
    let sockets = var("ENTRACLAW_SOCKET").into_iter().chain([daemon.socket.clone()]);
    let sockets = sockets.chain(believed.iter().filter_map(|home| other_homes::socket(home)));
    let theirs =
        believed.iter().flat_map(|home| other_homes::credential_files(home, &user.homes[0]));
    let all = [
        guarded(HOME, [&daemon.home].into_iter().chain(others).cloned(), 0)?,
        guarded("the daemon's socket", sockets, 0)?,
        guarded("a credential file", daemon.credential_files.iter().cloned().chain(theirs), 0)?,
        guarded("the keyring", below(&user.data, &["keyrings", "kwalletd"]), 1)?,
    ];
    Ok(all.into_iter().flatten().collect())
}

pub(super) fn trusted(
    daemon: &Exposure,
    others: &BTreeSet<PathBuf>,
    user: &UserFolders,
    programs: &[PathBuf],
) -> Result<Vec<Guarded>> {
    // A daemon that `exec` starts again takes these from us.
    let roots = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().filter_map(var);
    let roots = roots.flat_map(|paths| env::split_paths(&paths).collect::<Vec<_>>());
    let roots = roots.filter(|path| !path.as_os_str().is_empty());
    let configs = others.iter().map(|home| home.join("config.toml"));
    let believed = daemon.trusted.iter().cloned().chain(roots).chain(configs);
    let of_systemd = ["systemd/user", "systemd/user.control", "systemd/user.conf", "environment.d"];
    let units = below(&user.config, &of_systemd).chain(below(&user.data, &["systemd/user"]));
    let units = units.chain(["/etc/systemd/user".into()]);
    let programs = programs.iter().filter(|program| program.is_absolute()).cloned();
    let all = [
        guarded("what the daemon trusts or runs", believed, 1)?,
        guarded("a program that entraclaw runs", programs, 0)?,
        guarded("the units that start the daemon", units, UNIT_DEPTH)?,
    ];
    Ok(all.into_iter().flatten().collect())
}

pub(super) fn sensitive(user: &UserFolders) -> Vec<Guarded> {
    let part = |variable, prefix| {
        let value = env::var(variable).ok()?;
        Some(PathBuf::from(value.strip_prefix(prefix)?.split([',', ';']).next()?))
    };
    let home = &user.homes[0];
    let all = [
        ("your SSH agent", var("SSH_AUTH_SOCK")),
        ("the session's bus", part("DBUS_SESSION_BUS_ADDRESS", "unix:path=")),
        ("your tmux server", part("TMUX", "")),
        ("your Docker daemon", part("DOCKER_HOST", "unix://")),
        ("your SSH keys", Some(home.join(".ssh"))),
        ("your own Azure logins", Some(home.join(".azure"))),
    ];
    let present = all.into_iter().filter_map(|(what, path)| {
        Some(Guarded { resolved: place(&path.filter(|path| path.exists())?).ok()?, what })
    });
    present.collect()
}

fn below<'a>(folders: &'a [PathBuf], names: &'a [&str]) -> impl Iterator<Item = PathBuf> {
    folders.iter().flat_map(move |folder| names.iter().map(|name| folder.join(name)))
}

/// `paths`, and where each link leads that is in one of them, down to `depth`.
fn guarded(
    what: &'static str,
    paths: impl Iterator<Item = PathBuf>,
    depth: usize,
) -> Result<Vec<Guarded>> {
    let mut seen = BTreeSet::new();
    let mut all = Vec::new();
    for path in paths {
        let resolved = place(&path)?;
        let is_new = seen.insert(resolved.real.clone());
        let inner = if is_new { links_in(&resolved, depth) } else { Vec::new() };
        all.extend([resolved].into_iter().chain(inner).map(|resolved| Guarded { resolved, what }));
    }
    Ok(all)
}

fn links_in(folder: &Resolved, depth: usize) -> Vec<Resolved> {
    let Some(depth) = depth.checked_sub(1) else { return Vec::new() };
    let mut found = Vec::new();
    for entry in fs::read_dir(&folder.real).into_iter().flatten().flatten() {
        let Some(kind) = entry.file_type().ok().filter(|kind| !kind.is_file()) else { continue };
        // A link that loops leads to nothing.
        let Ok(inner) = folder.join(entry.file_name().as_ref()) else { continue };
        found.extend(links_in(&inner, depth));
        found.extend(kind.is_symlink().then_some(inner));
    }
    found
}
