//! The settings that name a command.

use std::path::Path;

use entraclaw_common::errors::Result;

use super::settings::KeyStore;
use super::table::{BACKSLASH_HINT, Table, in_user_home};
use crate::subprocess::Command;

const EXAMPLE: &str = r#"list the program and each argument, as in ["pass", "show", "entraclaw"]"#;

pub(super) fn read(table: &Table<'_>, key: &'static str, home: &Path) -> Result<Option<Command>> {
    let Some(words) = table.strings(key, EXAMPLE)? else { return Ok(None) };
    let expand = |word: &str| match in_user_home(word) {
        Some(below) => Some(std::env::home_dir()?.join(below).to_str()?.to_owned()),
        None => Some(word.to_owned()),
    };
    let words: Option<Vec<_>> = words.into_iter().map(expand).collect();
    let no_home =
        || table.error(key, "is not valid", "`~` needs a home folder: give the full path");
    let words = words.ok_or_else(no_home)?;
    match words.split_first() {
        Some((program, _)) if program.contains(char::is_control) => {
            Err(table.error(key, "holds a control character", BACKSLASH_HINT))
        }
        Some((program, arguments)) if !program.trim().is_empty() => Ok(Some(Command {
            setting: key,
            program: program.clone(),
            arguments: arguments.into(),
            folder: home.into(),
        })),
        _ => Err(table.error(key, "names no program", EXAMPLE)),
    }
}

pub(super) fn key_store(top: &Table<'_>, home: &Path) -> Result<(KeyStore, Option<Command>)> {
    let all = [KeyStore::Auto, KeyStore::Keyring, KeyStore::File, KeyStore::Command];
    let chosen = top.parsed("key_store", "use auto, keyring, file or command", |text| {
        all.into_iter().find(|store| store.as_str() == text)
    })?;
    match (chosen, read(top, "key_command", home)?) {
        (Some(KeyStore::Command), None) => {
            Err(top.error("key_store", "is \"command\", and `key_command` is missing", EXAMPLE))
        }
        (None, Some(_)) => {
            Err(top.error("key_command", "needs `key_store`", "add key_store = \"command\""))
        }
        (chosen, command) => Ok((chosen.unwrap_or(KeyStore::Auto), command)),
    }
}
