//! What presets, recipients and a limit add to sending a mail, and how that grows with its size.

use std::io::{Read, Write};
use std::iter::repeat_n;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use entraclaw_sandbox::fixtures::GRAPH;
use serde_json::json;

use crate::load::{round_trips, sink};
use crate::rig::Rig;
use crate::table::{at, in_turns, row, time, versus};

const MIB: usize = 1 << 20;
const LARGEST: usize = 4 * MIB;
/// `mail.send` is the last.
const PRESETS: &str = "profile.read mail.read mail.draft mail.manage calendar.read calendar.write \
    files.read files.write files.share chat.read chat.send tasks.read tasks.write people.read mail.send";

pub(crate) fn run() {
    let rig = Rig::new();
    let presets = Vec::from_iter(PRESETS.split_whitespace());
    // Not the sandbox, which takes no mail this large, and whose own parsing would hide ours.
    let graph = sink();
    rig.configure("", &format!(
        "[apis.sink]\nurl = 'http://{graph}'\nscopes = ['{GRAPH}/.default']\n\
         [agents.free]\nacts_as = 'user'\n[agents.ruled]\nacts_as = 'user'\n\
         [agents.ruled.apis.sink]\nallow = {presets:?}\n\
         recipients = ['kim@partner.example', '*@contoso.com']\nlimits = {{ 'mail.send' = '10000/day' }}"
    ));
    let _daemon = rig.daemon();
    small(&rig);
    growth(&rig, "text", |size| mail(0, size));
    // Each takes a little under 256 bytes.
    growth(&rig, "small attachments", |size| mail(size / 256, size));
    too_large(&rig);
}

/// Of exactly `size` bytes, with text in what the attachments leave.
fn mail(attachments: usize, size: usize) -> String {
    let to = |n| json!({"emailAddress": {"address": format!("user{n}@contoso.com")}});
    let file = json!({"@odata.type": "#microsoft.graph.fileAttachment", "name": "a.txt", "contentBytes": "eHh4".repeat(40)});
    let mut mail = json!({"message": {
        "subject": "Minutes",
        "body": {"contentType": "Text", "content": ""},
        "toRecipients": Vec::from_iter((0..3).map(to)),
        "attachments": vec![file; attachments],
    }});
    mail["message"]["body"]["content"] = "x".repeat(size - mail.to_string().len()).into();
    mail.to_string()
}

fn head(agent: &str, size: usize) -> String {
    format!(
        "POST /as/{agent}/v1/apis/sink/v1.0/me/sendMail HTTP/1.1\r\nhost: a\r\n\
         content-type: application/json\r\ncontent-length: {size}\r\n\r\n"
    )
}

/// A work that sends `mail` as `agent`, `times` times on one connection.
fn sending(rig: &Rig, agent: &str, mail: &str, times: usize) -> impl FnMut() -> Vec<f64> + use<> {
    let socket = rig.socket();
    let request = head(agent, mail.len()) + mail;
    move || round_trips(UnixStream::connect(&socket).unwrap(), repeat_n(request.as_bytes(), times))
}

fn small(rig: &Rig) {
    let mail = mail(0, 1024);
    let [mut ruled, mut free] = ["ruled", "free"].map(|agent| sending(rig, agent, &mail, 100));
    let [ruled, free] = in_turns(40, [&mut ruled, &mut free]).map(|all| at(50, &all));
    let work = "A small mail, under all presets, `recipients` and a limit";
    row(
        work,
        &time(ruled),
        &format!("no rules {}", time(free)),
        (ruled - free) * 1e3,
        "ms more",
        ..=0.1,
    );
}

fn growth(rig: &Rig, filling: &str, mail: impl Fn(usize) -> String) {
    let [mut large, mut lesser] = [LARGEST, MIB].map(|size| sending(rig, "ruled", &mail(size), 1));
    let [large, lesser] = in_turns(21, [&mut large, &mut lesser]).map(|all| at(50, &all));
    let per_mib = large / (LARGEST / MIB) as f64;
    let work = format!("A mail with 4 MiB of {filling}, for each MiB");
    versus(&work, per_mib, "one of 1 MiB", lesser, 1.5);
}

/// The body is never sent, so any wait for it shows.
fn too_large(rig: &Rig) {
    let request = head("ruled", LARGEST + 1);
    let mut refusal = || {
        let mut stream = UnixStream::connect(rig.socket()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
        let mut reply = [0; 8192];
        let began = Instant::now();
        stream.write_all(request.as_bytes()).unwrap();
        let length = stream.read(&mut reply).expect("a mail that is too large is refused unread");
        let took = began.elapsed();
        let reply = String::from_utf8_lossy(&reply[..length]);
        assert!(reply.starts_with("HTTP/1.1 4") && reply.contains("4 MiB"), "{reply}");
        vec![took.as_secs_f64()]
    };
    let [refusal] = in_turns(100, [&mut refusal]).map(|all| at(50, &all));
    row("A mail of one byte more, refused", &time(refusal), "", refusal * 1e3, "ms", ..=1.0);
}
