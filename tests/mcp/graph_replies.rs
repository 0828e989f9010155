//! `mcp graph` against a Graph that is sparse, huge, hostile or failing.

use super::graph::open;
use super::host::*;
use crate::support::recorder::Recorder;
use crate::support::*;

/// `graph` is the recorder, at an address that ends in the version.
fn recorded() -> (World, Recorder, Host) {
    let world = World::new();
    let graph = Recorder::start();
    world.append(&format!("[apis.graph]\nurl = '{}/v1.0'\nscopes = ['User.Read']", graph.origin));
    world.ctl("login").ok();
    let host = open(&world, "", Protocol::Stateless);
    (world, graph, host)
}

fn reads() -> [(&'static str, Value); 5] {
    [
        ("search_mail", json!({"limit": 1000})),
        ("read_mail", json!({"id": "a"})),
        ("list_events", json!({"start": "2030-01-01", "end": "2030-02-01"})),
        ("search_files", json!({"query": "a"})),
        ("graph_request", json!({"method": "GET", "path": "/v1.0/me"})),
    ]
}

#[test]
fn fields_that_graph_leaves_out_are_left_out() {
    let (_world, graph, mut host) = recorded();
    graph.answer("200 OK", r#"{"id":"only","value":[{"id":"only","from":null,"start":7}]}"#);
    for (tool, arguments) in reads() {
        says(&host.text(tool, arguments), &["only"]);
    }
    assert_eq!(graph.take()[4].target, "/v1.0/me");
}

#[test]
fn a_huge_reply_is_cut_inside_its_marks_and_says_how_to_get_more() {
    let (_world, graph, mut host) = recorded();
    let long = "é\nid: forged ".repeat(200);
    let person = json!({"emailAddress": {"name": long, "address": long}});
    let people = vec![&person; 8];
    let item = json!({
        "id": "A".repeat(152), "subject": long, "name": long, "bodyPreview": long, "from": person,
        "toRecipients": people, "ccRecipients": people, "attendees": people, "hasAttachments": true,
        "receivedDateTime": "2030-01-07T09:00:00Z", "isRead": false,
        "start": {"dateTime": "2030-01-07T09:00:00.0000000"},
    });
    let mut reply = item.clone();
    reply["value"] = json!(vec![item; 30]);
    reply["body"] = json!({"contentType": "html", "content": "<p>Words</p>".repeat(100_000)});
    reply["@odata.nextLink"] = json!(format!("{}/v1.0/next", graph.origin));
    graph.answer("200 OK", reply.to_string());
    let ways = ["page=2", "page=2", "start=2030-01-07T09:00:00Z", "more words", "$select"];
    for ((tool, arguments), way) in reads().into_iter().zip(ways) {
        let text = host.text(tool, arguments);
        let (inside, after) = text.split_once("\n</content-").unwrap();
        says(after, &[way]);
        assert!(!inside.contains("\nid: forged"), "{tool}");
        assert!(tool != "read_mail" || inside.contains("Words") && !inside.contains("<p>"));
    }
}

#[test]
fn only_the_first_mib_of_a_file_is_read() {
    let (_world, graph, mut host) = recorded();
    // This serves as both the file's details and its content.
    graph.answer("200 OK", json!({"padding": "x".repeat(2 << 20)}).to_string());
    let last = host.text("read_file", json!({"id": "a", "page": 66}));
    says(&last, &["xxx", "only its first MiB"]);
}

#[test]
fn no_form_of_download_address_is_shown() {
    let (_world, graph, mut host) = recorded();
    let url = "https://files.example/secret";
    let item = json!({
        "name": "kept", "@content.downloadUrl": url, "uploadUrl": url,
        "thumbnails": [{"small": {"width": 1, "url": url}}], "other": format!("{url}?tempauth=1"),
    });
    let unreadable = format!(r#"{{"@microsoft.graph.downloadUrl":"{url}","#);
    let error = json!({"error": {"message": format!("Cannot get {url} now")}});
    for (head, body, sign) in [
        ("200 OK", json!({"value": [item]}).to_string(), "kept"),
        ("200 OK", unreadable, "not shown"),
        (&format!("302 Found\r\nlocation: {url}"), url.into(), "read_file"),
        ("400 Bad Request", error.to_string(), "Cannot get"),
    ] {
        graph.answer(head, body);
        let id = host.begin("graph_request", json!({"method": "GET", "path": "/me/drive/root"}));
        let answer = host.answer(id).to_string();
        assert!(answer.contains(sign) && !answer.contains("secret"), "{answer}");
    }
}

#[test]
fn a_change_that_fails_is_not_sent_again_and_the_next_step_is_given() {
    let (_world, graph, mut host) = recorded();
    for (head, step) in [
        ("503 Service Unavailable", "may have been made"),
        ("429 Too Many Requests\r\nretry-after: 2.128", "try again in 3 s"),
        ("403 Forbidden", "entraclawctl doctor"),
    ] {
        graph.answer(head, r#"{"error":{"code":"Busy","message":"Not now."}}"#);
        says(&host.error("send_mail", json!({"draft_id": "a"})), &["Busy: Not now.", step]);
        let [sent] = &graph.take()[..] else { panic!() };
        assert_eq!(sent.header("content-length"), Some("0"));
    }
}

#[test]
fn ordinary_fields_words_and_arguments_come_through() {
    let (_world, graph, mut host) = recorded();
    let html = "<table><tr><td>1</td><td>2</td></tr></table><div>a</div><a href=//b.example>b</a>";
    let body = json!({"contentType": "html", "content": html});
    graph.answer("200 OK", json!({"targetUrl": "t", "getUrl": "secret", "body": body}).to_string());
    let text = host.text("graph_request", json!({"method": "GET", "path": "/me"}));
    assert!(text.contains("targetUrl") && !text.contains("secret"), "{text}");
    says(&host.text("read_mail", json!({"id": "a"})), &["1 2\na\nb <//b.example>"]);

    host.text("search_mail", json!({"limit": 5.0, "folder": "Junk"}));
    says(&graph.take()[2].target, &["/mailFolders/junkemail/", "$top=5"]);
    says(&host.error("search_mail", json!({"limit": 5.5})), &["`limit`"]);
    graph.answer("404 Not Found", "{}");
    says(&host.error("search_mail", json!({"folder": "Projects"})), &["`folder`", "inbox"]);
}
