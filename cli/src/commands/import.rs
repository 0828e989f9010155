//! `import`. The daemon reads the cache, so that no refresh token passes through here.

use std::path::PathBuf;

use entraclaw_common::text::printable;
use entraclaw_common::wire::accounts::{IMPORT, ImportRequest, Imported, Skipped};
use entraclaw_common::{errors, files};

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;
use crate::terminal::{input, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The cache's file, even if its contents are in a keyring [default: token_cache.bin in the home]
    file: Option<PathBuf>,
}

pub(crate) fn run(args: Args, out: Output) -> Result {
    let file =
        args.file.map_or_else(|| files::home().map(|home| home.join("token_cache.bin")), Ok)?;
    let path = std::path::absolute(&file).map_err(|error| input::unreadable(&file, &error))?;
    if path.to_str().is_none() {
        Err(errors::bad_request("the cache's path is not Unicode", "copy it to one that is"))?;
    }
    let request = ImportRequest { path, spelled: file.to_string_lossy().into() };
    let result: Imported = Session::new()?.ask(IMPORT, &request)?;
    out.show(&result, || {
        let imported = result.imported.iter().map(|name| format!("Imported {name}"));
        let skipped =
            result.skipped.iter().map(|Skipped { what, why }| format!("Skipped {what}: {why}"));
        let lines: Vec<_> =
            imported.chain(skipped).map(|line| printable(&line).into_owned()).collect();
        lines.join("\n")
    })?;
    if !out.json {
        if result.imported.is_empty() {
            output::note("No sign-in was imported.");
        }
        output::note(&format!("The cache in {} is as it was.", result.source));
        output::note(&format!("Once no program needs it, remove it: {}", result.remove));
    }
    Ok(())
}
