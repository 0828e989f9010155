//! The `--read` that a command lacked. This only advises: it opens nothing.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use entraclaw_common::text::shell_quote;

use super::facts::Facts;
use super::plan::Plan;
use super::resolved::Resolved;
use super::survey;

/// As flags. `never_ran` is for the statuses that shells and the loader give to a missing file.
pub(super) fn missing(
    command: &Command,
    never_ran: bool,
    facts: &Facts,
    plan: &Plan,
) -> Option<String> {
    let is_hidden =
        |path: &Path| path.exists() && !plan.shows(path) && !plan.mounts.contains_key(path);
    let program = locate(command.get_program());
    let interpreter = program.as_deref().and_then(interpreter);
    let programs: Vec<_> =
        program.iter().chain(&interpreter).flat_map(|it| Resolved::of(it)).collect();
    let mut wanted = BTreeSet::<PathBuf>::new();
    for file in programs.iter().flat_map(Resolved::names).filter(|name| name.is_file()) {
        let Some(folder) = file.parent() else { continue };
        let in_bin = folder.ends_with("bin") || folder.ends_with("shims");
        let package = folder.parent().filter(|_| in_bin).unwrap_or(folder);
        let lacks = |part| in_bin && is_hidden(&package.join(part));
        if is_hidden(file) || lacks("pyvenv.cfg") || never_ran && (lacks("lib") || lacks("libexec"))
        {
            // Never a home, nor the ~/.local in which other programs keep their secrets.
            let is_wide = |path: &Path| {
                path.ends_with(".local")
                    || plan.mounts.contains_key(path)
                    || facts.homes().any(|home| home.real.starts_with(path))
            };
            let narrow = [package, folder, file].into_iter().find(|path| !is_wide(path));
            wanted.extend(narrow.filter(|path| is_hidden(path)).map(PathBuf::from));
        }
    }
    let scripts = command.get_args().take(1).map(Path::new).filter(|path| path.is_file());
    wanted.extend(scripts.flat_map(Path::canonicalize).filter(|path| is_hidden(path)));
    let flags: Vec<_> = (wanted.iter().filter(|path| facts.never_shown(path).is_none()))
        .map(|path| format!("--read {}", shell_quote(&path.to_string_lossy())))
        .collect();
    (!flags.is_empty()).then(|| flags.join(" "))
}

fn locate(program: &OsStr) -> Option<PathBuf> {
    if program.as_encoded_bytes().contains(&b'/') {
        return Some(PathBuf::from(program)).filter(|path| path.is_file());
    }
    survey::path_folders().map(|folder| folder.join(program)).find(|path| path.is_file())
}

fn interpreter(script: &Path) -> Option<PathBuf> {
    let mut start = Vec::new();
    File::open(script).ok()?.take(256).read_to_end(&mut start).ok()?;
    let start = String::from_utf8_lossy(&start);
    let mut words = start.strip_prefix("#!")?.lines().next()?.split_whitespace();
    let named = words.find(|word| !word.ends_with("/env") && !word.starts_with('-'))?;
    locate(named.as_ref())
}
