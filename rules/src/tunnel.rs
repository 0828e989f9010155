//! A POST that names its real method in a header, as SharePoint's docs have it.

use entraclaw_common::errors::{Result, denied};
use http::{HeaderMap, Method};

use crate::overrides::letters;
use crate::{Effects, METHODS, redirects};

/// By their letters, the headers in which callers ask for another method.
const NAMES: [&str; 3] = ["xhttpmethod", "xhttpmethodoverride", "xmethodoverride"];

/// Whether some server takes a header of this name for the method.
pub fn names_method(header: &str) -> bool {
    let letters = letters(header);
    redirects(header) && (letters.contains("method") || letters.contains("verb"))
}

/// The method that a call means. Only a POST can stand for another, and only for a change: a server
/// that ignores the header must not make a change of what was taken for a read.
pub fn meant(method: &Method, headers: &HeaderMap) -> Result<Method> {
    let mut meant = None;
    for (name, value) in headers.iter().filter(|(name, _)| names_method(name.as_str())) {
        let asked = Method::from_bytes(&value.as_bytes().to_ascii_uppercase()).ok();
        let can_stand_for = |asked: &Method| {
            method == Method::POST
                && NAMES.contains(&&*letters(name.as_str()))
                && METHODS.contains(&asked.as_str())
                && Effects::is_change(asked.as_str())
        };
        let asked = asked.filter(|asked| asked == method || can_stand_for(asked));
        if asked.is_none() || meant.is_some() && meant != asked {
            return Err(denied(
                format!("the header {name} asks for a method that this {method} cannot stand for"),
                "leave it out and send the method itself, or POST with one X-HTTP-Method of PUT, PATCH, MERGE or DELETE",
            ));
        }
        meant = asked;
    }
    Ok(meant.unwrap_or_else(|| method.clone()))
}
