//! Rules by MCP tool.

use super::rig::*;
use crate::support::*;

fn message(method: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method })
}

#[test]
fn a_session_and_allowed_tools_pass_and_all_else_needs_naming() {
    let rig = Rig::new(&format!("{TOOLS}\nallow_mcp_methods = ['prompts/*']"));
    let reply = json!({ "jsonrpc": "2.0", "id": 1, "result": {} });
    let session = [
        "initialize",
        "subscriptions/listen",
        "notifications/initialized",
        "resources/list",
        "prompts/get",
    ];
    for body in session.map(message).into_iter().chain([reply, tool_call(1, "search_mail")]) {
        rig.post("", body).json();
    }
    rig.get("/").json();
    rig.send("DELETE", "", &[], "").json();
    assert_eq!(rig.api.take().len(), 9);

    says(
        &rig.post("", tool_call(1, "delete")).error(403, "denied")["hint"],
        &["entraclawctl agent allow triage --api rec --allow delete"],
    );
    says(
        &rig.post("", message("resources/read")).error(403, "denied"),
        &["--allow resources/read"],
    );
    says(&rig.post("", message("own/method")).error(403, "denied"), &["allow_mcp_methods"]);
    for reply in [
        rig.post("/other", tool_call(1, "fetch")),
        rig.post("?tool=delete", tool_call(1, "fetch")),
        rig.post("", json!([tool_call(1, "fetch"), tool_call(2, "delete")])),
        rig.send("PUT", "", &[JSON], tool_call(1, "fetch")),
        rig.send("GET", "", &[JSON], tool_call(1, "delete")),
        rig.send("POST", "", &[JSON, "Mcp-Name: fetch"], tool_call(1, "delete")),
        rig.send("POST", "", &[JSON, "Mcp-Name: delete"], tool_call(1, "fetch")),
    ] {
        reply.error(403, "denied");
    }
    assert!(rig.api.take().is_empty());
    says(
        &json!(rig.world.audit("--agent triage")),
        &["POST rec delete", "POST rec 200 (search_*)"],
    );
}

#[test]
fn a_list_hides_the_tools_that_would_be_denied() {
    let rig = Rig::new(TOOLS);
    let list = |names: &[&str]| {
        let tools: Vec<_> = names.iter().map(|name| json!({ "name": name })).collect();
        json!({ "jsonrpc": "2.0", "id": 1, "result": { "tools": tools, "nextCursor": "2" } })
    };
    let all = list(&["fetch", "delete", "send"]);
    let shown = list(&["fetch", "send"]);
    rig.api.answer("200 OK\r\ncontent-type: application/json", all.to_string());
    let reply = rig.send("POST", "", &[JSON, "Accept-Encoding: gzip"], message("tools/list"));
    assert_eq!((reply.json(), rig.api.take()[0].header("accept-encoding")), (shown.clone(), None));
    rig.api.answer(
        "200 OK\r\ncontent-type: text/event-stream",
        format!("id: 7\r\ndata: {all}\r\n\r\n"),
    );
    assert_eq!(rig.post("", message("tools/list")).body, format!("id: 7\ndata: {shown}\n\n"));
}

#[test]
fn json_in_a_string_is_not_taken_for_the_body() {
    let rig = Rig::new(TOOLS);
    let wrapped = json!({ "$serde_json::private::RawValue": tool_call(1, "fetch").to_string() });
    rig.post("", wrapped).error(403, "denied");
}

#[test]
fn a_header_must_name_the_bodys_tool_however_the_method_is_spelled() {
    let rig = Rig::new(TOOLS);
    let body = tool_call(1, "fetch").to_string().replace("tools/call", "Tools/Call");
    rig.send("POST", "", &[JSON, "Mcp-Name: delete"], body).error(403, "denied");
    rig.send("GET", "", &["Mcp-Method: tools/call", "Mcp-Name: delete"], "").error(403, "denied");
}

#[test]
fn the_log_level_and_a_known_task_need_no_rule_and_the_list_of_tasks_does() {
    let rig = Rig::new(TOOLS);
    for method in ["logging/setLevel", "tasks/get", "tasks/result", "tasks/update", "tasks/cancel"]
    {
        rig.post("", message(method)).json();
    }
    says(&rig.post("", message("tasks/list")).error(403, "denied"), &["--allow tasks/list"]);
    assert_eq!(rig.api.take().len(), 5);
}
