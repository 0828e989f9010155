//! Keeps out of results the addresses that open a file with no token. Whoever holds one has the file,
//! and a model can be talked into passing it on. No I/O.

use serde_json::Value;

const WITHHELD: &str = "[address withheld]";
/// In lower case: parts of the names of the fields that hold one.
const FIELDS: [&str; 2] = ["downloadurl", "uploadurl"];
const PREVIEW_FIELDS: [&str; 2] = ["geturl", "posturl"];
/// SharePoint's credential, in an address under any name.
const CREDENTIAL: &str = "tempauth=";

/// Takes them out of a reply, at any depth.
pub(super) fn withhold(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            // `$select=url` leaves a thumbnail nothing else.
            let is_thumbnail = fields.contains_key("width")
                || fields.contains_key("height")
                || fields.keys().filter(|name| !name.starts_with('@')).count() == 1;
            fields.retain(|name, value| {
                let name = name.to_ascii_lowercase();
                // `location` is the header of a redirect inside a batch.
                let holds_link = name == "location" || name == "url" && is_thumbnail;
                let is_link = holds_link && value.as_str().is_some_and(is_url);
                !is_link && !names_one(&name)
            });
            fields.values_mut().for_each(withhold);
        }
        Value::Array(items) => items.iter_mut().for_each(withhold),
        Value::String(text) if text.contains(CREDENTIAL) => *text = without_urls(text),
        _ => {}
    }
}

/// For text that cannot be read as JSON, and so cannot be mended.
pub(super) fn may_be_in(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    names_one(&text) || text.contains(CREDENTIAL)
}

/// Whether `text`, in lower case, has the name of a field that holds one. `targetUrl` is none.
fn names_one(text: &str) -> bool {
    let begins_word = |(at, _): (usize, &str)| !text[..at].ends_with(char::is_alphabetic);
    FIELDS.iter().any(|field| text.contains(field))
        || PREVIEW_FIELDS.iter().any(|field| text.match_indices(field).any(begins_word))
}

/// For an error, which may quote the address that failed.
pub(super) fn without_urls(text: &str) -> String {
    let words = text.split(' ').map(|word| if is_url(word) { WITHHELD } else { word });
    words.collect::<Vec<_>>().join(" ")
}

fn is_url(text: &str) -> bool {
    text.contains("://") || text.contains(CREDENTIAL)
}
