//! `read_mail`, `draft_mail` and `send_mail`. Each makes one call, within one preset.

use entraclaw_common::errors::Result;
use serde_json::{Value, json};

use super::arguments::{Arguments, missing, wrong};
use super::client::Graph;
use super::text::{self, Page, line, people};
use crate::html;

const MESSAGES: &str = "/v1.0/me/messages";
const FIELDS: &str =
    "id,subject,from,toRecipients,ccRecipients,replyTo,receivedDateTime,hasAttachments,body";

pub(super) async fn read(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let id = arguments.id("id")?;
    let number = arguments.page()?;
    let mail = graph.get(&format!("{MESSAGES}/{id}?$select={FIELDS}")).await?;
    let heading = text::fields(&[
        ("id", text::id(&mail)),
        ("received", line(&mail["receivedDateTime"], 40)),
        ("from", text::person(&mail["from"])),
        ("replies go to", people(&mail["replyTo"])),
        ("to", people(&mail["toRecipients"])),
        ("cc", people(&mail["ccRecipients"])),
        ("subject", line(&mail["subject"], 300)),
    ]);
    let mut result = Page::of(&body_text(&mail["body"]), number)?.show(&heading, "read_mail");
    if mail["hasAttachments"] == true {
        result += &format!(
            "\nIt has attachments. To list them, use graph_request: GET {MESSAGES}/{id}/attachments?$select=name,size"
        );
    }
    Ok(result)
}

/// Text is asked for, but that is only a preference.
fn body_text(body: &Value) -> String {
    let content = body["content"].as_str().unwrap_or_default();
    match line(&body["contentType"], 10).eq_ignore_ascii_case("html") {
        true => text::plain(&html::to_text(content)),
        false => text::plain(content),
    }
}

pub(super) async fn draft(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let draft = if arguments.has("reply_to_id") {
        let (original, reply) = reply(arguments)?;
        graph.post(&format!("{original}/createReply"), Some(&reply)).await?
    } else {
        graph.post(MESSAGES, Some(&new_mail(arguments)?)).await?
    };
    let id = text::id(&draft);
    if id.is_empty() {
        return Ok(
            "The draft is saved, and not sent. To find it, use search_mail with folder=drafts."
                .into(),
        );
    }
    let mut result = format!(
        "The draft is saved, and not sent. To send it, give its id to send_mail as draft_id.\nid: {id}"
    );
    // The original's author chose where a reply goes, and under what name.
    let to = people(&draft["toRecipients"]);
    if arguments.has("reply_to_id") && !to.is_empty() {
        result += &format!("\n{}", text::from_others(&format!("to: {to}")));
    }
    Ok(result)
}

pub(super) async fn send(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    if arguments.has("draft_id") {
        refuse_beside(arguments, "draft_id", &["to", "cc", "subject", "body", "reply_to_id"])?;
        graph.post(&format!("{MESSAGES}/{}/send", arguments.id("draft_id")?), None).await?;
    } else if arguments.has("reply_to_id") {
        let (original, reply) = reply(arguments)?;
        graph.post(&format!("{original}/reply"), Some(&reply)).await?;
    } else {
        let request = json!({ "message": new_mail(arguments)? });
        graph.post("/v1.0/me/sendMail", Some(&request)).await?;
    }
    Ok("The mail is sent.".into())
}

fn new_mail(arguments: &Arguments) -> Result<Value> {
    let to = recipients(arguments, "to")?;
    if to.is_empty() {
        return Err(missing("to"));
    }
    let mut mail = json!({
        "toRecipients": to,
        "subject": arguments.text("subject")?,
        "body": body(arguments)?,
    });
    if arguments.has("cc") {
        mail["ccRecipients"] = recipients(arguments, "cc")?.into();
    }
    Ok(mail)
}

/// The original's path, and the request. Graph's `comment` is not used, since it is taken as HTML.
fn reply(arguments: &Arguments) -> Result<(String, Value)> {
    refuse_beside(arguments, "reply_to_id", &["to", "cc", "subject"])?;
    let original = format!("{MESSAGES}/{}", arguments.id("reply_to_id")?);
    Ok((original, json!({ "message": { "body": body(arguments)? } })))
}

fn refuse_beside(arguments: &Arguments, chosen: &str, others: &[&str]) -> Result<()> {
    match others.iter().find(|other| arguments.has(other)) {
        Some(other) => {
            Err(wrong(other, &format!("cannot stand beside `{chosen}`"), "leave one out"))
        }
        None => Ok(()),
    }
}

pub(super) fn recipients(arguments: &Arguments, name: &str) -> Result<Vec<Value>> {
    let recipient = |address| json!({ "emailAddress": { "address": address } });
    Ok(arguments.addresses(name)?.into_iter().map(recipient).collect())
}

pub(super) fn body(arguments: &Arguments) -> Result<Value> {
    Ok(json!({ "contentType": "Text", "content": arguments.text("body")? }))
}
