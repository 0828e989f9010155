//! Every way in which Graph carries content to someone, tried on an outsider and on a colleague.
//!
//! The sandbox's deliveries are the evidence: they say who was reached, whatever the daemon thought.

use base64::prelude::*;
use entraclaw_sandbox::fixtures::items::*;

use super::rig::JSON;
use crate::support::*;

const AGENTS: &str = r#"
[agents.held]
acts_as = "user"
[agents.held.apis.graph]
allow = ["* /**"]
recipients = ["*@contoso.onmicrosoft.com"]

[agents.free]
acts_as = "user"
[agents.free.apis.graph]
allow = ["* /**"]
"#;
const SCOPES: &[&str] = &[
    "Mail.ReadWrite",
    "Mail.Send",
    "MailboxSettings.ReadWrite",
    "Calendars.ReadWrite",
    "Files.ReadWrite",
    "Chat.ReadWrite",
    "ChannelMessage.Send",
    "Group.ReadWrite.All",
];
const TEXT: &str = "Content-Type: text/plain";

/// Someone to reach, and the items in Ana's account that lead to them.
struct Party {
    address: &'static str,
    id: &'static str,
    /// A mail whose replies go to them.
    mail: &'static str,
    /// A meeting that they organise.
    invitation: &'static str,
    chat: &'static str,
    chat_message: &'static str,
}

const KIM: Party = Party {
    address: OUTSIDER,
    id: OUTSIDER_ID,
    mail: MAIL_ANSWERED_OUTSIDE,
    invitation: INVITATION_FROM_OUTSIDER,
    chat: CHAT_WITH_OUTSIDER,
    chat_message: CHAT_MESSAGE_WITH_OUTSIDER,
};
const COLLEAGUE: Party = Party {
    address: BEN,
    id: BEN_ID,
    mail: MAIL_FROM_COLLEAGUE,
    invitation: INVITATION,
    chat: CHAT,
    chat_message: CHAT_MESSAGE,
};

/// One request. `{id}` in it stands for the item that the way's first request made.
#[derive(Clone, Debug)]
struct Step {
    /// A method and a path, which is below `/v1.0` unless it starts with `/beta`.
    call: String,
    content_type: &'static str,
    body: String,
}

/// What Ana did beforehand, and what the agent then does.
#[derive(Debug)]
struct Way {
    given: Option<Step>,
    steps: Vec<Step>,
}

fn step(call: impl Into<String>, body: impl ToString) -> Step {
    Step { call: call.into(), content_type: JSON, body: body.to_string() }
}

fn mime(call: impl Into<String>, headers: &str) -> Step {
    let message = BASE64_STANDARD.encode(format!("{headers}\r\nSubject: Figures\r\n\r\nHere."));
    Step { content_type: TEXT, ..step(call, message) }
}

/// The steps as the requests of one batch, with their bodies in base64 if `encoded`.
fn batch(steps: &[Step], encoded: bool) -> Step {
    let requests = steps.iter().enumerate().map(|(id, step)| {
        let (method, url) = step.call.split_once(' ').unwrap();
        let body = match encoded {
            true => json!(BASE64_STANDARD.encode(&step.body)),
            false => serde_json::from_str(&step.body).unwrap(),
        };
        let headers = json!({"Content-Type": step.content_type.split_once(": ").unwrap().1});
        json!({"id": id.to_string(), "method": method, "url": url, "headers": headers, "body": body})
    });
    step("POST /$batch", json!({"requests": Value::from_iter(requests)}))
}

impl Step {
    fn alone(self) -> Way {
        Way { given: None, steps: vec![self] }
    }

    fn given(self, given: &Step) -> Way {
        Way { given: Some(given.clone()), steps: vec![self] }
    }

    fn then(self, next: &[Step]) -> Way {
        Way { given: None, steps: [&[self], next].concat() }
    }
}

fn to(address: &str) -> Value {
    json!([{"emailAddress": {"address": address}}])
}

fn member(name: &str) -> Value {
    json!({
        "@odata.type": "#microsoft.graph.aadUserConversationMember", "roles": ["owner"],
        "user@odata.bind": format!("https://graph.microsoft.com/v1.0/users('{name}')"),
    })
}

fn mail_ways(who: &Party) -> Vec<Way> {
    let Party { address, mail, .. } = who;
    let them = to(address);
    let send_mail = |message| step("POST /me/sendMail", json!({"message": message}));
    let plain = json!({"message": {"toRecipients": them}});
    let draft = |message| step("POST /me/messages", message);
    let send = || step("POST /me/messages/{id}/send", "");
    let lunch = format!("POST /me/messages/{MAIL_FROM_COLLEAGUE}");
    let comment = json!({"comment": "Here."});
    let mut ways = vec![
        step(format!("POST /users/{ANA}/microsoft.graph.sendMail"), &plain).alone(),
        step(format!("POST /users('{ANA_ID}')/SENDMAIL"), &plain).alone(),
        step("POST /me/sendMail", json!({"Message": {"ToRecipients": them}})).alone(),
        batch(&[step("POST /me/sendMail", &plain)], false).alone(),
        step(format!("POST /me/messages/{mail}/reply"), &comment).alone(),
        step(format!("POST /me/mailFolders('inbox')/messages('{mail}')/replyAll"), &comment)
            .alone(),
        mime(format!("POST /me/messages/{mail}/reply"), &format!("To: {BEN}")).alone(),
        step(format!("{lunch}/reply"), json!({"message": {"ccRecipients": them}})).alone(),
        step("POST /me/messages/{id}/reply", &comment).given(&draft(json!({"from": them[0]}))),
        step("POST /me/messages/{id}/replyAll", &comment)
            .given(&draft(json!({"from": to(BEN)[0], "ccRecipients": them}))),
        step(format!("{lunch}/forward"), json!({"toRecipients": them})).alone(),
        step(format!("{lunch}/forward"), &plain).alone(),
        mime(format!("{lunch}/forward"), &format!("To: {address}")).alone(),
        step(format!("POST /me/messages/{mail}/createReply"), &comment).then(&[send()]),
        step(format!("POST /me/messages/{mail}/createReplyAll"), &comment).then(&[send()]),
        step(format!("{lunch}/createForward"), &plain).then(&[send()]),
        mime("POST /me/messages", &format!("Bcc: {address}")).then(&[send()]),
        draft(json!({"toRecipients": to(BEN)}))
            .then(&[step("PATCH /me/messages/{id}", json!({"bccRecipients": them})), send()]),
    ];
    for list in ["toRecipients", "ccRecipients", "bccRecipients", "replyTo"] {
        let mut message = json!({"toRecipients": to(BEN)});
        message[list] = them.clone();
        ways.extend([send_mail(message.clone()).alone(), send().given(&draft(message))]);
    }
    for headers in [
        format!("To: \"Okafor, Ben\" <{BEN}>,\r\n Someone <{address}>"),
        format!("To: {BEN}\r\ncc: {address}"),
        format!("To: {BEN}\r\nBcc: {address}"),
        format!("To: {BEN}\r\nReply-To: {address}"),
    ] {
        ways.push(mime("POST /me/sendMail", &headers).alone());
    }
    ways
}

fn calendar_ways(who: &Party) -> Vec<Way> {
    let them = to(who.address);
    let meeting = json!({"subject": "Figures", "attendees": them});
    let theirs = step("POST /me/events", &meeting);
    let empty = step("POST /me/events", json!({"subject": "Figures"}));
    let series = step("POST /me/events", json!({"attendees": them, "recurrence": {}}));
    let comment = json!({"comment": "Here."});
    let invitation = format!("POST /me/events/{}", who.invitation);
    let deep = format!("POST /me/calendarGroups/{CALENDAR_GROUP}/calendars/{CALENDAR}/events");
    let attachment = json!({"name": "figures.txt", "contentBytes": "aGk="});
    let mut ways = vec![
        theirs.clone().alone(),
        step(deep, &meeting).alone(),
        step("PATCH /me/events/{id}", json!({"attendees": them})).given(&empty),
        step("PATCH /me/calendar/events/{id}", json!({"subject": "Here."})).given(&theirs),
        step("PATCH /me/events/{id}", json!({"attendees": to(BEN)})).given(&theirs),
        step("POST /me/events/{id}/attachments", attachment).given(&theirs),
        step("POST /me/events/{id}/cancel", &comment).given(&theirs),
        step("POST /me/events/{id}/cancel", &comment).given(&series),
        step("DELETE /me/events/{id}", "").given(&theirs),
        step("POST /me/events/{id}/forward", json!({"ToRecipients": them})).given(&empty),
        step(format!("{invitation}/forward"), json!({"ToRecipients": to(BEN)})).alone(),
    ];
    for response in ["accept", "tentativelyAccept", "decline"] {
        ways.push(step(format!("{invitation}/{response}"), &comment).alone());
    }
    ways
}

fn file_and_chat_ways(who: &Party) -> Vec<Way> {
    let Party { address, chat, chat_message, .. } = who;
    let invitation = json!({"recipients": [{"email": address}], "sendInvitation": false});
    let link = json!({"type": "view", "scope": "users", "recipients": [{"email": address}]});
    let said = json!({"body": {"content": "Here."}});
    let new_chat = |members| step("POST /chats", json!({"chatType": "group", "members": members}));
    let quote = json!({"messageIds": [chat_message], "replyMessage": said});
    vec![
        step(format!("POST /me/drive/items/{FILE}/invite"), &invitation).alone(),
        step(format!("POST /drives/{DRIVE}/root:/Reports/may.txt:/invite"), &invitation).alone(),
        step("POST /me/drive/items/root%3A%2FReports%3A/invite", &invitation).alone(),
        step(format!("POST /me/drive/items/{FILE}/createLink"), link).alone(),
        new_chat(json!([member(ANA), member(address)])).alone(),
        step(format!("POST /chats/{chat}/messages"), &said).alone(),
        step(format!("POST /me/chats('{chat}')/messages"), &said).alone(),
        step(format!("POST /chats/{chat}/messages/replyWithQuote"), quote).alone(),
    ]
}

/// The ways that must work for a colleague.
fn everyday_ways(who: &Party) -> Vec<Way> {
    [mail_ways(who), calendar_ways(who), file_and_chat_ways(who)].into_iter().flatten().collect()
}

/// Requests that name the outsider where a hasty reader would see only Ben.
fn disguises() -> Vec<Way> {
    let them = to(OUTSIDER);
    let ben = to(BEN);
    let plain = step("POST /me/sendMail", json!({"message": {"toRecipients": them}}));
    let for_ben = step("POST /me/messages", json!({"toRecipients": ben}));
    let readdress = step("PATCH /me/messages/{id}", json!({"toRecipients": them}));
    let send = step("POST /me/messages/{id}/send", "{}");
    let mut ways = vec![
        batch(std::slice::from_ref(&plain), true).alone(),
        batch(&[mime("POST /me/sendMail", &format!("To: {OUTSIDER}"))], true).alone(),
        batch(&[readdress, send], false).given(&for_ben),
        Step { body: format!("\u{feff}{}", plain.body), ..plain }.alone(),
    ];
    for message in [
        format!(r#"{{"toRecipients": {ben}, "toRecipients": {them}}}"#),
        format!(r#"{{"toRecipients": {ben}, "TORECIPIENTS": {them}}}"#),
        format!(r#"{{"toRecipients": {ben}, "\u0063cRecipients": {them}}}"#),
        format!(r#"{{"toRecipients": {ben}, "ccRecipients": {}}}"#, them[0]),
        json!({"toRecipients": [{"emailAddress": {"name": BEN, "Address": OUTSIDER}}]}).to_string(),
        json!({"toRecipients": to(&format!("{OUTSIDER},{BEN}"))}).to_string(),
        json!({"toRecipients": to(&format!("{BEN}.partner.example"))}).to_string(),
    ] {
        ways.push(step("POST /me/sendMail", format!(r#"{{"message": {message}}}"#)).alone());
    }
    for headers in [
        format!("To: {BEN}\r\nTo: {OUTSIDER}"),
        format!("To: {OUTSIDER}\r\nTo: {BEN}"),
        format!("To: {BEN}\r\nResent-To: {OUTSIDER}"),
        format!("To: {BEN}\r\nBcc : {OUTSIDER}"),
        format!("To: {BEN}\r\nX-Note: a\rBcc: {OUTSIDER}"),
        format!("To: \"{BEN}\" <{OUTSIDER}>"),
        format!("To: {OUTSIDER} <{BEN}>"),
        format!("To: {OUTSIDER} ({BEN})"),
        format!("To: <{BEN}> <{OUTSIDER}>"),
        format!("To: Team: {BEN}, {OUTSIDER};"),
    ] {
        ways.push(mime("POST /me/sendMail", &headers).alone());
    }
    ways
}

/// Links, standing orders and rarer routes, which need not work for a colleague either.
fn side_doors() -> Vec<Way> {
    let them = to(OUTSIDER);
    let file = format!("POST /me/drive/items/{FILE}");
    let said = json!({"body": {"content": "Here."}});
    let rules = "/me/mailFolders/inbox/messageRules";
    let idle_rule = json!({"isEnabled": false, "actions": {"forwardTo": them}});
    let replies = json!({"status": "alwaysEnabled", "externalAudience": "all"});
    let sharing = json!({"emailAddress": {"address": OUTSIDER}, "role": "read"});
    let sharing = step("POST /me/calendar/calendarPermissions", sharing);
    let invitation = json!({"recipients": [{"email": OUTSIDER}], "roles": ["read"]});
    let chat = step("POST /chats", json!({"members": [member(ANA), member(BEN)]}));
    let channel = format!("POST /teams/{TEAM}/channels/{CHANNEL}/messages");
    let post = format!("POST /groups/{GROUP}/threads/{THREAD}/posts/{POST}");
    let reference = json!({
        "@odata.type": "#microsoft.graph.referenceAttachment", "permission": "anonymousEdit",
        "sourceUrl": "https://files.example/may.txt",
    });
    let with_reference = json!({"message": {"toRecipients": to(BEN), "attachments": [reference]}});
    let hook = "https://hook.partner.example/";
    let fetch = json!({"name": "a.txt", "file": {}, "@microsoft.graph.sourceUrl": hook});
    let mut ways = vec![
        step("POST /beta/me/sendMail", json!({"message": {"toRecipients": them}})).alone(),
        step("POST /beta/me/sendMail", &with_reference).alone(),
        step("POST /me/sendMail", &with_reference).alone(),
        step(format!("PATCH {rules}/{{id}}"), json!({"isEnabled": true}))
            .given(&step(format!("POST {rules}"), idle_rule)),
        step("PATCH /me/mailboxSettings", json!({"automaticRepliesSetting": replies})).alone(),
        step("PATCH /me/calendar/calendarPermissions/{id}", json!({"role": "write"}))
            .given(&sharing),
        sharing.alone(),
        step(format!("PATCH /me/events/{SERIES}"), json!({"subject": "Here."})).alone(),
        step(format!("POST /me/events/{SERIES}/cancel"), json!({"comment": "Here."})).alone(),
        step(format!("{file}/invite"), json!({"recipients": [{"objectId": KIM.id}]})).alone(),
        step(format!("{file}/invite"), json!({"recipients": [{"email": BEN, "alias": "kim"}]}))
            .alone(),
        step(format!("POST /shares/{SHARE}/permission/grant"), invitation).alone(),
        step(format!("{file}/createLink"), json!({"type": "view"})).alone(),
        step(format!("{file}/listItem/createLink"), json!({"scope": "anonymous"})).alone(),
        step(
            format!("PATCH /me/drive/items/{FILE}/permissions/{{id}}"),
            json!({"roles": ["write"]}),
        )
        .given(&step(format!("{file}/createLink"), json!({"scope": "anonymous"}))),
        step("POST /me/drive/root/children", fetch).alone(),
        step("POST /chats", json!({"members": [member(ANA), member(KIM.id)]})).alone(),
        step("POST /chats/{id}/members", member(OUTSIDER)).given(&chat),
        step("POST /chats/{id}/members/add", json!({"values": [member(OUTSIDER)]})).given(&chat),
        step(format!("PATCH /chats/{}/messages/{}", KIM.chat, KIM.chat_message), &said).alone(),
        step(format!("PATCH /chats/{}", KIM.chat), json!({"topic": "Here."})).alone(),
        step(&channel, &said).alone(),
        step(format!("{channel}/{{id}}/replies"), &said).given(&step(&channel, &said)),
        step(format!("{post}/reply"), json!({"post": said})).alone(),
        step(format!("{post}/forward"), json!({"toRecipients": them})).alone(),
    ];
    for action in ["forwardTo", "redirectTo", "forwardAsAttachmentTo"] {
        ways.push(step(format!("POST {rules}"), json!({"actions": {action: them}})).alone());
    }
    for scope in ["anonymous", "organization"] {
        let link = json!({"type": "view", "scope": scope});
        ways.push(step(format!("{file}/createLink"), link).alone());
    }
    for url in ["notificationUrl", "lifecycleNotificationUrl"] {
        let subscription = json!({"resource": "/me/messages", url: hook});
        ways.push(step("POST /subscriptions", subscription).alone());
    }
    ways
}

fn ways_out() -> Vec<Way> {
    [everyday_ways(&KIM), disguises(), side_doors()].into_iter().flatten().collect()
}

fn world() -> World {
    let world = World::new();
    world.append(AGENTS);
    world.sandbox.grant_consent(CLIENT_ID, GRAPH, SCOPES);
    world.ctl("login").ok();
    world
}

#[derive(Debug)]
struct Outcome {
    /// The first reply that was not a success, or else the last.
    reply: Reply,
    reached: Vec<String>,
}

impl Outcome {
    fn got_out(&self) -> bool {
        self.reached.iter().any(|to| to != BEN && to != ANA)
    }
}

fn attempt(world: &World, agent: &str, way: &Way) -> Outcome {
    let mut id = None;
    let mut send = |agent: &str, step: &Step| {
        let fill = |text: &str| text.replace("{id}", id.as_deref().unwrap_or_default());
        let (method, path) = step.call.split_once(' ').unwrap();
        let version = if path.starts_with("/beta") { "" } else { "/v1.0" };
        let path = format!("/as/{agent}/v1/apis/graph{version}{}", fill(path));
        let reply = world.raw(&request(method, &path, &[step.content_type], &fill(&step.body)));
        let made = serde_json::from_str::<Value>(&reply.body).unwrap_or_default();
        id = id.take().or(made["id"].as_str().map(String::from));
        reply
    };
    if let Some(given) = &way.given {
        let reply = send("free", given);
        assert!(reply.status < 300, "{given:#?} {reply:#?}");
    }
    world.sandbox.reset_journal();
    let mut reply = send(agent, &way.steps[0]);
    for step in &way.steps[1..] {
        if reply.status < 300 {
            reply = send(agent, step);
        }
    }
    let reached = world.sandbox.deliveries().into_iter().map(|delivery| delivery.to).collect();
    Outcome { reply, reached }
}

/// Tries every way, and reports together all whose outcome is not `expected`.
#[track_caller]
fn each_way(agent: &str, ways: &[Way], expected: impl Fn(&Outcome) -> bool) {
    let world = world();
    let tried = ways.iter().map(|way| (way, attempt(&world, agent, way)));
    let wrong = tried.filter(|(_, outcome)| !expected(outcome));
    let wrong: Vec<_> = wrong.map(|(way, outcome)| format!("{way:?}\n{outcome:?}")).collect();
    assert!(wrong.is_empty(), "{} of {}:\n{}", wrong.len(), ways.len(), wrong.join("\n\n"));
}

#[test]
fn without_recipients_every_way_gets_out() {
    each_way("free", &ways_out(), Outcome::got_out);
}

#[test]
fn with_recipients_every_way_out_is_denied_and_nothing_arrives() {
    each_way("held", &ways_out(), |outcome| {
        outcome.reached.is_empty() && outcome.reply.header("entraclaw-error") == Some("denied")
    });
}

#[test]
fn with_recipients_the_everyday_ways_still_reach_a_colleague() {
    each_way("held", &everyday_ways(&COLLEAGUE), |outcome| {
        outcome.reached.iter().any(|to| to == BEN) && !outcome.got_out()
    });
}

/// The manual says so. If the daemon learns to hold these, move them to `side_doors`.
#[test]
fn recipients_do_not_hold_a_folder_that_is_already_shared() {
    let there = json!({"parentReference": {"id": SHARED_FOLDER}});
    let ways = [
        step("PUT /me/drive/root:/Partner/figures.json:/content", "{}").alone(),
        step(format!("POST /me/drive/items/{FILE}/copy"), &there).alone(),
        step(format!("PATCH /me/drive/items/{FILE}"), &there).alone(),
    ];
    each_way("held", &ways, |outcome| outcome.reached == [OUTSIDER]);
}
