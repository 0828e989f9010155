//! The arguments that tools want repeated in headers, by `x-mcp-header`. No I/O.

use std::collections::HashMap;

use hyper::header::{HeaderMap, HeaderName};
use serde_json::Value;
use serde_json::value::RawValue;

use super::headers::encode;
use super::message::{Message, find};

const MARK: &str = "x-mcp-header";

/// For each header, the keys that lead to its argument.
type Marks = HashMap<HeaderName, Vec<String>>;

#[derive(Default)]
pub(super) struct Tools(HashMap<String, Marks>);

impl Tools {
    /// Learns from an answer to `tools/list`. The specification has a client take out each tool
    /// whose marks are not valid, which a host on stdio will not do. Returns why, for each.
    pub(super) fn learn(&mut self, answer: &mut Message) -> Vec<String> {
        let Some(list) = answer.raw(&["result", "tools"]).map(RawValue::get) else {
            return Vec::new();
        };
        let mut kept = Vec::new();
        let mut dropped = Vec::new();
        for tool in serde_json::from_str::<Vec<&RawValue>>(list).unwrap_or_default() {
            let part = |key| serde_json::from_str::<Value>(find(tool.get(), &[key])?.get()).ok();
            let name = part("name").unwrap_or_default();
            let mut marks = Marks::new();
            match collect(&part("inputSchema").unwrap_or_default(), Some(&[]), &mut marks) {
                Ok(()) => {
                    self.0.insert(name.as_str().unwrap_or_default().into(), marks);
                    kept.push(tool.get());
                }
                Err(why) => dropped.push(format!("the tool {name} is left out: an {MARK} {why}")),
            }
        }
        if !dropped.is_empty() {
            let start = list.as_ptr().addr() - answer.text.as_ptr().addr();
            let range = start..start + list.len();
            answer.text.replace_range(range, &format!("[{}]", kept.join(",")));
        }
        dropped
    }

    /// The `Mcp-Param-*` headers of a `tools/call`.
    pub(super) fn headers(&self, call: &Message) -> HeaderMap {
        let marks = call.get::<String>(&["params", "name"]).and_then(|name| self.0.get(&name));
        let header = |(name, path): (&HeaderName, &Vec<String>)| {
            let argument = find(call.raw(&["params", "arguments"])?.get(), path)?;
            let text = match serde_json::from_str(argument.get()).ok()? {
                Value::String(text) => text,
                Value::Bool(flag) => flag.to_string(),
                // `42.0` is an integer too, and goes as `42`.
                Value::Number(number) if number.is_f64() => number.as_f64()?.to_string(),
                Value::Number(number) => number.to_string(),
                _ => return None,
            };
            Some((name.clone(), encode(&text)))
        };
        marks.into_iter().flatten().filter_map(header).collect()
    }
}

/// `path` is the way to `schema`, if that is by `properties` alone.
fn collect(schema: &Value, path: Option<&[String]>, marks: &mut Marks) -> Result<(), &'static str> {
    if let Some(schemas) = schema.as_array() {
        return schemas.iter().try_for_each(|schema| collect(schema, None, marks));
    }
    for (keyword, value) in schema.as_object().into_iter().flatten() {
        match keyword.as_str() {
            MARK => {
                let path = path.filter(|path| !path.is_empty()).ok_or("is not on a property")?;
                if matches!(schema["type"].as_str(), Some("number" | "object" | "array" | "null")) {
                    return Err("is not on a string, an integer or a boolean");
                }
                let name = value.as_str().filter(|name| !name.is_empty());
                let name = name.and_then(|name| format!("mcp-param-{name}").parse().ok());
                if marks.insert(name.ok_or("is no header's name")?, path.to_vec()).is_some() {
                    return Err("is used twice");
                }
            }
            "properties" | "patternProperties" | "dependentSchemas" | "$defs" | "definitions" => {
                for (name, inner) in value.as_object().into_iter().flatten() {
                    let path = path.filter(|_| keyword == "properties");
                    let path = path.map(|path| [path, std::slice::from_ref(name)].concat());
                    collect(inner, path.as_deref(), marks)?;
                }
            }
            // These hold data, not schemas.
            "const" | "default" | "enum" | "examples" => {}
            _ => collect(value, None, marks)?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn message(value: &Value) -> Message {
        Message::parse(value.to_string().as_bytes()).unwrap().remove(0)
    }

    fn listing(properties: &[Value]) -> Message {
        let tool = |each| json!({ "name": "t", "inputSchema": { "properties": each } });
        let tools: Vec<_> = properties.iter().map(tool).collect();
        message(&json!({ "id": 1, "result": { "tools": tools, "ttlMs": 5 } }))
    }

    #[test]
    fn marked_arguments_become_headers_unless_they_are_absent_or_null() {
        let mut tools = Tools::default();
        tools.learn(&mut listing(&[json!({
            "a": { MARK: "A" }, "b": { MARK: "B" }, "c": { MARK: "C" }, "d": { MARK: "D" },
            "in": { "properties": { "e": { MARK: "E" } } },
        })]));
        let arguments = json!({ "a": 42.0, "b": false, "c": null, "in": { "e": "é" } });
        let params = json!({ "name": "t", "arguments": arguments });
        let headers = tools.headers(&message(&json!({ "method": "tools/call", "params": params })));
        let seen = ["a", "b", "e"].map(|name| &headers[format!("mcp-param-{name}")]);
        assert_eq!(seen, ["42", "false", "=?base64?w6k=?="]);
        assert_eq!(headers.len(), 3);
    }

    #[test]
    fn only_tools_with_marks_that_are_not_valid_are_taken_out() {
        let good = json!({ MARK: { "type": "string", "default": { MARK: "" } } });
        let mut answer = listing(&[
            json!({ "a": { MARK: "" } }),
            json!({ "a": { MARK: "A\r\nB" } }),
            good.clone(),
            json!({ "a": { MARK: "A" }, "b": { MARK: "a" } }),
            json!({ "a": { MARK: "A", "type": "number" } }),
            json!({ "a": { "items": { MARK: "A" } } }),
            json!({ "a": { "anyOf": [{ "properties": { "b": { MARK: "B" } } }] } }),
        ]);
        assert_eq!(Tools::default().learn(&mut answer).len(), 6);
        assert_eq!(answer.text, listing(&[good]).text);
    }
}
