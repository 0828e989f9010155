//! Changes to `config.toml` that keep its comments, its encoding and its line ends.

use std::fs;
use std::path::PathBuf;

use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::{errors, files, text};
use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

use super::{lists, removal};

pub(crate) struct ConfigFile {
    path: PathBuf,
    bytes: Vec<u8>,
    document: DocumentMut,
}

impl ConfigFile {
    pub(crate) fn read() -> Result<Self> {
        let path = files::home()?.join("config.toml");
        // A link into someone's dotfiles must stay a link.
        let path = fs::canonicalize(&path).unwrap_or(path);
        let bytes = files::read_trusted(&path)?.ok_or_else(|| errors::no_config(&path))?.to_vec();
        let document = text::decode(&bytes).ok().and_then(|text| text.parse().ok());
        let broken = || misconfigured("config.toml is not valid TOML", "entraclawctl doctor");
        Ok(Self { document: document.ok_or_else(broken)?, path, bytes })
    }

    pub(crate) fn write(&self) -> Result<()> {
        self.replace(&encode_like(&self.bytes, &self.text()))
    }

    /// Puts back the file as it was read.
    pub(crate) fn restore(&self) -> Result<()> {
        self.replace(&self.bytes)
    }

    fn replace(&self, bytes: &[u8]) -> Result<()> {
        let mode = self.path.metadata().map(|old| old.permissions());
        files::replace(&self.path, bytes).map_err(|error| {
            let message = format!("cannot write {}: {error}", self.path.display());
            misconfigured(message, "make it writable, and run the command again")
        })?;
        // If this fails, the file is only more private than it was.
        let _ = mode.and_then(|mode| fs::set_permissions(&self.path, mode));
        Ok(())
    }

    pub(crate) fn text(&self) -> String {
        self.document.to_string()
    }

    pub(crate) fn has(&self, section: &str, name: &str) -> bool {
        self.document.get(section).is_some_and(|section| section.get(name).is_some())
    }

    /// Sets a key at the top, unless it is set.
    pub(crate) fn add_setting(&mut self, key: &str, value: &str) {
        self.document.entry(key).or_insert(toml_edit::value(value));
    }

    pub(crate) fn get(&self, path: &[&str]) -> Option<&Item> {
        path.iter().try_fold(self.document.as_item(), |item, key| item.get(key))
    }

    /// Adds `[section.name]`, or those of `keys` that it lacks.
    pub(crate) fn add(&mut self, section: &str, name: &str, keys: &[(&str, Value)]) {
        self.add_keys(&[section, name], keys);
    }

    pub(crate) fn add_keys(&mut self, path: &[&str], keys: &[(&str, Value)]) {
        let Some(table) = self.make_table(path) else { return };
        for (key, value) in keys {
            table.entry(key).or_insert(value.clone().into());
        }
    }

    /// The table at `path`. A new one goes at the end of the file.
    fn make_table(&mut self, path: &[&str]) -> Option<&mut dyn TableLike> {
        let mut table = Table::new();
        let is_inline =
            (1..path.len()).any(|depth| self.get(&path[..depth]).is_some_and(Item::is_value));
        if self.get(path).is_none() && !is_inline {
            // Comments at the end would slide under the new table, and mean something else there.
            let above = self.document.trailing().as_str().unwrap_or_default().trim_end().to_owned();
            self.document.set_trailing("");
            table
                .decor_mut()
                .set_prefix(above.clone() + if above.is_empty() { "\n" } else { "\n\n" });
            table.set_position(Some(
                last_position(self.document.as_table()).unwrap_or_default() + 1,
            ));
        }
        let mut parent = Table::new();
        parent.set_implicit(true);
        let mut found: &mut dyn TableLike = self.document.as_table_mut();
        for (depth, key) in path.iter().enumerate() {
            if !found.contains_key(key) {
                found.insert(
                    key,
                    if depth + 1 == path.len() { &table } else { &parent }.clone().into(),
                );
            }
            found = found.get_mut(key)?.as_table_like_mut()?;
        }
        Some(found)
    }

    /// Adds to an agent's `resources`. An agent with none may have any, so it is left alone.
    pub(crate) fn allow(&mut self, agent: &str, resource: &str) {
        if self.get(&["agents", agent, "resources"]).is_some() {
            self.add_to_list(&["agents", agent], "resources", resource);
        }
    }

    /// Adds `text` to the list `key` of the table at `path`, unless it is there. Makes what is missing.
    pub(crate) fn add_to_list(&mut self, path: &[&str], key: &str, text: &str) {
        let Some(table) = self.make_table(path) else { return };
        if let Some(list) = lists::of(table.entry(key).or_insert(toml_edit::value(Array::new()))) {
            lists::add(list, text);
        }
    }

    pub(crate) fn remove_from_list(&mut self, path: &[&str], key: &str, text: &str) {
        let has_list = self.get(path).is_some_and(|table| table.get(key).is_some());
        let table = if has_list { self.make_table(path) } else { None };
        if let Some(list) = table.and_then(|table| lists::of(table.get_mut(key)?)) {
            lists::remove(list, text);
        }
    }

    /// Removes `[section.name]`. The comments above it may be about something else, so they stay.
    pub(crate) fn remove(&mut self, section: &str, name: &str) {
        let rest = removal::without(&self.text(), section, name).and_then(|text| text.parse().ok());
        match (rest, self.document.get_mut(section).and_then(Item::as_table_like_mut)) {
            (Some(rest), _) => self.document = rest,
            (None, Some(inline)) => drop(inline.remove(name)),
            (None, None) => {}
        }
    }
}

/// The agents that config.toml names, whatever else is wrong with it. `None` if it cannot be read.
pub(crate) fn agent_names() -> Option<Vec<String>> {
    let file = ConfigFile::read().ok()?;
    let agents = file.document.get("agents").and_then(Item::as_table_like);
    Some(agents.iter().flat_map(|agents| agents.iter()).map(|(name, _)| name.into()).collect())
}

/// The place in the file of the last header, however deep its table lies.
fn last_position(table: &Table) -> Option<isize> {
    let below = table.iter().filter_map(|(_, item)| last_position(item.as_table()?));
    below.chain(table.position()).max()
}

/// `text`, saved in the way that `old` was.
fn encode_like(old: &[u8], text: &str) -> Vec<u8> {
    let marked = matches!(old, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0xef, 0xbb, 0xbf, ..]);
    let crlf = old.windows(2).any(|pair| pair == b"\r\n") || old.windows(3).any(|w| w == b"\r\0\n");
    let text = text.replace('\n', if crlf { "\r\n" } else { "\n" });
    let text = if marked { format!("\u{feff}{text}") } else { text };
    match old {
        [0xff, 0xfe, ..] | [_, 0, ..] => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [0xfe, 0xff, ..] | [0, ..] => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(text: &str) -> ConfigFile {
        ConfigFile { path: PathBuf::new(), bytes: Vec::new(), document: text.parse().unwrap() }
    }

    #[test]
    fn comments_stay_where_they_were_written() {
        let mut config = file("tenant = 'a.b' # mine\n# proxy = 'p'\n");
        config.add("apps", "b", &[("client_id", "1".into())]);
        config.add("agents", "a", &[]);
        config.add_setting("client_id", "2");
        let top = "tenant = 'a.b' # mine\nclient_id = \"2\"\n# proxy = 'p'\n\n";
        assert_eq!(config.text(), format!("{top}[apps.b]\nclient_id = \"1\"\n\n[agents.a]\n"));
        config.remove("apps", "b");
        config.remove("agents", "a");
        assert_eq!(config.text().trim_end(), top.trim_end());
    }

    #[test]
    fn a_new_table_goes_below_the_deepest_one() {
        let old = "[agents.a]\n[agents.a.apis.b]\n[agents.a.apis.c]\n# ask = []\n";
        let mut config = file(old);
        config.add("apis", "d", &[]);
        assert_eq!(config.text(), format!("{old}\n[apis.d]\n"));
    }

    #[test]
    fn inline_tables_and_a_lone_resource_grow_too() {
        let mut config = file("agents = { a = { resources = 'x' } }\n");
        config.add("agents", "b", &[("acts_as", "self".into())]);
        ["y", "y"].iter().for_each(|resource| config.allow("a", resource));
        let read: DocumentMut = config.text().parse().unwrap();
        assert_eq!(read["agents"]["a"]["resources"].as_array().unwrap().len(), 2);
        assert_eq!(read["agents"]["b"]["acts_as"].as_str(), Some("self"));
    }
}
