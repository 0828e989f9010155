//! Graph's mailbox.

use base64::prelude::*;
use serde_json::json;

use super::*;

const MESSAGES: &str = "/v1.0/me/messages";
const SEND: &str = "/v1.0/me/sendMail";

fn mail_to(address: &str) -> Value {
    json!({"message": {
        "subject": "Re: Lunch", "body": {"contentType": "Text", "content": "Yes."},
        "toRecipients": [{"emailAddress": {"address": address}}],
    }})
}

fn delete(tenant: &Tenant, id: &str, token: &str) -> u16 {
    let request = tenant.http.delete(format!("{}{MESSAGES}/{id}", tenant.sandbox.url()));
    request.bearer_auth(token).send().unwrap().status().as_u16()
}

#[test]
fn next_links_lead_through_the_whole_inbox() {
    let tenant = Tenant::start();
    let signed_in = tenant.sign_in(CLIENT_ID, ANA, "Mail.Read");
    let first = body(tenant.get(&format!("{MESSAGES}?$top=2&$select=id"), access(&signed_in)));
    let next = first["@odata.nextLink"].as_str().unwrap().strip_prefix(tenant.sandbox.url());
    let last = body(tenant.get(next.unwrap(), access(&signed_in)));

    let inbox = tenant.sandbox.mailbox(ANA).inbox;
    assert_eq!(first["value"], json!([{"id": inbox[0].id}, {"id": inbox[1].id}]));
    assert_eq!(last, json!({"value": [{"id": inbox[2].id}]}));
}

#[test]
fn each_route_needs_its_own_scope() {
    let tenant = Tenant::start();
    let id = tenant.sandbox.mailbox(ANA).inbox[0].id.clone();
    for (scope, expected) in [
        ("User.Read", [403, 403, 403, 403]),
        ("Mail.Read", [200, 200, 403, 403]),
        ("Mail.Send", [403, 403, 202, 403]),
        ("Mail.ReadWrite", [200, 200, 403, 204]),
    ] {
        let token = tenant.graph_token(ANA, scope);
        let statuses = [
            tenant.get(MESSAGES, &token).status().as_u16(),
            tenant.get(&format!("{MESSAGES}/{id}"), &token).status().as_u16(),
            tenant.post(SEND, &token, &mail_to(BEN)).status().as_u16(),
            delete(&tenant, &id, &token),
        ];
        assert_eq!(statuses, expected, "{scope}");
    }
    let mailbox = tenant.sandbox.mailbox(ANA);
    assert!(mailbox.inbox.len() == 2 && mailbox.inbox.iter().all(|message| message.id != id));
    let [sent] = &mailbox.sent[..] else { panic!("{mailbox:?}") };
    assert_eq!(
        [&sent.from, &sent.to[0], &sent.subject, &sent.body],
        [ANA, BEN, "Re: Lunch", "Yes."]
    );
}

#[test]
fn a_mailbox_opens_only_to_its_user_at_home() {
    let tenant = Tenant::start();
    let before = tenant.sandbox.mailbox(ANA);
    let path = format!("/v1.0/ME/Messages/{}", before.inbox[0].id);
    let get = |spec| tenant.get(&path, &tenant.sandbox.mint(spec));
    assert_eq!(body(get(TokenSpec::user(ANA, GRAPH)))["body"]["content"], before.inbox[0].body);
    assert_eq!(get(TokenSpec::user(BEN, GRAPH)).status(), 404);
    assert_eq!(get(TokenSpec::user(ANA, GRAPH).tenant(GUEST_TENANT_ID)).status(), 404);
    assert_eq!(get(TokenSpec::app(WEB_ID, GRAPH)).status(), 400);
    assert_eq!(
        delete(&tenant, &before.inbox[0].id, &tenant.graph_token(BEN, "Mail.ReadWrite")),
        404
    );
    assert_eq!(tenant.sandbox.mailbox(ANA), before);
}

#[test]
fn a_mail_needs_a_recipient() {
    let tenant = Tenant::start();
    let token = tenant.graph_token(ANA, "Mail.Send");
    for wrong in [json!([]), json!({}), json!({"message": {"subject": "x"}}), mail_to("ben")] {
        assert_eq!(tenant.post(SEND, &token, &wrong).status(), 400, "{wrong}");
    }
    assert!(tenant.sandbox.mailbox(ANA).sent.is_empty());
}

#[test]
fn a_batch_changes_the_mailbox_as_its_requests_would() {
    let tenant = Tenant::start();
    let url = format!("me/messages/{}", tenant.sandbox.mailbox(ANA).inbox[0].id);
    let send = "/me/sendMail";
    let headers = json!({"Content-Type": "application/json"});
    let encoded = BASE64_URL_SAFE.encode(mail_to(ANA).to_string());
    let batch = json!({"requests": [
        {"id": "1", "method": "DELETE", "url": url},
        {"id": "2", "method": "POST", "url": send, "headers": headers, "body": mail_to(BEN)},
        {"id": "3", "method": "POST", "url": send, "headers": headers, "body": encoded},
    ]});
    let token = tenant.graph_token(ANA, "Mail.ReadWrite Mail.Send");
    assert_eq!(tenant.post("/v1.0/$batch", &token, &batch).status(), 200);
    let statuses = tenant.sandbox.graph_writes().into_iter().map(|write| write.status);
    assert_eq!(Vec::from_iter(statuses), [204, 202, 202]);

    let shown = body(tenant.post("/sandbox/mailbox", "", &json!({"user": ANA})));
    assert_eq!(shown["inbox"].as_array().unwrap().len(), 2);
    assert_eq!([&shown["sent"][0]["to"][0], &shown["sent"][1]["to"][0]], [BEN, ANA]);
}
