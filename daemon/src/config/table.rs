//! Reads a TOML table key by key, so that every error can name its file, line and key.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use entraclaw_common::errors::{Error, Result, misconfigured};
use entraclaw_common::text::{self, excerpt};
use toml_edit::{Item, TableLike};

pub(crate) struct Source<'a> {
    pub(crate) path: &'a Path,
    pub(crate) text: &'a str,
}

impl Source<'_> {
    pub(crate) fn error(
        &self,
        span: Option<Range<usize>>,
        message: &str,
        hint: impl Into<String>,
    ) -> Error {
        let line = text::line_at(self.text.as_bytes(), span.map_or(0, |span| span.start));
        misconfigured(format!("{}:{line}: {}", self.path.display(), text::printable(message)), hint)
    }
}

pub(crate) struct Table<'a> {
    source: &'a Source<'a>,
    /// `agents.reviewer.`, or nothing at the top.
    prefix: String,
    span: Option<Range<usize>>,
    items: &'a dyn TableLike,
}

impl<'a> Table<'a> {
    pub(crate) fn top(source: &'a Source<'a>, items: &'a dyn TableLike) -> Self {
        Self { source, prefix: String::new(), span: None, items }
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.items.contains_key(key)
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.items.iter().map(|(key, _)| key)
    }

    /// An error about `key`, at its line, or at the table's if it is missing.
    pub(crate) fn error(&self, key: &str, problem: &str, hint: impl Into<String>) -> Error {
        let span = self.items.key(key).and_then(|key| key.span()).or(self.span.clone());
        let message = format!("`{}{}` {problem}", self.prefix, excerpt(key, 64));
        self.source.error(span, &message, hint)
    }

    /// An error about item `at` of the list `key`, at that item's line.
    pub(crate) fn item_error(&self, key: &str, at: usize, problem: &str, hint: &str) -> Error {
        let span = self.items.get(key).and_then(|list| list.as_array()?.get(at)?.span());
        match span {
            Some(_) => self.source.error(span, &format!("`{}{key}` {problem}", self.prefix), hint),
            None => self.error(key, problem, hint),
        }
    }

    /// An error about the table itself.
    pub(crate) fn own_error(&self, problem: &str, hint: impl Into<String>) -> Error {
        let message = format!("[{}] {problem}", self.prefix.trim_end_matches('.'));
        self.source.error(self.span.clone(), &message, hint)
    }

    /// Refuses any key that is not in `known`. A misspelt `resources` must not mean "any".
    pub(crate) fn allow(&self, known: &[&str], top_level: &[&str]) -> Result<()> {
        let Some((key, _)) = self.items.iter().find(|(key, _)| !known.contains(key)) else {
            return Ok(());
        };
        let hint = if top_level.contains(&key) {
            "move it to the top of the file, above the first [table]".into()
        } else if key.ends_with("secret") || key == "password" {
            "config.toml holds no secrets: use `secret_file`, or `entraclawctl credential set <app>`".into()
        } else if let Some(near) = nearest(key, known.iter().copied()) {
            format!("did you mean `{near}`?")
        } else {
            format!("the keys here are {}", known.join(", "))
        };
        Err(self.error(key, "is not a setting", hint))
    }

    pub(crate) fn text(&self, key: &str) -> Result<Option<&'a str>> {
        let text = self.typed(key, "a string in quotes", Item::as_str)?.map(str::trim);
        match text {
            Some("") => Err(self.error(key, "is empty", "give it a value, or remove the line")),
            // "C:\temp\new" is valid TOML, with a tab and a line break in it.
            Some(text) if text.contains(char::is_control) => {
                Err(self.error(key, "holds a control character", BACKSLASH_HINT))
            }
            text => Ok(text),
        }
    }

    /// A string that `parse` accepts. The error does not quote it, in case it is a secret.
    pub(crate) fn parsed<T>(
        &self,
        key: &str,
        hint: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>> {
        let invalid = || self.error(key, "is not valid", hint);
        self.text(key)?.map(|text| parse(text).ok_or_else(invalid)).transpose()
    }

    pub(crate) fn required<T>(&self, key: &str, hint: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| self.error(key, "is missing", hint))
    }

    pub(crate) fn flag(&self, key: &str) -> Result<Option<bool>> {
        self.typed(key, "true or false, without quotes", Item::as_bool)
    }

    pub(crate) fn number(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let hint =
            format!("a whole number from {} to {}, without quotes", range.start(), range.end());
        let read =
            |item: &Item| u64::try_from(item.as_integer()?).ok().filter(|n| range.contains(n));
        let wrong = || self.error(key, "is not valid", format!("make it {hint}"));
        self.items.get(key).map(|item| read(item).ok_or_else(wrong)).transpose()
    }

    /// A list of strings, or one string.
    pub(crate) fn list(&self, key: &str) -> Result<Option<Vec<&'a str>>> {
        self.typed(key, "a list of strings", |item| match item.as_array() {
            Some(items) => items.iter().map(|item| item.as_str()).collect(),
            None => Some(vec![item.as_str()?]),
        })
    }

    /// A list of strings, where one string would be a mistake.
    pub(crate) fn strings(&self, key: &str, hint: &str) -> Result<Option<Vec<&'a str>>> {
        let read = |item: &'a Item| item.as_array()?.iter().map(|item| item.as_str()).collect();
        let wrong = || self.error(key, "is not a list of strings", hint);
        self.items.get(key).map(|item| Option::ok_or_else(read(item), wrong)).transpose()
    }

    /// The tables `[key.<name>]`.
    pub(crate) fn tables(&self, key: &str) -> Result<Vec<(&'a str, Table<'a>)>> {
        let Some(parent) = self.child(key, &format!("tables such as [{key}.name]"))? else {
            return Ok(Vec::new());
        };
        let named = |(name, _): (&'a str, _)| {
            if !text::is_name(name) {
                return Err(parent.error(name, "is not a usable name", text::NAME_HINT));
            }
            Ok(parent
                .child(name, &format!("a table, as in [{key}.name]"))?
                .map(|table| (name, table)))
        };
        parent.items.iter().map(named).filter_map(Result::transpose).collect()
    }

    /// What `read` makes of each of the tables `[key.<name>]`, by name.
    pub(crate) fn each<T>(
        &self,
        key: &str,
        read: impl Fn(&str, &Table<'a>) -> Result<T>,
    ) -> Result<BTreeMap<String, T>> {
        let tables = self.tables(key)?.into_iter();
        tables.map(|(name, table)| Ok((name.to_owned(), read(name, &table)?))).collect()
    }

    pub(crate) fn child(&self, key: &str, expected: &str) -> Result<Option<Table<'a>>> {
        Ok(self.typed(key, expected, Item::as_table_like)?.map(|items| Table {
            source: self.source,
            prefix: format!("{}{key}.", self.prefix),
            span: self.items.key(key).and_then(|key| key.span()),
            items,
        }))
    }

    fn typed<T>(
        &self,
        key: &str,
        expected: &str,
        read: impl FnOnce(&'a Item) -> Option<T>,
    ) -> Result<Option<T>> {
        let wrong = || self.error(key, "has the wrong type", format!("make it {expected}"));
        self.items.get(key).map(|item| read(item).ok_or_else(wrong)).transpose()
    }
}

pub(crate) const BACKSLASH_HINT: &str = r"put a Windows path in single quotes: 'C:\keys\app.pem'";

/// The rest of a path that begins with `~`.
pub(super) fn in_user_home(path: &str) -> Option<&str> {
    path.strip_prefix("~/").or_else(|| path.strip_prefix("~\\"))
}

/// The word that `word` most likely misspells.
pub(crate) fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.map(|known| (strsim::jaro_winkler(&word, &known.to_lowercase()), known));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}
