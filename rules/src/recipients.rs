//! `recipients`: whom an agent's calls may reach.

use entraclaw_common::text::{excerpt, shell_option};

use crate::graph::Reach;
use crate::verdict::{Denial, Table, deny};

/// More would make a message, or the command in its hint, too long to read.
const MAX_NAMED: usize = 5;

#[derive(Clone, Debug, PartialEq)]
pub struct Recipients {
    pub patterns: Vec<Pattern>,
    /// Whether a call that reaches anyone else waits for the person, in place of being denied.
    pub asks_about_others: bool,
}

/// An address, or `*@domain`, in lower case.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern(String);

impl Pattern {
    /// The error says what is wrong with `text`.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let address = text.strip_prefix("*@").map_or(text.into(), |domain| format!("a@{domain}"));
        match address {
            _ if is_plain_address(&address) => Ok(Self(text.to_ascii_lowercase())),
            _ if address.contains('*') => {
                Err("has a `*` that is not all of the part before the `@`")
            }
            _ if !text.is_ascii() => {
                Err("has a character beyond ASCII; write a domain in its xn-- form")
            }
            _ => Err("is not one plain address"),
        }
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    /// `other` is a plain address, or a pattern's text.
    pub(crate) fn covers(&self, other: &str) -> bool {
        match self.0.strip_prefix("*@").zip(other.split_once('@')) {
            Some((own, (_, domain))) => own.eq_ignore_ascii_case(domain),
            None => self.0.eq_ignore_ascii_case(other),
        }
    }
}

/// Whether every mail system reads `text` as one mailbox, in the domain that it ends with.
///
/// The standard allows far more: quotes, comments, and `%` or `!` to route by. So does Exchange, which
/// unpacks another address from one that begins `IMCEA`. A guest's name has `#EXT#` and our own domain.
pub fn is_plain_address(text: &str) -> bool {
    let is_dotted = |text: &str, signs: &[u8]| {
        let is_sound = |byte: u8| byte.is_ascii_alphanumeric() || signs.contains(&byte);
        text.split('.').all(|part| !part.is_empty() && part.bytes().all(is_sound))
    };
    text.split_once('@').is_some_and(|(local, domain)| {
        text.len() <= 254
            && is_dotted(local, b"-_+'&")
            && is_dotted(domain, b"-")
            && !local.to_ascii_lowercase().starts_with("imcea")
    })
}

impl Recipients {
    pub fn allows(&self, address: &str) -> bool {
        is_plain_address(address) && self.patterns.iter().any(|pattern| pattern.covers(address))
    }

    /// Those of `reach` that no pattern allows.
    pub fn outsiders(&self, reach: &Reach) -> Vec<String> {
        reach.addresses().into_iter().filter(|address| !self.allows(address)).collect()
    }

    /// Why `reach` may not pass unasked, if it may not.
    pub(crate) fn objection(&self, table: Table<'_>, reach: &Reach) -> Option<Denial> {
        let Table { agent, api, .. } = table;
        let outsiders = self.outsiders(reach);
        let named = &outsiders[..outsiders.len().min(MAX_NAMED)];
        let to_ask = format!(
            "to decide such calls yourself, set other_recipients = \"ask\" under [agents.{agent}.apis.{api}]"
        );
        if named.is_empty() {
            let why = reach.doubt.as_ref()?;
            let message = format!(
                "agent `{agent}` may reach only its `recipients`, and this call could reach others: {why}"
            );
            return Some(deny(message, to_ask));
        }
        let more = match outsiders.len() - named.len() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        let list = named.iter().map(|one| excerpt(one, 100)).collect::<Vec<_>>().join(", ");
        let message = format!(
            "this call would reach {list}{more}, outside the `recipients` of agent `{agent}`"
        );
        Some(match named.iter().all(|one| is_plain_address(one)) {
            true => {
                let options: String =
                    named.iter().map(|one| shell_option("recipients", one)).collect();
                deny(message, table.command(&options))
            }
            false => deny(
                message,
                format!("name each recipient by one plain address, in the path too; {to_ask}"),
            ),
        })
    }
}
