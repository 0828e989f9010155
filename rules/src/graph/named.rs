//! The recipients that a body in JSON names.

use entraclaw_common::text::excerpt;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::kind::Kind;
use super::reach::{Field, MAX_RECIPIENTS, Reach};
use super::{keys, mime};
use crate::json;

impl Reach {
    pub(super) fn add_json(&mut self, kind: Kind, body: &Value) {
        if let Some(key) = hidden_way(body, kind) {
            self.doubt(format!("its body has `{}`, which could bring in others", excerpt(key, 60)));
        }
        if kind == Kind::Link {
            let scope = json::member(body, &["scope"]).and_then(Value::as_str);
            if !scope.is_some_and(|scope| scope.eq_ignore_ascii_case("users")) {
                self.doubt("it makes a link that is not for named people alone");
            }
        }
        let is_open =
            json::member(body, &["requireSignIn"]).is_some_and(|it| !it.is_null() && *it != true);
        if kind == Kind::Invitation && is_open {
            self.doubt("its invitation needs no sign-in, so anyone can use it");
        }
        if kind == Kind::Edit {
            return;
        }
        let parts =
            [Some(body), json::member(body, &["message"]), json::member(body, &["replyMessage"])];
        let is_words =
            |part: &Value| part.is_null() || kind == Kind::Invitation && part.is_string();
        for part in parts.into_iter().flatten().filter(|part| !is_words(part)) {
            match part.as_object() {
                Some(fields) => fields.iter().for_each(|(key, value)| self.add_field(key, value)),
                None => self.doubt("its message is no JSON object"),
            }
        }
    }

    fn add_field(&mut self, key: &str, list: &Value) {
        const OF_PEOPLE: [&str; 5] = ["recipient", "attendee", "participant", "member", "replyto"];
        const HARMLESS: [&str; 2] = ["hideattendees", "replytoid"];
        let field = match &*key.to_ascii_lowercase() {
            "torecipients" => Field::To,
            "ccrecipients" => Field::Cc,
            "bccrecipients" => Field::Bcc,
            "replyto" => Field::ReplyTo,
            "attendees" => Field::Attendee,
            "recipients" => Field::Invitee,
            "members" => Field::Member,
            other if HARMLESS.contains(&other) || other.ends_with("@odata.type") => return,
            other if OF_PEOPLE.iter().any(|word| other.contains(word)) => {
                return self
                    .doubt(format!("its body has `{}`, which may name others", excerpt(key, 60)));
            }
            _ => return,
        };
        self.add_list(field, list);
    }

    pub(super) fn add_list(&mut self, field: Field, list: &Value) {
        let Some(list) = list.as_array().map(Vec::as_slice).or(list.is_null().then_some(&[]))
        else {
            return self.doubt("its recipients are not in a list");
        };
        for one in list.iter().take(MAX_RECIPIENTS + 1) {
            match address_of(field, one) {
                Some(address) => self.add(field, &address),
                None => self.doubt("a recipient is named by other means than one address"),
            }
        }
    }
}

/// `None` unless `one` names a person in exactly one way.
pub(super) fn address_of(field: Field, one: &Value) -> Option<String> {
    let only = |value: &Value, known: &[&str]| {
        let is_known = |key: &str| known.contains(&key) || key.ends_with("@odata.type");
        let mut fields = value.as_object()?.iter();
        fields
            .all(|(key, value)| value.is_null() || is_known(&key.to_ascii_lowercase()))
            .then_some(())
    };
    let text = |value: &Value, key| json::member(value, &[key])?.as_str().map(str::to_owned);
    match field {
        Field::Invitee => only(one, &["email"]).and_then(|()| text(one, "email")),
        Field::Member => {
            only(one, &["user@odata.bind", "roles", "displayname", "visiblehistorystartdatetime"])?;
            bound_user(&text(one, "user@odata.bind")?)
        }
        _ => {
            only(one, &["emailaddress", "type", "status", "proposednewtime"])?;
            let address = json::member(one, &["emailAddress"])?;
            only(address, &["address", "name"]).and_then(|()| text(address, "address"))
        }
    }
}

/// The user at `https://HOST/v1.0/users('NAME')`, or at `…/users/NAME`.
fn bound_user(url: &str) -> Option<String> {
    let (host, path) = url.split_once("://")?.1.split_once('/')?;
    let (_, path) =
        path.split_once('/').filter(|(version, _)| ["v1.0", "beta"].contains(version))?;
    let is_host = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte));
    let path = percent_decode_str(path).decode_utf8().ok().filter(|_| is_host)?;
    match keys::split(&path) {
        Some(("users", name)) => Some(name),
        _ => path.strip_prefix("users/").map(From::from),
    }
}

/// A key, at any depth, by which a body could address, share or fetch something unseen.
fn hidden_way(value: &Value, kind: Kind) -> Option<&str> {
    #[rustfmt::skip]
    const WAYS: [&str; 10] = [
        "extendedproperties", "sourceurl", "messagerules", "permissions", "subscriptions", "odata.bind",
        "@delta", "@bind", "exceptionoccurrences", "instances",
    ];
    let is_way = |key: &str, value: &Value| {
        let key = key.to_ascii_lowercase();
        let is_empty = value.is_null() || value.as_array().is_some_and(Vec::is_empty);
        let is_expected = kind == Kind::NewChat && key == "user@odata.bind"
            || key == "retaininheritedpermissions";
        let is_indirect = || {
            value.as_str().is_some_and(|it| {
                let it = it.to_ascii_lowercase();
                it.contains("referenceattachment") || it.contains("tnef")
            })
        };
        let has_odd_header = || {
            let names = value.as_array().into_iter().flatten();
            let mut names = names.map(|header| json::member(header, &["name"])?.as_str());
            !value.is_array() || !names.all(|name| name.is_some_and(mime::is_custom_header))
        };
        // .NET's comparisons can pass over characters that draw nothing.
        !key.bytes().all(|byte| byte.is_ascii_graphic())
            || !is_empty && !is_expected && WAYS.iter().any(|way| key.contains(way))
            || key.ends_with("type") && is_indirect()
            || !is_empty && key == "internetmessageheaders" && has_odd_header()
    };
    match value {
        Value::Array(items) => items.iter().find_map(|item| hidden_way(item, kind)),
        Value::Object(fields) => fields.iter().find_map(|(key, value)| match is_way(key, value) {
            true => Some(&**key),
            false => hidden_way(value, kind),
        }),
        _ => None,
    }
}
