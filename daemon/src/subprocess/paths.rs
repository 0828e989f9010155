//! The files that a command seems to use, which `exec --confine` must keep from its agent.

use std::env;
use std::path::{Path, PathBuf};

use super::command::{Command, search_path};

/// What is here is no secret, and an agent's own programs need it.
#[rustfmt::skip]
const SYSTEM: &[&str] = &[
    "/usr", "/bin", "/sbin", "/lib", "/lib64", "/nix/store", "/gnu/store",
    "/etc/ssl/certs", "/etc/ssl/cert.pem", "/etc/pki/tls/certs", "/etc/pki/ca-trust", "/etc/ca-certificates",
];
/// The wall makes these anew.
const UNSHARED: &[&str] = &["/dev", "/proc", "/sys"];
const SEARCH_PATHS: &[&str] = &["PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "NODE_PATH"];

pub(crate) struct NamedPaths {
    /// Whoever writes these runs code outside the wall.
    pub(crate) trusted: Vec<PathBuf>,
    /// These may hold a key or a PIN.
    pub(crate) secret: Vec<PathBuf>,
}

/// Blocks. We do not know what an argument means, so whatever looks like a path counts.
pub(crate) fn named_paths(command: &Command) -> NamedPaths {
    let user_home = env::home_dir().unwrap_or_default();
    let mut named = NamedPaths { trusted: search_path(), secret: Vec::new() };
    named.trusted.extend(command.candidates());
    for argument in &command.arguments {
        // Other programs need those folders too.
        let is_search_path =
            argument.split_once('=').is_some_and(|(name, _)| SEARCH_PATHS.contains(&name));
        for path in pieces(argument).iter().filter_map(|it| path(it, &command.folder, &user_home)) {
            match is_search_path || is_below(&path, SYSTEM) {
                true => named.trusted.push(path),
                false => named.secret.push(path),
            }
        }
    }
    named
}

fn path(piece: &str, folder: &Path, user_home: &Path) -> Option<PathBuf> {
    let in_user_home = ["~/", "$HOME/", "${HOME}/"].iter().find_map(|it| piece.strip_prefix(it));
    let path = in_user_home.map_or_else(|| folder.join(piece), |below| user_home.join(below));
    let is_spelled_out = in_user_home.is_some() || piece.starts_with('/');
    // A folder that holds the whole home says nothing of where a key is.
    let holds_home = |real: PathBuf| user_home.canonicalize().is_ok_and(|it| it.starts_with(real));
    let is_wide = path.canonicalize().is_ok_and(holds_home);
    (!is_wide && !is_below(&path, UNSHARED) && may_exist(&path, is_spelled_out)).then_some(path)
}

fn is_below(path: &Path, folders: &[&str]) -> bool {
    folders.iter().any(|folder| path.starts_with(folder))
}

/// A full path counts before it is made, since an agent could make it.
fn may_exist(path: &Path, is_spelled_out: bool) -> bool {
    match path.symlink_metadata() {
        Ok(_) => true,
        Err(error) => is_spelled_out && error.kind() == std::io::ErrorKind::NotFound,
    }
}

/// An argument whole, the value of `NAME=value`, and the words of a list or of a shell's script.
fn pieces(argument: &str) -> Vec<String> {
    let quotes = ['"', '\''];
    let argument = argument.replace("file:///", "file:/");
    let quoted = argument.split(quotes).skip(1).step_by(2);
    let unquoted = argument.replace(quotes, "");
    let words = unquoted.split(|it: char| it.is_whitespace() || "=:,;<>|&()`@".contains(it));
    let value = argument.split_once(['=', '@']).map(|(_, value)| value);
    let attached = argument.strip_prefix('-').and_then(|flag| flag.get(1..));
    let all = [&*argument].into_iter().chain(value).chain(attached).chain(quoted).chain(words);
    // The rest of a URL is no path.
    all.filter(|piece| !piece.is_empty() && !piece.starts_with("//")).map(From::from).collect()
}

#[cfg(test)]
mod tests {
    #[cfg(unix)]
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_path_is_found_however_an_argument_holds_it() {
        for (argument, path) in [
            ("/keys/my key", "/keys/my key"),
            ("--identity=/keys/my key", "/keys/my key"),
            ("-i/keys/id", "/keys/id"),
            ("TCTI=swtpm:path=/run/tpm,x=1", "/run/tpm"),
            ("file:/keys/pin", "/keys/pin"),
            ("file:///keys/pin", "/keys/pin"),
            ("@/keys/pin", "/keys/pin"),
            ("sh \"$HOME\"/work/sign", "$HOME/work/sign"),
            ("PIN=$(cat /keys/pin) exec sign", "/keys/pin"),
            ("sign <'/keys/my pin'", "/keys/my pin"),
        ] {
            assert!(pieces(argument).iter().any(|piece| piece == path), "{argument}");
        }
        assert!(!pieces("https://vault.test/keys/a").iter().any(|it| it.starts_with('/')));
    }

    #[cfg(unix)]
    #[test]
    fn search_paths_and_the_systems_roots_are_not_hidden() {
        let arguments = ["PATH=/no/tools:/usr/bin", "/etc/ssl/certs", "/no/pin", "/", "/dev/stdin"];
        let arguments = arguments.map(From::from).into();
        let folder = "/no/home".into();
        let named = named_paths(&Command { setting: "", program: "env".into(), arguments, folder });
        assert_eq!(Vec::from_iter(BTreeSet::from_iter(named.secret)), [Path::new("/no/pin")]);
        assert!(
            ["/no/tools", "/etc/ssl/certs"].iter().all(|it| named.trusted.contains(&it.into()))
        );
    }
}
