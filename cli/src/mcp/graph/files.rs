//! `search_files` and `read_file`.

use entraclaw_common::errors::Result;
use serde_json::Value;

use super::arguments::{Arguments, encode, wrong};
use super::client::Graph;
use super::file_text;
use super::listing::Listing;
use super::text::{self, Page, line};

const LIMIT: usize = 25;
const FIELDS: &str = "id,name,size,file,folder,lastModifiedDateTime";
/// No more of a file is fetched.
const MAX_CONTENT: usize = 1 << 20;

pub(super) async fn search(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let query = search_text(&arguments.query()?);
    if query.is_empty() {
        return Err(wrong("query", "is empty", "give a word of the file's name or content"));
    }
    let path = format!("/v1.0/me/drive/root/search(q='{query}')?$select={FIELDS}&$top={LIMIT}");
    let files = Listing::fetch(graph, path, LIMIT, summary).await?;
    let mut result = files.show("No file matches.");
    if files.cut_after.is_some() {
        result += "\nThere are more. To see those, call search_files with more words in the query.";
    }
    Ok(result)
}

/// The query as OData's string inside a path. A server that decodes twice would find a quote in
/// `%27`, and some take a backslash for a slash, so those become spaces.
fn search_text(query: &str) -> String {
    let begins_escape = |at: usize| {
        let next = query.as_bytes().get(at + 1..at + 3);
        next.is_some_and(|next| next.iter().all(u8::is_ascii_hexdigit))
    };
    let harmless = query.char_indices().map(|(at, one)| match one {
        '\\' | '/' | '$' => ' ',
        '%' if begins_escape(at) => ' ',
        other => other,
    });
    encode(&harmless.collect::<String>().trim().replace('\'', "''"))
}

pub(super) async fn read(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let path = format!("/v1.0/me/drive/items/{}", arguments.id("id")?);
    let number = arguments.page()?;
    let file = graph.get(&format!("{path}?$select={FIELDS}")).await?;
    let heading = summary(&file);
    let described = |verdict: &str| format!("{verdict}\n{}", text::from_others(&heading));
    let not_text = "This is not a text file, so its content is not shown.";
    if file["folder"].is_object() {
        let hint = format!("use graph_request: GET {path}/children?$select=id,name");
        return Ok(described(&format!("This is a folder. To list it, {hint}")));
    }
    if file_text::is_never_text(&line(&file["file"]["mimeType"], 100)) {
        return Ok(described(not_text));
    }
    let content = graph.content(&format!("{path}/content"), MAX_CONTENT).await?;
    let Some(whole) = file_text::decode(&content.body) else { return Ok(described(not_text)) };
    let page = Page::of(&whole, number)?;
    let mut result = page.show(&heading, "read_file");
    if page.is_last && !content.is_whole {
        result += "\nThe file goes on, but only its first MiB can be read.";
    }
    Ok(result)
}

fn summary(file: &Value) -> String {
    let kind = match file["folder"].is_object() {
        true => "folder".into(),
        false => line(&file["file"]["mimeType"], 100),
    };
    text::fields(&[
        ("id", text::id(file)),
        ("name", line(&file["name"], 255)),
        ("type", kind),
        ("size", file["size"].as_u64().map(|size| format!("{size} bytes")).unwrap_or_default()),
        ("modified", line(&file["lastModifiedDateTime"], 40)),
    ])
}
