//! A request's query options and preferences.

use std::collections::BTreeMap;

use super::{Result, invalid};
use crate::wire::http::{Form, Request};

pub(super) struct Options {
    /// By name in lower case and without `$`, since Graph minds neither.
    by_name: BTreeMap<String, String>,
    prefer: String,
    /// The most items that any page holds.
    pub(super) page_size: usize,
}

impl Options {
    pub(super) fn parse(request: &Request, page_size: usize) -> Self {
        let fields = Form::parse(request.query.as_bytes()).fields.into_iter();
        Self {
            by_name: fields.map(|(name, value)| (plain_name(&name), value)).collect(),
            prefer: request.header("prefer").to_ascii_lowercase().replace(['"', ' '], ""),
            page_size,
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.by_name.get(name).map(String::as_str)
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<usize>> {
        let parsed = self.get(name).map(str::parse).transpose();
        parsed.map_err(|_| invalid(&format!("The option {name} is not a number.")))
    }

    /// The value of a preference, in lower case.
    pub(super) fn preference(&self, name: &str) -> Option<&str> {
        self.prefer.split(',').find_map(|one| one.strip_prefix(name)?.strip_prefix('='))
    }
}

pub(super) fn plain_name(option: &str) -> String {
    option.trim().trim_start_matches('$').to_ascii_lowercase()
}
