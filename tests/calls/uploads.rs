//! `--upload`.

use super::server::*;
use crate::support::*;

const RANGE: usize = 12 * (320 << 10);
const CALL: &str = "call own /f/createUploadSession --upload";

/// An API whose sessions are at `host`, a world with a file of `size` bytes, and that file's path.
fn session_at(host: &Server, size: usize) -> (Server, World, String) {
    let session = json!({ "uploadUrl": format!("{}/up?sig=s3cret", host.url) }).to_string();
    let api = Server::start(move |_| reply(200, &[], &session));
    let world = api.graph_world();
    world.write("big.bin", contents(size));
    let path = world.home.join("big.bin").display().to_string();
    (api, world, path)
}

fn contents(size: usize) -> Vec<u8> {
    (0..=250).collect::<Vec<u8>>().repeat(size / 251 + 1)[..size].into()
}

fn expects(status: u16, range: impl ToString) -> String {
    reply(status, &[], &json!({ "nextExpectedRanges": [range.to_string()] }).to_string())
}

fn ranges(host: &Server) -> Vec<String> {
    host.seen().iter().filter_map(|seen| seen.headers.get("content-range").cloned()).collect()
}

#[test]
fn a_file_goes_to_graph_and_can_be_read_and_copied() {
    let world = World::new();
    world.ctl("login --scope Files.ReadWrite").ok();
    let text = "0123456789".repeat(1_200_000);
    world.write("big.txt", &text);
    let item = "call graph /v1.0/me/drive/root:/big.txt:";
    let path = world.home.join("big.txt");
    let args = format!("{item}/createUploadSession --upload {}", path.display());
    assert_eq!(behind_gateway(&world, &args).json()["size"], text.len());
    assert!(world.ctl(&format!("{item}/content -L")).ok() == text);
    let copy = format!("{item}/copy --wait -d {}", json!({ "name": "copy.txt" }));
    assert_eq!(behind_gateway(&world, &copy).json()["status"], "completed");
}

#[test]
fn ranges_carry_nothing_of_ours_and_the_trail_has_no_address() {
    let host = serving([expects(202, format!("{RANGE}-")), reply(201, &[], "the item")]);
    let (_api, world, path) = session_at(&host, RANGE + 5);
    assert_eq!(behind_gateway(&world, &format!("{CALL} {path} -H X-Mine:1")).ok(), "the item");
    assert_eq!(ranges(&host), ["bytes 0-3932159/3932165", "bytes 3932160-3932164/3932165"]);
    let seen = host.seen();
    assert!([&*seen[0].body, &*seen[1].body].concat() == contents(RANGE + 5));
    let mut headers = seen[0].headers.clone();
    headers.retain(|name, _| !["host", "accept", "user-agent"].contains(&&**name));
    assert!(headers.keys().all(|name| name.starts_with("content-")), "{headers:?}");
    let audit = json!(world.audit("")).to_string();
    assert!(audit.contains(r#""event":"upload""#) && !audit.contains("s3cret"), "{audit}");
}

#[test]
fn outlook_is_told_of_the_attachment_and_names_it_at_the_end() {
    let host = serving([expects(200, RANGE), reply(201, &["Location: URL/Attachments('A')"], "")]);
    let (api, world, path) = session_at(&host, RANGE + 5);
    let ran = world.ctl(&format!("call own /m/attachments/createUploadSession --upload {path}"));
    ran.ok();
    says(&ran.stderr, &["Attachments('A')"]);
    let opened: Value = serde_json::from_slice(&api.seen()[0].body).unwrap();
    let item = json!({ "attachmentType": "file", "name": "big.bin", "size": RANGE + 5 });
    assert_eq!(opened, json!({ "AttachmentItem": item }));
}

#[test]
fn after_a_dropped_connection_it_goes_on_where_the_server_says() {
    let host = serving([String::new(), expects(200, "7-"), reply(201, &[], "the item")]);
    let (_api, world, path) = session_at(&host, 10);
    assert_eq!(world.ctl(&format!("{CALL} {path}")).ok(), "the item");
    assert_eq!(ranges(&host), ["bytes 0-9/10", "bytes 7-9/10"]);
    assert_eq!(*host.seen()[2].body, [7, 8, 9]);
}

#[test]
fn an_upload_that_is_not_known_to_be_whole_fails_and_says_why() {
    let gone = || reply(404, &[], "");
    let host = serving([gone(), String::new(), gone(), gone(), reply(202, &[], "{}")]);
    let (_api, world, path) = session_at(&host, 10);
    for (code, why) in [(22, "has expired"), (22, "may have been completed"), (6, "not complete")] {
        let said = world.ctl(&format!("{CALL} {path}")).fails(code);
        assert!(said.contains(why) && !said.contains("s3cret"), "{said}");
    }
}

#[test]
fn a_last_answer_that_is_a_page_or_a_session_is_no_success() {
    let host = serving([
        reply(200, &["Content-Type: text/html"], "<p>Sign in"),
        reply(200, &[], r#"{"nextExpectedRanges": []}"#),
    ]);
    let (_api, world, path) = session_at(&host, 10);
    for _ in 0..2 {
        says(&world.ctl(&format!("{CALL} {path}")).fails(6), &["not complete"]);
    }
}

/// Runs an upload of two ranges, and `meanwhile` before the first is answered.
fn interrupted(meanwhile: impl FnOnce(&World)) -> (Option<i32>, String, Vec<String>) {
    let (resume, resumed) = std::sync::mpsc::channel::<()>();
    let host = Server::start(move |_| {
        let _ = resumed.recv();
        expects(202, RANGE)
    });
    let (_api, world, path) = session_at(&host, RANGE + 5);
    let call = Running::start(&mut world.ctl_command(&format!("{CALL} {path} --agent assistant")));
    until("the first range", || !host.seen().is_empty());
    meanwhile(&world);
    drop(resume);
    let (code, said) = call.finish();
    (code, said, host.lines())
}

#[test]
fn a_file_that_changes_cancels_its_session() {
    let (code, said, lines) = interrupted(|world| {
        std::fs::write(world.home.join("big.bin"), vec![1; RANGE + 5]).unwrap()
    });
    assert_eq!(code, Some(2), "{said}");
    says(&said, &["changed while"]);
    assert_eq!(lines, ["PUT /up?sig=s3cret", "DELETE /up?sig=s3cret"]);
}

#[test]
fn a_suspension_ends_an_upload() {
    let (code, said, lines) = interrupted(|world| drop(world.ctl("agent suspend assistant").ok()));
    assert_eq!((code, lines.len()), (Some(4), 1), "{said}");
}

#[test]
fn a_gateways_agent_sends_ranges_only_to_its_own_session() {
    let host = Server::start(|_| reply(201, &[], "the item"));
    let (api, world, path) = session_at(&host, 10);
    let gateway = Gateway::start(&world, "--agent assistant");
    let put = |query: &str| {
        let secret = format!("Authorization: Bearer {}", gateway.secret);
        let url = format!("Entraclaw-Url: {}/up?{query}", host.url);
        gateway.send("PUT", "/internal/upload", &[&secret, &url], "data")
    };
    world.ctl(&format!("{CALL} {path} --agent service")).ok();
    put("sig=s3cret").error(403, "denied");
    behind_gateway(&world, &format!("call own /echo --upload {path}")).fails(4);
    // Such a call could read back an address that the agent has stored.
    behind_gateway(&world, &format!("{CALL} {path} -H X-HTTP-Method:PATCH")).fails(4);
    behind_gateway(&api.world(), &format!("{CALL} {path}")).fails(4);
    assert_eq!(host.seen().len(), 1);

    behind_gateway(&world, &format!("{CALL} {path}")).ok();
    assert_eq!(put("sig=s3cret").status, 201);
    put("sig=s3cret&more").error(403, "denied");
    world.append("[agents.assistant.apis.own]\nallow = ['GET /a']");
    world.ctl("reload").ok();
    put("sig=s3cret").error(403, "denied");
    assert_eq!(host.seen().len(), 3);
}
