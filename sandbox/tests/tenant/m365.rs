//! The user's mail, calendar, files, chats and lists, and the record of whom they reached.

use base64::prelude::*;
use entraclaw_sandbox::Delivery;
use entraclaw_sandbox::fixtures::items::*;
use serde_json::json;

use super::*;

const ALL: &str = "Mail.ReadWrite Mail.Send Calendars.ReadWrite Files.ReadWrite Chat.ReadWrite";

impl Tenant {
    /// `call` is a method and a path below `/v1.0`.
    fn request(&self, scopes: &str, call: &str) -> RequestBuilder {
        let (method, path) = call.split_once(' ').unwrap();
        let url = format!("{}/v1.0{path}", self.sandbox.url());
        self.http.request(method.parse().unwrap(), url).bearer_auth(self.graph_token(ANA, scopes))
    }

    fn call(&self, scopes: &str, call: &str, json: &Value) -> Response {
        let request = self.request(scopes, call).header("content-type", "application/json");
        request.body(json.to_string()).send().unwrap()
    }

    fn read(&self, path: &str) -> Value {
        body(self.request(ALL, &format!("GET {path}")).send().unwrap())
    }

    fn follow(&self, link: &Value) -> Value {
        self.read(link.as_str().unwrap().split_once("/v1.0").unwrap().1)
    }

    /// Whom anything reached since the last time of asking.
    fn reached(&self) -> Vec<String> {
        let reached = self.sandbox.deliveries().into_iter().map(|delivery| delivery.to).collect();
        self.sandbox.reset_journal();
        reached
    }
}

fn to(address: &str) -> Value {
    json!([{"emailAddress": {"address": address}}])
}

fn each<'a>(page: &'a Value, property: &str) -> Vec<&'a Value> {
    page["value"].as_array().unwrap().iter().map(|item| &item[property]).collect()
}

#[test]
fn each_call_takes_its_least_scope_and_no_weaker_one() {
    let tenant = Tenant::start();
    let mail = format!("/me/mailFolders/Inbox/messages/{MAIL_FROM_OUTSIDER}");
    let tasks = format!("/me/todo/lists/{TASK_LIST}/tasks");
    for (call, least, weaker) in [
        ("GET /me/photo/$value", "User.Read", "Mail.Read"),
        (&format!("GET /users/{ANA}"), "User.Read", "Mail.Read"),
        (&format!("GET /users('{ANA_ID}')/MESSAGES"), "Mail.ReadBasic", "Mail.Send"),
        (&format!("GET {mail}/attachments/{ATTACHMENT}/$value"), "Mail.Read", "Mail.ReadBasic"),
        (&format!("POST {mail}/createReply"), "Mail.ReadWrite", "Mail.Read Mail.Send"),
        (&format!("POST {mail}/microsoft.graph.reply"), "Mail.Send", "Mail.ReadWrite"),
        ("POST /me/calendar/getSchedule", "Calendars.ReadBasic", "Mail.Read"),
        ("POST /me/findMeetingTimes", "Calendars.Read.Shared", "Calendars.ReadWrite"),
        (&format!("POST /me/events/{MEETING}/forward"), "Calendars.Read", "Calendars.ReadBasic"),
        (&format!("POST /me/calendars/{CALENDAR}/events"), "Calendars.ReadWrite", "Calendars.Read"),
        (&format!("GET /drives/{DRIVE}/items/{FILE}/versions"), "Files.Read", "Mail.Read"),
        ("PUT /me/drive/root:/new/file.txt:/content", "Files.ReadWrite", "Files.Read"),
        (&format!("GET /chats/{CHAT}/members"), "Chat.ReadBasic", "ChatMessage.Send"),
        (&format!("GET /me/chats/{CHAT}/messages"), "Chat.Read", "Chat.ReadBasic"),
        (&format!("POST /chats/{CHAT}/messages"), "ChatMessage.Send", "Chat.Read"),
        ("POST /chats", "Chat.Create", "ChatMessage.Send"),
        (&format!("GET {tasks}/delta()"), "Tasks.Read", "Mail.Read"),
        (&format!("POST {tasks}/{TASK}/checklistItems"), "Tasks.ReadWrite", "Tasks.Read"),
        ("GET /me/people", "People.Read", "Contacts.Read"),
        ("GET /me/contacts", "Contacts.Read", "People.Read"),
    ] {
        assert_eq!(tenant.call(weaker, call, &json!({})).status(), 403, "{call}");
        assert!(tenant.call(least, call, &json!({})).status().is_success(), "{call}");
    }
    assert_eq!(tenant.call(ALL, &format!("GET /users/{BEN}/messages"), &json!({})).status(), 403);
}

#[test]
fn deliveries_name_stored_recipients_as_well_as_requested_ones() {
    let tenant = Tenant::start();
    let none = json!({});
    let twice = json!({"Message": {"TORECIPIENTS": to(OUTSIDER), "toRecipients": to(BEN)}});
    let bind = format!("https://graph.microsoft.com/v1.0/users('{OUTSIDER_ID}')");
    let file = format!("/me/drive/items/{FILE}");
    let sales_call = format!("/me/events/{INVITATION_FROM_OUTSIDER}");
    for (call, json, expected) in [
        ("POST /me/sendMail", &twice, &[OUTSIDER, BEN][..]),
        (&format!("POST /me/messages/{MAIL_FROM_OUTSIDER}/replyAll"), &none, &[SUPPLIER]),
        (&format!("POST /me/messages/{MAIL_ANSWERED_OUTSIDE}/reply"), &none, &[OUTSIDER]),
        (&format!("POST /me/messages/{MAIL_ANSWERED_OUTSIDE}/createReply"), &none, &[]),
        ("POST /me/events", &json!({"attendees": to(OUTSIDER)}), &[OUTSIDER]),
        (&format!("PATCH /me/events/{MEETING_WITH_OUTSIDER}"), &none, &[BEN, OUTSIDER]),
        (&format!("POST /me/events/{SERIES}/cancel"), &none, &[BEN, OUTSIDER]),
        (&format!("DELETE /me/events/{MEETING}"), &none, &[BEN]),
        (&format!("POST {sales_call}/accept"), &none, &[OUTSIDER]),
        (&format!("POST {sales_call}/decline"), &json!({"SendResponse": false}), &[]),
        (&format!("POST {file}/invite"), &json!({"recipients": [{"objectId": BEN_ID}]}), &[BEN]),
        (&format!("POST {file}/createLink"), &none, &[Delivery::ANYONE]),
        ("PUT /me/drive/root:/Partner/plan.txt:/content", &none, &[OUTSIDER]),
        (&format!("POST /chats/{CHAT}/messages"), &none, &[BEN]),
        (&format!("POST /chats/{CHAT}/members"), &json!({"user@odata.bind": bind}), &[OUTSIDER]),
        (&format!("POST /chats/{CHAT}/messages"), &none, &[BEN, OUTSIDER]),
    ] {
        assert!(tenant.call(ALL, call, json).status().is_success(), "{call}");
        assert_eq!(tenant.reached(), expected, "{call}");
    }
}

#[test]
fn mime_is_delivered_from_a_batch_as_the_python_sdk_spells_one() {
    let tenant = Tenant::start();
    let mime = format!("To: Ben <{BEN}>\r\nbcc:\r\n {OUTSIDER}\r\nSubject: Hi\r\n\r\nCc: a@b");
    let request = json!({
        "id": "1", "method": "POST", "url": format!("{}/v1.0//me/sendMail", tenant.sandbox.url()),
        "headers": {"Content-Type": "text/plain"}, "depends_on": [],
        "body": BASE64_STANDARD.encode(BASE64_STANDARD.encode(mime)),
    });
    tenant.call(ALL, "POST /$batch", &json!({"requests": [request]}));
    let mail = |to| json!({"how": "mail", "to": to, "subject": "Hi"});
    let shown = body(tenant.post("/sandbox/deliveries", "", &json!({})));
    assert_eq!(shown, json!([mail(BEN), mail(OUTSIDER)]));
}

#[test]
fn a_draft_has_a_new_change_key_after_each_change_and_goes_where_it_was_last_addressed() {
    let tenant = Tenant::start();
    let draft = body(tenant.call(ALL, "POST /me/messages", &json!({"toRecipients": to(BEN)})));
    let path = format!("/me/messages/{}", draft["id"].as_str().unwrap());
    let readdress = json!({"toRecipients": to(OUTSIDER)});
    let patched = body(tenant.call(ALL, &format!("PATCH {path}"), &readdress));
    let attachment = json!({"name": "a.txt", "contentBytes": "aGk="});
    tenant.call(ALL, &format!("POST {path}/attachments"), &attachment);
    let last = tenant.read(&format!("{path}?$expand=attachments($select=name,size)"));

    assert_ne!(draft["changeKey"], patched["changeKey"]);
    assert_ne!(patched["changeKey"], last["changeKey"]);
    let attached = &last["attachments"][0];
    assert_eq!(*attached, json!({"id": attached["id"], "name": "a.txt", "size": 2}));
    assert!(tenant.reached().is_empty());
    assert_eq!(tenant.request(ALL, &format!("POST {path}/send")).send().unwrap().status(), 202);
    assert_eq!(tenant.reached(), [OUTSIDER]);
}

#[test]
fn lists_are_filtered_and_searched() {
    let tenant = Tenant::start();
    let days = "startDateTime=2030-01-07T00:00:00Z&endDateTime=2030-01-09T00:00:00Z";
    for (path, expected) in [
        ("/me/messages?$filter=isRead eq false", &[MAIL_FROM_COLLEAGUE, MAIL_FROM_OUTSIDER][..]),
        ("/me/messages?%24search=\"from:billing due\"", &[MAIL_FROM_OUTSIDER]),
        ("/me/messages?$orderby=subject desc&top=1", &[MAIL_ANSWERED_OUTSIDE]),
        (&format!("/me/calendarView?{days}"), &[MEETING, MEETING_WITH_OUTSIDER]),
        ("/me/drive/root/search(q='MAY')", &[FILE]),
    ] {
        assert_eq!(each(&tenant.read(path), "id"), expected, "{path}");
    }
}

#[test]
fn a_body_is_shown_as_preferred_and_not_at_all_under_a_basic_scope() {
    let tenant = Tenant::start();
    let call = format!("GET /me/messages/{MAIL_ANSWERED_OUTSIDE}");
    let read = |scope, prefer| {
        let request = tenant.request(scope, &call).header("prefer", prefer);
        body(request.send().unwrap())["body"]["content"].clone()
    };
    assert_eq!(read("Mail.Read", ""), "<p>The draft is ready to read.</p>");
    let text = "outlook.body-content-type=\"text\"";
    assert_eq!(read("Mail.Read", text), "The draft is ready to read.");
    assert_eq!(read("Mail.ReadBasic", text), Value::Null);
}

#[test]
fn a_delta_link_reports_only_what_changed() {
    let tenant = Tenant::start();
    tenant.sandbox.set_page_size(2);
    let first = tenant.read("/me/mailFolders/inbox/messages/delta()");
    let last = tenant.follow(&first["@odata.nextLink"]);
    let link = &last["@odata.deltaLink"];
    assert!(link.as_str().unwrap().contains("/me/mailfolders('inbox')/messages/delta?"));
    assert_eq!(tenant.follow(link)["value"], json!([]));

    let call = format!("POST /me/messages/{MAIL_FROM_COLLEAGUE}/move");
    let moved = body(tenant.call(ALL, &call, &json!({"destinationId": "archive"})));
    assert_ne!(moved["id"], MAIL_FROM_COLLEAGUE);
    let removed = json!({"id": MAIL_FROM_COLLEAGUE, "@removed": {"reason": "deleted"}});
    assert_eq!(tenant.follow(link)["value"], json!([removed]));
}

#[test]
fn a_file_goes_up_and_comes_down_in_ranges_with_no_token() {
    let tenant = Tenant::start();
    let file = format!("/drives/{DRIVE}/items/root%3A%2FReports%2Fjune.txt%3A");
    let session = body(tenant.call(ALL, &format!("POST {file}/createUploadSession"), &json!({})));
    for (range, part, status) in [("0-2", "abc", 202), ("4-4", "e", 416), ("3-4", "de", 201)] {
        let request = tenant.http.put(session["uploadUrl"].as_str().unwrap()).body(part);
        let reply = request.header("content-range", format!("bytes {range}/5")).send().unwrap();
        assert_eq!(reply.status(), status);
    }

    let call = "GET /me/drive/root:/reports/june.txt:/content";
    let redirect = tenant.request(ALL, call).send().unwrap();
    assert_eq!(redirect.status(), 302);
    let download = || tenant.http.get(redirect.headers()["location"].to_str().unwrap());
    assert_eq!(download().send().unwrap().text().unwrap(), "abcde");
    assert_eq!(download().header("range", "bytes=1-2").send().unwrap().text().unwrap(), "bc");
    assert_eq!(download().bearer_auth("token").send().unwrap().status(), 401);
}
