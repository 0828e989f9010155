//! What a mail, an event, an invitation or a chat message says, from the reading that the rules use.

use entraclaw_common::text::excerpt;
use entraclaw_common::wire::approvals::Form;
use entraclaw_rules::graph::Content;
use entraclaw_rules::member;
use hyper::HeaderMap;
use mail_parser::{MessageParser, MimeHeaders, PartType};
use serde_json::Value;

use super::Call;
use crate::html;

/// Fields, and headers of MIME, that say nothing which is not shown elsewhere.
#[rustfmt::skip]
const KNOWN_FIELDS: [&str; 8] = [
    "torecipients", "ccrecipients", "bccrecipients", "replyto", "attendees", "recipients", "members", "@odata.type",
];
#[rustfmt::skip]
const KNOWN_HEADERS: [&str; 10] = [
    "to", "cc", "bcc", "reply-to", "subject", "date", "message-id", "mime-version", "content-type",
    "content-transfer-encoding",
];
/// All that is shown of a stored item, beside its recipients.
const STORED_FIELDS: [&str; 7] =
    ["from", "subject", "body", "attachments", "start", "end", "location"];
const MAX_FACT: usize = 200;

#[derive(Default)]
pub(super) struct Preview {
    pub(super) subject: Option<String>,
    /// Each under one of our own labels.
    pub(super) facts: Vec<(&'static str, String)>,
    pub(super) texts: Vec<String>,
}

impl Call {
    /// `None` unless the call has a form that we know. The error says why its body cannot be decoded.
    pub(super) fn preview(&self) -> Option<Result<Preview, String>> {
        let form =
            self.approval.reading.as_ref().map(|it| it.form).filter(|form| *form != Form::Other)?;
        let header =
            |(name, value): &(String, String)| Some((name.parse().ok()?, value.parse().ok()?));
        let headers: HeaderMap = self.approval.headers.iter().filter_map(header).collect();
        Some(Content::read(form, &headers, &self.body).and_then(|content| match content {
            Content::Json(body) if form == Form::Draft => Ok(Preview::of_draft(&body)),
            Content::Json(body) => Ok(Preview::of_json(&body)),
            Content::Mime(mail) => {
                Preview::of_mime(&mail, form).ok_or("its MIME cannot be decoded".into())
            }
        }))
    }

    /// Of the draft, the original message or the event that it names.
    pub(super) fn stored_preview(&self) -> Option<Preview> {
        let Ok(Content::Json(mut item)) =
            Content::read(Form::Other, &HeaderMap::new(), &self.stored)
        else {
            return None;
        };
        if self.approval.reading.as_ref().is_some_and(|it| it.form == Form::Sharing) {
            let label = if item["folder"].is_object() { "Folder" } else { "File" };
            let facts = vec![(label, item["name"].as_str()?.into())];
            return Some(Preview { facts, ..Preview::default() });
        }
        let has_unlisted = item["hasAttachments"] == true
            && item["attachments"].as_array().is_none_or(Vec::is_empty);
        item.as_object_mut()?.retain(|key, _| STORED_FIELDS.contains(&&**key));
        let mut preview = Preview::of_json(&item);
        if has_unlisted {
            preview.facts.push(("Attached", "files that Graph did not list".into()));
        }
        Some(preview).filter(|preview| !preview.is_empty())
    }

    pub(crate) fn subject(&self) -> Option<String> {
        let own = self.preview().and_then(|preview| preview.ok()?.subject);
        own.or_else(|| self.stored_preview()?.subject)
    }
}

impl Preview {
    pub(super) fn is_empty(&self) -> bool {
        self.subject.is_none() && self.facts.is_empty() && self.texts.is_empty()
    }

    fn of_json(body: &Value) -> Self {
        let mut preview = Self::default();
        preview.add_fields(body, true);
        preview
    }

    /// A draft reaches no one yet, so its addresses are not among the call's recipients.
    fn of_draft(body: &Value) -> Self {
        let mut preview = Self::of_json(body);
        let parts = [Some(body), member(body, &["message"])].into_iter().flatten();
        let fields = parts.filter_map(Value::as_object).flatten();
        let lists = fields.filter(|(key, _)| KNOWN_FIELDS.contains(&&*key.to_ascii_lowercase()));
        for one in lists.filter_map(|(_, list)| list.as_array()).flatten() {
            let address = address_in(one).map_or_else(|| one.to_string(), From::from);
            preview.facts.push(("Draft to", excerpt(&address, MAX_FACT)));
        }
        preview
    }

    fn add_fields(&mut self, object: &Value, is_top: bool) {
        let wraps_message = is_top && member(object, &["message"]).is_some_and(Value::is_object);
        for (key, value) in object.as_object().into_iter().flatten() {
            let text = |key| member(value, &[key]).and_then(Value::as_str);
            let name = key.to_ascii_lowercase();
            match (&*name, value) {
                (_, Value::Null) => {}
                ("subject" | "topic", Value::String(subject))
                    if self.subject.is_none() && !wraps_message =>
                {
                    self.subject = Some(subject.clone());
                }
                ("comment" | "message", Value::String(words)) => self.texts.push(words.clone()),
                ("message" | "replymessage", Value::Object(_)) if is_top => {
                    self.add_fields(value, false)
                }
                ("body", _) if let Some(content) = text("content") => {
                    let is_html =
                        text("contentType").is_some_and(|kind| kind.eq_ignore_ascii_case("html"));
                    self.texts.push(if is_html { html::to_text(content) } else { content.into() });
                }
                ("attachments", Value::Array(files)) => {
                    files.iter().for_each(|file| self.add_attachment(file))
                }
                ("start" | "end", _) if let Some(time) = text("dateTime") => {
                    let time = format!(
                        "{} {}",
                        time.trim_end_matches(".0000000"),
                        text("timeZone").unwrap_or_default()
                    );
                    // The keys come in the order of the alphabet.
                    self.facts.insert(0, (if name == "start" { "Starts" } else { "Ends" }, time));
                }
                ("location", _) if let Some(place) = text("displayName") => {
                    self.facts.push(("Where", place.into()))
                }
                ("from", _) if let Some(from) = address_in(value) => {
                    self.facts.push(("From", from.into()));
                }
                _ if KNOWN_FIELDS.contains(&&*name) => {}
                _ => self.add_other(key, &value.to_string()),
            }
        }
    }

    fn add_attachment(&mut self, file: &Value) {
        let text = |key| member(file, &[key]).and_then(Value::as_str);
        // The size that a request states is the agent's word, so its bytes are counted.
        let carried = text("contentBytes").map(|base64| base64.trim_end_matches('=').len() * 3 / 4);
        let item = member(file, &["item"]).map(|item| item.to_string().len());
        let stated = || member(file, &["size"])?.as_u64()?.try_into().ok();
        self.attached(text("name"), carried.or(item).or_else(stated));
    }

    fn attached(&mut self, name: Option<&str>, bytes: Option<usize>) {
        let size = match bytes {
            None => "size unknown".into(),
            Some(bytes @ ..1000) => format!("{bytes} bytes"),
            Some(bytes @ ..1_000_000) => format!("{:.1} kB", bytes as f64 / 1e3),
            Some(bytes) => format!("{:.1} MB", bytes as f64 / 1e6),
        };
        self.facts.push(("Attached", format!("{size}: {}", name.unwrap_or("(no name)"))));
    }

    fn add_other(&mut self, name: &str, value: &str) {
        let more = if value.len() > MAX_FACT {
            format!(" ({} bytes)", value.len())
        } else {
            String::new()
        };
        self.facts.push((
            "Also",
            format!("{}: {}{more}", excerpt(name, 60), excerpt(value.trim(), MAX_FACT)),
        ));
    }

    /// Every part is shown or listed, since a mail's plain text need not say what its HTML says.
    fn of_mime(mail: &[u8], form: Form) -> Option<Self> {
        let mail = MessageParser::new().parse(mail)?;
        if mail.parts.iter().any(|part| part.is_encoding_problem) {
            return None;
        }
        let mut preview = Self { subject: mail.subject().map(From::from), ..Self::default() };
        let subjects =
            mail.headers_raw().filter(|(name, _)| name.eq_ignore_ascii_case("subject")).count();
        for (name, value) in mail.headers_raw() {
            match &*name.to_ascii_lowercase() {
                "from" => preview.facts.push(("From", value.trim().into())),
                "to" | "cc" | "bcc" | "reply-to" if form == Form::Draft => {
                    preview.facts.push(("Draft to", value.trim().into()))
                }
                "subject" if subjects > 1 => preview.add_other(name, value),
                known if KNOWN_HEADERS.contains(&known) => {}
                _ => preview.add_other(name, value),
            }
        }
        for part in &mail.parts {
            let is_attached = part.content_disposition().is_some_and(|it| it.is_attachment());
            let mut is_listed = part.attachment_name().is_some();
            match &part.body {
                PartType::Multipart(_) => {}
                PartType::Text(text) if !is_attached => preview.texts.push(text.to_string()),
                PartType::Html(text) if !is_attached => preview.texts.push(html::to_text(text)),
                _ => is_listed = true,
            }
            if is_listed {
                preview.attached(part.attachment_name(), Some(part.len()));
            }
        }
        Some(preview)
    }
}

fn address_in(recipient: &Value) -> Option<&str> {
    member(member(recipient, &["emailAddress"])?, &["address"])?.as_str()
}
