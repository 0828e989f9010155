//! The `--read` that a command lacked. This only advises: it opens nothing.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use entraclaw_common::text::shell_quote;

use super::facts::Facts;
use super::plan::Plan;
use super::resolved::Resolved;
use super::survey;

/// Of a shell's script, how many are tried as the names of programs.
const MAX_WORDS: usize = 32;

/// As flags. `never_ran` is for the statuses that shells and the loader give to a missing file.
pub(super) fn missing(
    command: &Command,
    never_ran: bool,
    facts: &Facts,
    plan: &Plan,
) -> Option<String> {
    let view = View { facts, plan };
    let mut wanted = BTreeSet::new();
    for program in programs(command, never_ran) {
        wanted.extend(view.needs(&program, never_ran));
    }
    let scripts = command.get_args().take(1).map(Path::new).filter(|path| path.is_file());
    wanted.extend(scripts.flat_map(Path::canonicalize).filter(|path| view.hides(path)));

    // What is in another of them comes with it, and so does where a link leads.
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
    let comes_with = |path: &PathBuf, other: &PathBuf| {
        path != other && (path.starts_with(other) || path.starts_with(real(other)))
    };
    let flags: Vec<_> = (wanted.iter())
        .filter(|path| facts.never_shown(&real(path)).is_none())
        .filter(|path| {
            !wanted
                .iter()
                .any(|other| comes_with(path, other) && real(path).starts_with(real(other)))
        })
        .map(|path| format!("--read {}", shell_quote(&path.to_string_lossy())))
        .collect();
    (!flags.is_empty()).then(|| flags.join(" "))
}

struct View<'a> {
    facts: &'a Facts,
    plan: &'a Plan,
}

impl View<'_> {
    fn needs(&self, program: &Resolved, never_ran: bool) -> Vec<PathBuf> {
        let files = || program.names().filter(|name| name.is_file());
        let lacking = files().filter(|file| self.lacks_part_of(file, never_ran));
        let packages = lacking.filter_map(|file| self.package(file)).filter(|it| self.hides(it));
        let mut needed: Vec<_> = packages.map(PathBuf::from).collect();
        // A link to a folder, as uv makes for each minor version, is there only if a flag is spelt
        // through it.
        for link in program.names().filter(|name| name.is_dir() && self.hides(name)) {
            let Ok(folder) = link.canonicalize() else { continue };
            let behind = files().find(|file| file.starts_with(&folder));
            let Some(package) = behind.and_then(|file| self.package(file)) else { continue };
            let below = package.strip_prefix(&folder).into_iter().flatten();
            needed.push(link.iter().chain(below).collect());
        }
        needed
    }

    fn lacks_part_of(&self, file: &Path, never_ran: bool) -> bool {
        let lacks = |part| prefix(file).is_some_and(|prefix| self.hides(&prefix.join(part)));
        self.hides(file) || lacks("pyvenv.cfg") || never_ran && (lacks("lib") || lacks("libexec"))
    }

    /// What to show for `file` to run.
    fn package<'a>(&self, file: &'a Path) -> Option<&'a Path> {
        // Never a home, nor the ~/.local in which other programs keep their secrets.
        let is_wide = |path: &Path| {
            path.ends_with(".local")
                || self.plan.mounts.contains_key(path) && !self.plan.shows(path)
                || self.facts.homes().any(|home| home.real.starts_with(path))
        };
        [prefix(file), file.parent(), Some(file)].into_iter().flatten().find(|path| !is_wide(path))
    }

    fn hides(&self, path: &Path) -> bool {
        path.exists() && !self.plan.shows(path) && !self.plan.mounts.contains_key(path)
    }
}

/// The folder that holds the `bin` which `file` is in.
fn prefix(file: &Path) -> Option<&Path> {
    file.parent().filter(|folder| folder.ends_with("bin") || folder.ends_with("shims"))?.parent()
}

/// The command's program and its interpreter, and those that a shell may have failed to start.
fn programs(command: &Command, never_ran: bool) -> Vec<Resolved> {
    let is_script_flag = |arg: &OsStr| ["-c", "-lc", "-ec"].iter().any(|flag| arg == *flag);
    let script = command.get_args().skip_while(|arg| !is_script_flag(arg)).nth(1);
    let script = script.and_then(OsStr::to_str).filter(|_| never_ran).unwrap_or_default();
    let words = script.split([' ', '\n', ';', '&', '|']).filter(|word| !word.is_empty());
    let started = words.take(MAX_WORDS).filter_map(|word| locate(word.as_ref()));
    let started = started.filter(|file| file.metadata().is_ok_and(|it| it.mode() & 0o111 != 0));
    let files = locate(command.get_program()).into_iter().chain(started);
    let files = files.flat_map(|file| [interpreter(&file), Some(file)]).flatten();
    files.flat_map(|file| Resolved::of(&file)).collect()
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
