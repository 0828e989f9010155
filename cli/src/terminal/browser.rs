//! Finds the person's browser, and shows it an address.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, thread};

use crate::platform;
use crate::settings::environment::is_set;

/// The commands to try, each as its words. Over SSH, this machine's screen is not the person's,
/// unless `BROWSER` says how to reach theirs.
pub(crate) fn candidates() -> Vec<Vec<String>> {
    let listed = env::var("BROWSER").unwrap_or_default();
    let listed = listed.split(if cfg!(windows) { ';' } else { ':' }).map(words);
    let mut all: Vec<_> = listed.filter(|words| !words.is_empty()).collect();
    if !is_set("SSH_CONNECTION") && !is_set("SSH_TTY") {
        let own = platform::browsers().into_iter();
        all.extend(own.map(|words| words.iter().map(|word| (*word).into()).collect()));
    }
    all
}

/// Runs one candidate after another until one succeeds, and returns at once whether there is any.
pub(crate) fn open(url: &str) -> bool {
    let mut commands: Vec<_> = candidates().iter().filter_map(|one| command(one, url)).collect();
    let any = !commands.is_empty();
    // A browser may run for as long as its window is open.
    thread::spawn(move || {
        commands.iter_mut().any(|one| one.status().is_ok_and(|end| end.success()))
    });
    any
}

/// No shell is involved, so the address stays one argument.
fn command(words: &[String], url: &str) -> Option<Command> {
    let (program, arguments) = words.split_first()?;
    let mut command = Command::new(program);
    command.args(arguments.iter().map(|word| word.replace("%s", url)));
    command.args((!arguments.iter().any(|word| word.contains("%s"))).then_some(url));
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    Some(command)
}

/// Splits at spaces outside quotes, unless all of it is a file's path. A backslash is plain, as
/// Windows needs.
fn words(entry: &str) -> Vec<String> {
    if Path::new(entry).is_file() {
        return vec![entry.into()];
    }
    let mut words = Vec::new();
    let mut word = None::<String>;
    let mut quote = None;
    for character in entry.chars() {
        match character {
            _ if quote == Some(character) => quote = None,
            '"' | '\'' if quote.is_none() => quote = Some(character),
            ' ' | '\t' if quote.is_none() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    words
}
