//! `$filter`, `$select`, `$top` and paging.

use serde_json::{Value, json};

use super::call::{Error, Result};
use crate::tenant::directory::same;
use crate::wire::http::Form;

const FILTERABLE: &[&str] = &[
    "id",
    "appId",
    "displayName",
    "userPrincipalName",
    "mail",
    "name",
    "clientId",
    "resourceId",
    "principalId",
    "consentType",
    "servicePrincipalType",
];
const FILTERABLE_LISTS: &[&str] = &["identifierUris", "servicePrincipalNames", "tags"];
/// Properties of agent types, which a filter can reach only on a path with a cast.
const FILTERABLE_IF_CAST: &[&str] = &["agentIdentityBlueprintId", "identityParentId"];

pub(super) struct Query {
    pub(super) options: Form,
    /// The request's URL without its query, for the next link.
    pub(super) url: String,
    pub(super) page_size: usize,
}

impl Query {
    pub(super) fn selects(&self, property: &str) -> bool {
        self.options.text("$select").split(',').any(|name| same(name.trim(), property))
    }

    pub(super) fn select(&self, mut object: Value) -> Value {
        if let (Some(_), Value::Object(properties)) = (self.options.get("$select"), &mut object) {
            properties.retain(|name, _| name.starts_with('@') || self.selects(name));
        }
        object
    }

    pub(super) fn page(&self, mut objects: Vec<Value>, cast: bool) -> Result<Value> {
        if let Some(filter) = self.options.get("$filter") {
            let clauses = parse_filter(filter, cast).ok_or_else(|| {
                let message = format!("Unsupported or invalid query filter clause: {filter}");
                Error::new(400, "Request_UnsupportedQuery", message)
            })?;
            objects.retain(|object| clauses.iter().all(|clause| clause.holds_for(object)));
        }
        let number = |name, default| {
            let parsed = self.options.get(name).map_or(Ok(default), str::parse::<usize>);
            parsed.map_err(|_| Error::bad(format!("{name} is not valid.")))
        };
        let size = number("$top", self.page_size)?.clamp(1, self.page_size);
        let skipped = number("$skiptoken", 0)?;
        let total = objects.len();
        let next = skipped.saturating_add(size);
        let objects = objects.into_iter().skip(skipped).take(size);
        let mut page =
            json!({"value": Value::from_iter(objects.map(|object| self.select(object)))});
        if next < total {
            let mut options = self.options.fields.clone();
            options.insert("$skiptoken".into(), next.to_string());
            let query =
                form_urlencoded::Serializer::new(String::new()).extend_pairs(options).finish();
            page["@odata.nextLink"] = json!(format!("{}?{query}", self.url));
        }
        Ok(page)
    }
}

struct Clause<'a> {
    property: &'a str,
    /// In lower case.
    value: String,
    prefix: bool,
}

impl Clause<'_> {
    fn holds_for(&self, object: &Value) -> bool {
        let found = &object[self.property];
        let found = found.as_array().map_or(std::slice::from_ref(found), Vec::as_slice);
        found.iter().filter_map(Value::as_str).map(str::to_lowercase).any(|text| {
            if self.prefix { text.starts_with(&self.value) } else { text == self.value }
        })
    }
}

/// Reads `a eq 'v'`, `startswith(a,'v')` and `list/any(x:x eq 'v')`, joined by `and`.
fn parse_filter(mut rest: &str, cast: bool) -> Option<Vec<Clause<'_>>> {
    let single = |name| FILTERABLE.contains(&name) || cast && FILTERABLE_IF_CAST.contains(&name);
    let mut clauses = Vec::new();
    loop {
        let (head, quoted) = rest.split_once('\'')?;
        let (value, tail) = literal(quoted)?;
        let words: Vec<_> =
            head.split([' ', '(', ',', ':', '/']).filter(|w| !w.is_empty()).collect();
        let (property, prefix, close) = match words[..] {
            [name, "eq"] if single(name) => (name, false, ""),
            ["startswith" | "startsWith", name] if single(name) => (name, true, ")"),
            [name, "any", x, y, "eq"] if x == y && FILTERABLE_LISTS.contains(&name) => {
                (name, false, ")")
            }
            _ => return None,
        };
        clauses.push(Clause { property, value: value.to_lowercase(), prefix });
        rest = tail.trim_start().strip_prefix(close)?.trim();
        if rest.is_empty() {
            return Some(clauses);
        }
        rest = rest.strip_prefix("and ")?;
    }
}

/// The text up to a closing quote, in which a doubled quote is one, and what follows.
fn literal(mut rest: &str) -> Option<(String, &str)> {
    let mut value = String::new();
    loop {
        let (text, tail) = rest.split_once('\'')?;
        value += text;
        let Some(tail) = tail.strip_prefix('\'') else { return Some((value, tail)) };
        value.push('\'');
        rest = tail;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_match_or_are_refused() {
        let object = json!({"displayName": "Ana's and Ben's", "appId": "A1", "tags": ["x", "y"]});
        for (filter, expected) in [
            ("displayName eq 'Ana''s and Ben''s' and appId eq 'a1'", Some(true)),
            ("startswith(displayName, 'ana') and tags/any(t:t eq 'y')", Some(true)),
            ("appId eq 'A'", Some(false)),
            ("displayName eq 'Ana's'", None),
            ("appId eq 'A1' or appId eq 'B'", None),
            ("agentIdentityBlueprintId eq 'A1'", None),
        ] {
            let clauses = parse_filter(filter, false);
            let held = clauses.map(|all| all.iter().all(|clause| clause.holds_for(&object)));
            assert_eq!(held, expected, "{filter}");
        }
    }
}
