//! A server's list loses the tools that the agent may not call and no others, as JSON or as an event.
//! A tool with two names goes too, since hosts differ on which counts.

use entraclaw_fuzz::Json;
use entraclaw_rules::{EventFilter, hide_tools};
use serde_json::Value;

use crate::requests::{is_allowed, tools};

pub(crate) fn check(body: &[u8]) {
    let hidden = hide_tools(body, &tools()).map_or(body.into(), String::into_bytes);
    let as_it_comes = hide_in_events(body);
    assert_eq!(hide_in_events(&as_it_comes), as_it_comes);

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
    let event = hide_in_events(&[&event.concat(), &b"\r\n"[..]].concat());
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

fn hide_in_events(stream: &[u8]) -> Vec<u8> {
    EventFilter::new(tools()).feed(stream).unwrap()
}
