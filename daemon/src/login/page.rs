//! The page that a browser sign-in ends on.

use entraclaw_common::errors::Result;
use entraclaw_common::http::{self, Reply};
use entraclaw_common::text::escape_markup;
use entraclaw_proto::Account;
use hyper::StatusCode;
use hyper::header::{self, HeaderValue};

const STYLE: &str = ":root{color-scheme:light dark}\
    body{font:17px/1.5 system-ui,sans-serif;max-width:36rem;margin:18vh auto;padding:0 1.5rem}\
    h1{font-size:1.6rem;margin:.2rem 0 1rem}.ok{color:#1a8a4a}.failed{color:#d2423a}\
    small{opacity:.65}p{overflow-wrap:anywhere}";

pub(crate) fn render(outcome: &Result<Account>) -> Reply {
    let (status, class, title, detail, next) = match outcome {
        Ok(account) => {
            let detail = format!("Your agents can now get tokens as {}.", account.username);
            (StatusCode::OK, "ok", "Signed in", detail, "You can close this tab.".to_owned())
        }
        Err(error) => (
            StatusCode::BAD_REQUEST,
            "failed",
            "Not signed in",
            error.message.clone(),
            format!("Next: {}", error.hint),
        ),
    };
    let detail = escape_markup(&detail);
    let next = escape_markup(&next);
    let id = outcome.as_ref().err().and_then(|error| error.correlation_id.as_deref());
    let id = id.map(|id| format!("Correlation ID {}", escape_markup(id))).unwrap_or_default();
    let page = format!(
        "<!doctype html><html lang=en><meta charset=utf-8>\
         <meta name=viewport content='width=device-width'><link rel=icon href='data:,'>\
         <title>{title} · entraclaw</title><style>{STYLE}</style>\
         <small>entraclaw</small><h1 class={class}>{title}</h1><p>{detail}</p><p>{next}</p>\
         <small>{id}</small>"
    );
    let mut reply = http::reply(status, "text/html; charset=utf-8", page);
    for (name, value) in [
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
        ),
        // The address holds the code.
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        reply.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    reply
}
