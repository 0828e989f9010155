//! What every service manager needs: paths as text, its files, and its command.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use entraclaw_common::errors::{Error, Result, bad_request, misconfigured};
use entraclaw_common::files;
use entraclaw_common::text::excerpt;
use serde::Serialize;

/// A file, or on Windows a registry value, that defines the service.
#[derive(Serialize)]
pub(crate) struct Definition {
    pub(crate) path: String,
    pub(crate) text: String,
}

impl Definition {
    pub(crate) fn shown(&self) -> String {
        format!("# {}\n{}", self.path, self.text.trim_end())
    }

    pub(super) fn write(&self) -> Result<()> {
        let path = Path::new(&self.path);
        let folder = path.parent().map_or(Ok(()), files::create_dir);
        folder
            .and_then(|()| files::replace(path, self.text.as_bytes()))
            .map_err(|error| cannot("write", &self.path, &error))
    }
}

/// `path` in one spelling, with no doubled or final slash, if a line of a definition can hold it.
pub(super) fn text(path: &Path) -> Result<String> {
    let plain: PathBuf = path.components().collect();
    let text = plain.to_str().filter(|text| !text.contains(char::is_control));
    text.map(str::to_owned).ok_or_else(|| {
        bad_request(
            format!("a service cannot name {path:?}, which is not printable Unicode"),
            "move it to a folder with a plainer name",
        )
    })
}

/// Whether two paths lead to one place, which need not exist yet.
pub(super) fn is_same(one: &Path, other: &Path) -> bool {
    one == other
        || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

pub(super) fn user_folder() -> Result<PathBuf> {
    env::home_dir().ok_or_else(|| misconfigured("this user has no home folder", "set HOME"))
}

/// Those of `paths` that are there, if only as a broken link.
pub(super) fn existing(paths: impl IntoIterator<Item = PathBuf>) -> Result<Vec<String>> {
    paths
        .into_iter()
        .filter(|path| path.symlink_metadata().is_ok())
        .map(|path| text(&path))
        .collect()
}

pub(super) fn remove(paths: &[String]) -> Result<()> {
    paths.iter().try_for_each(|path| match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(cannot("remove", path, &error))
        }
        _ => Ok(()),
    })
}

fn cannot(verb: &str, path: &str, error: &io::Error) -> Error {
    misconfigured(
        format!("cannot {verb} {path}: {error}"),
        "check that its folder is yours and writable",
    )
}

/// Runs a program and returns what it printed. If it fails, `hint` is the next thing to do.
pub(super) fn run(mut command: Command, args: &[&str], hint: &str) -> Result<String> {
    let program = command.get_program().display().to_string();
    let why = match command.args(args).stdin(Stdio::null()).output() {
        Ok(output) if output.status.success() => {
            return Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned());
        }
        Ok(output) if output.stderr.is_empty() => output.status.to_string(),
        Ok(output) => String::from_utf8_lossy(&output.stderr).trim().replace('\n', " "),
        Err(error) => error.to_string(),
    };
    let message = format!("`{program} {}` failed: {}", args.join(" "), excerpt(&why, 300));
    Err(misconfigured(message, hint))
}
