//! `call`: a request to an API, through the daemon.

use std::path::{Path, PathBuf};

use entraclaw_common::errors::bad_request;
use entraclaw_common::http::AGENT_HEADER;
use entraclaw_common::text;
use hyper::Method;
use hyper::header::{
    ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue,
};

use crate::calls::{self, ApiRequest, Caller, Payload, Sink, Source, Target};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An entry of [apis]; `graph` is built in
    api: String,
    /// The path below the API's URL, with any query, or a whole URL that is below it
    #[arg(value_name = "PATH|URL")]
    target: String,
    /// An entry of [agents] [default: the person's own token]
    #[arg(long)]
    agent: Option<String>,
    /// The HTTP method [default: GET, or POST with --data or --upload]
    #[arg(short = 'X', long = "method", value_name = "METHOD")]
    method: Option<String>,
    /// The body; @FILE reads a file, and @- reads stdin. It is JSON unless -H says otherwise
    #[arg(short, long, value_name = "BODY")]
    data: Option<String>,
    /// A header, as 'Name: value'; may be repeated
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// Print the status and headers before the body
    #[arg(short, long)]
    include: bool,
    /// Follow redirects. One that leaves the API gets no token, body or header
    #[arg(short = 'L', long)]
    location: bool,
    /// Get every page of a list, and print all the items as one {"value": [...]}
    #[arg(long)]
    paginate: bool,
    /// Poll a long-running job until it ends, and print its result
    #[arg(long, conflicts_with = "paginate")]
    wait: bool,
    /// Open an upload session at PATH, and send this file to it in ranges
    #[arg(long, value_name = "FILE", conflicts_with_all = ["paginate", "wait"])]
    upload: Option<PathBuf>,
    /// Save the body in this file, if the call succeeds
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result {
    if !text::is_name(&args.api) {
        Err(bad_request("that is not the name of an API", "give an entry of [apis], or `graph`"))?;
    }
    let method = method(&args)?;
    let headers = headers(&args)?;
    args.data.as_deref().inspect(|data| warn_if_file(data));
    let payload = Payload::read(args.data.unwrap_or_default())?;
    if headers.get_all(CONTENT_LENGTH).iter().any(|stated| *stated != payload.len().to_string()) {
        let length = text::count(payload.len(), "byte");
        let message = format!("the body has {length}, and Content-Length says otherwise");
        Err(bad_request(message, "leave that header out"))?;
    }
    let mut call = ApiRequest { method, target: Target::parse(&args.target), headers, payload };
    let source = args.upload.map(Source::open).transpose()?;
    let mut sink = Sink::open(args.output)?;
    Session::new()?.ensure_running()?;
    let mut caller = Caller::new(&args.api)?;
    caller.follows_redirects = args.location;
    caller.prints_heads = args.include;
    if let Some(source) = source {
        calls::upload(caller, call, source, sink)
    } else if args.paginate {
        calls::paginate(caller, call, sink)
    } else if args.wait {
        calls::wait(caller, call, sink)
    } else {
        let reply = calls::send(&caller, &mut call, &mut sink)?;
        calls::mention_job(&caller, &call, &reply);
        sink.take(reply)
    }
}

/// An API may take the name for the contents without a word, so this does not wait for an error.
fn warn_if_file(data: &str) {
    if !data.starts_with('@') && Path::new(data).is_file() {
        let option = text::shell_option("data", &format!("@{data}"));
        output::warn(&format!("the body is the text `{data}`. To send that file, write{option}"));
    }
}

fn method(args: &Args) -> Result<Method> {
    let default = if args.data.is_some() || args.upload.is_some() { "POST" } else { "GET" };
    let method = args.method.as_deref().unwrap_or(default).to_uppercase().parse();
    Ok(method.map_err(|_| bad_request("-X does not name a method", "give one such as PATCH"))?)
}

fn headers(args: &Args) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (number, header) in (1..).zip(&args.headers) {
        // It is not quoted, since it may hold a key.
        let wrong = |why| bad_request(format!("header {number} {why}"), "write -H 'Name: value'");
        let (name, value) = header.split_once(':').ok_or_else(|| wrong("has no colon"))?;
        let name = HeaderName::try_from(name.trim()).map_err(|_| wrong("has no valid name"))?;
        let value = value.trim().try_into().map_err(|_| wrong("holds a control character"))?;
        headers.try_append(name, value).map_err(|_| wrong("is one too many"))?;
    }
    if args.data.is_some() {
        headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
    }
    // These read the reply, so the daemon must unpack one that is compressed all the same.
    if args.paginate || args.wait || args.upload.is_some() {
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    }
    if let Some(agent) = &args.agent {
        let wrong =
            |_| bad_request("that is not the name of an agent", "give an entry of [agents]");
        headers.insert(AGENT_HEADER, agent.try_into().map_err(wrong)?);
    }
    Ok(headers)
}
