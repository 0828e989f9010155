//! `manual`: man pages, from the same definitions as `--help`.

use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::{fs, io, process};

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use entraclaw_common::VERSION;
use entraclaw_common::errors::misconfigured;

use crate::daemon::spawn;
use crate::terminal::failure::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    folder: PathBuf,
}

/// Writes a page for each of our commands, and one for each of the programs beside us.
pub(crate) fn run(Args { folder }: &Args, commands: Command) -> Result {
    let write = || {
        fs::create_dir_all(folder)?;
        let mut command = commands.disable_help_subcommand(true);
        // Until then, the deferred subcommands have no arguments.
        command.build();
        write_command(&command, folder)?;
        ["entraclawd", "entraclaw-sandbox"].iter().try_for_each(|name| write_program(name, folder))
    };
    Ok(write().map_err(|error| {
        misconfigured(
            format!("cannot write the man pages into {}: {error}", folder.display()),
            "name a folder that you may write, and keep the three programs together",
        )
    })?)
}

fn write_command(command: &Command, folder: &Path) -> io::Result<()> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    let man = Man::new(command.clone());
    let mut page = title(name).into_bytes();
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    page.extend(sections(&examples, name).into_bytes());
    fs::write(folder.join(format!("{name}.1")), page)?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_command(command, folder))
}

/// Their arguments are defined in crates that this one does not link, so `--help` is the source.
fn write_program(name: &str, folder: &Path) -> io::Result<()> {
    let program = spawn::program().with_file_name(format!("{name}{EXE_SUFFIX}"));
    let help = process::Command::new(program).arg("--help").env("COLUMNS", "72").output();
    let help = help.ok().filter(|help| help.status.success());
    let help = help.ok_or_else(|| io::Error::other(format!("`{name} --help` failed")))?;
    let help = String::from_utf8_lossy(&help.stdout);
    let (about, rest) = help.split_once("Usage:").unwrap_or((&help, ""));
    let summary = about.split("\n\n").next().unwrap_or_default().replace('\n', " ");
    let mut head = Roff::new();
    head.control("SH", ["NAME"]).text([roman(format!("{name} - {summary}"))]);
    let body =
        format!("Synopsis:\n {}", rest.replacen("\n\n", &format!("\nDescription:\n{about}"), 1));
    let page = title(name) + &head.render() + &sections(&body, name);
    fs::write(folder.join(format!("{name}.1")), page)
}

/// With no date, so that two builds give the same page.
fn title(name: &str) -> String {
    format!(".TH {} 1 \"\" \"entraclaw {VERSION}\"\n", name.to_uppercase())
}

/// Turns help text into sections. What it indents keeps its layout, and the rest is prose.
fn sections(help: &str, name: &str) -> String {
    let mut roff = Roff::new();
    for line in help.lines() {
        match (line.strip_prefix("  "), line.strip_suffix(':')) {
            (Some(text), _) => roff.control("nf", []).text([roman(text)]).control("fi", []),
            (None, Some(heading)) => roff.control("SH", [heading.to_uppercase().as_str()]),
            _ if line.is_empty() => roff.control("PP", []),
            _ => roff.text([roman(line)]),
        };
    }
    let others = ["entraclawctl", "entraclawd", "entraclaw-sandbox"].into_iter();
    let others: Vec<_> =
        others.filter(|other| *other != name).map(|other| format!("{other}(1)")).collect();
    roff.control("SH", ["SEE ALSO"]).text([roman(others.join(", "))]).render()
}
