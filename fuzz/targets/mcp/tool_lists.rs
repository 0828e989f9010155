//! A server's list loses the tools that the agent may not call and no others, as JSON or as an event.
//! A tool with two names goes too, since hosts differ on which counts.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use entraclaw_common::http;
use entraclaw_fuzz::Json;
use http_body_util::BodyExt;
use hyper::Response;
use serde_json::Value;

use crate::judging::calls::tool_list::hide_tools;
use crate::requests::{is_allowed, tools};

pub(crate) fn check(body: &[u8]) {
    let hidden = hide("application/json", body);
    let as_it_comes = hide("text/event-stream", body);
    assert_eq!(hide("text/event-stream", &as_it_comes), as_it_comes);

    // The two readers differ on the keys that serde_json reserves.
    let (Some(before), Ok(_)) = (Json::parse(body), serde_json::from_slice::<Value>(body)) else {
        return;
    };
    let after: Value = serde_json::from_slice(&hidden).unwrap();
    let mut expected = sole_names(&before);
    expected.retain(|tool| is_allowed(tool) || *tool == "send");
    assert_eq!(names(&after), expected);

    let lines = body.split(|byte| b"\r\n".contains(byte));
    let event: Vec<_> = lines.map(|line| [b"data:", line, b"\r\n"].concat()).collect();
    let event = hide("text/event-stream", &[&event.concat(), &b"\r\n"[..]].concat());
    let data: Vec<_> = str::from_utf8(&event).unwrap().split("\ndata: ").collect();
    let data = data.join("\n");
    assert_eq!(serde_json::from_str::<Value>(data.strip_prefix("data: ").unwrap()).unwrap(), after);
}

fn names(body: &Value) -> Vec<&str> {
    let messages = body.as_array().map_or(std::slice::from_ref(body), Vec::as_slice);
    let lists = messages.iter().filter_map(|message| message["result"]["tools"].as_array());
    lists.flatten().filter_map(|tool| tool["name"].as_str()).collect()
}

fn sole_names(body: &Json) -> Vec<&str> {
    let lists = body.items().iter().filter_map(|message| {
        match values(values(message, "result").pop()?, "tools").pop()? {
            Json::List(tools) => Some(tools),
            _ => None,
        }
    });
    let sole = |tool| if let [name] = values(tool, "name")[..] { name.text() } else { None };
    lists.flatten().filter_map(sole).collect()
}

fn values<'a>(object: &'a Json, key: &str) -> Vec<&'a Json> {
    object.members().iter().filter(|(name, _)| name == key).map(|(_, value)| value).collect()
}

fn hide(content_type: &str, body: &[u8]) -> Vec<u8> {
    let reply = Response::builder().header("content-type", content_type);
    let reply = reply.body(http::full(body.to_vec())).unwrap();
    let hidden = pin!(async { hide_tools(reply, &tools()).await.unwrap().collect().await });
    match hidden.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(body) => body.unwrap().to_bytes().into(),
        Poll::Pending => unreachable!("the whole body is at hand"),
    }
}
