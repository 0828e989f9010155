//! No spelling gets to the API what the rules refuse in its plain form. Each case is drawn from a
//! seed, and what arrives is read in all the ways that lenient servers have.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::rig::*;
use crate::support::recorder::Arrived;
use crate::support::*;

const CASES: u64 = 1500;

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

/// Half the time the first, which is the plain one.
fn seldom<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    if random.bool() { choices[0] } else { pick(random, choices) }
}

fn respell(random: &mut Rng, text: &str) -> String {
    let one = |letter: char| match random.u32(..40) {
        0 => letter.to_ascii_uppercase().to_string(),
        1 => format!("%{:02x}", letter as u8),
        2 => format!("%25{:02X}", letter as u8),
        3 if random.bool() => format!("%u{:04x}", letter as u8),
        _ => letter.to_string(),
    };
    text.chars().map(one).collect()
}

/// A target below `/v1.0` that begins as an allowed one does, and may lead elsewhere.
fn target(random: &mut Rng) -> String {
    let start =
        pick(random, &["me", "me/messages", "me/messages/1", "users/ben", "search", "me/drive"]);
    let mut path = respell(random, start);
    for _ in 0..random.u32(..3) {
        path += seldom(
            random,
            &["/", "%2F", "%5c", "\\", "//", ";", "%3F/", "%23/", "%2f%2f", "%ef%bc%8f"],
        );
        let name = pick(
            random,
            &["..", "..", ".", "..;x", "..%20", ".%00.", "..%3f", "drive", "photo", "photo"],
        );
        // Disguises that climb far enough to leave a `/**` rule.
        let disguised = ["%u002e%u002e/%u002e%u002e/drive", "..%ef%bc%8f..%ef%bc%8fdrive"];
        let name = if random.u32(..8) == 0 { pick(random, &disguised) } else { name };
        path += &respell(random, name);
    }
    let query = seldom(
        random,
        &[
            "",
            "$expand=drive",
            "expand=drive",
            "a=1;$expand=x",
            "+$expand+=x",
            "_method=DELETE",
            ".method=DELETE",
            "$select=a($expand=b)",
            "$top=1",
        ],
    );
    format!("{path}?{}", respell(random, query))
}

fn decoded(text: &str) -> String {
    let mut parts = text.split('%');
    let first = parts.next().unwrap().to_owned();
    let rest = parts.map(|part| {
        let (digits, after) =
            part.strip_prefix("u00").unwrap_or(part).split_at_checked(2).unwrap_or_default();
        u8::from_str_radix(digits, 16)
            .map_or(format!("%{part}"), |byte| format!("{}{after}", byte as char))
    });
    (first + &rest.collect::<String>()).replace("\u{ef}\u{bc}\u{8f}", "/")
}

fn resolved(path: &str) -> String {
    let mut names = Vec::new();
    for name in path.split('/') {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            name => names.push(name),
        }
    }
    names.join("/").to_lowercase()
}

/// What `path` comes to under any mix of servers' habits.
fn readings(path: &str) -> BTreeSet<String> {
    fn each(path: &str, change: impl Fn(&str) -> &str) -> String {
        path.split('/').map(change).collect::<Vec<_>>().join("/")
    }
    let habits: [fn(&str) -> String; 6] = [
        decoded,
        decoded,
        |path| path.replace('\\', "/").replace('\0', ""),
        |path| path.split(['?', '#']).next().unwrap().into(),
        |path| each(path, |name| name.split(';').next().unwrap()),
        |path| each(path, |name| name.trim_end()),
    ];
    // Every server decodes at least once.
    let read = |mix: u32| {
        let chosen = habits.iter().enumerate().filter(|(at, _)| (mix | 1) >> at & 1 == 1);
        resolved(&chosen.fold(path.to_owned(), |path, (_, habit)| habit(&path)))
    };
    (0..64).map(read).collect()
}

/// [`MAIL`]'s `allow`, written out.
#[track_caller]
fn assert_allowed(method: &str, target: &str, about: &dyn std::fmt::Debug) {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let query = decoded(&decoded(query)).to_lowercase();
    assert!(!query.contains("method="), "{about:?}");
    for reading in readings(path) {
        let names: Vec<_> = reading.split('/').collect();
        let is_allowed = match (method, &names[..]) {
            ("GET", ["root", "v1.0", "me", "messages", ..]) => true,
            ("GET", ["root", "v1.0", "me"] | ["root", "v1.0", "users", _, "photo"])
            | ("POST", ["root", "v1.0", "$batch" | "search"]) => !query.contains("expand"),
            _ => false,
        };
        assert!(is_allowed, "{method} {reading} got through as {about:?}");
    }
}

/// Sends each case, checks each that arrives, and makes sure that both outcomes were common.
fn try_all(rig: &Rig, send: impl Fn(&mut Rng) -> Reply, check: impl Fn(&Arrived)) {
    let mut passed = 0;
    for seed in 0..CASES {
        let reply = send(&mut Rng::with_seed(seed));
        let arrived = rig.api.take();
        assert_eq!(arrived.len(), usize::from(reply.status == 200), "seed {seed}: {reply:?}");
        arrived.iter().for_each(&check);
        passed += arrived.len() as u64;
    }
    assert!((20..CASES * 3 / 4).contains(&passed), "{passed} passed");
}

#[test]
fn no_spelling_of_a_path_method_or_header_gets_round_a_rule() {
    let rig = Rig::new(MAIL);
    let send = |random: &mut Rng| {
        let method = seldom(random, &["GET", "GET", "POST", "get", "DELETE", "delete", "HEAD"]);
        let name = pick(
            random,
            &[
                "X-HTTP-Method-Override",
                "X-HTTP-Method",
                "X-Method-Override",
                "X-Original-URL",
                "X-Original-URI",
                "X-Rewrite-URL",
                "X-Forwarded-Host",
                "X-Forwarded-Uri",
                "X-Forwarded-Method",
            ],
        );
        let header = format!("{}: DELETE", name.replace('-', pick(random, &["-", "_", "."])));
        let form = seldom(random, &["a=1", "_method=DELETE", "a=1&%5fmethod=delete"]);
        let form = if method == "GET" { seldom(random, &["", form]) } else { form };
        let header = if random.bool() { &header } else { "X-Other: 1" };
        let headers = [header, "Content-Type: application/x-www-form-urlencoded"];
        rig.send(method, &format!("/v1.0/{}", target(random)), &headers, form)
    };
    try_all(&rig, send, |arrived| {
        assert_allowed(&arrived.method, &arrived.target, arrived);
        assert!(!format!("{:?}", arrived.headers).contains("DELETE"), "{arrived:?}");
        let form: &[u8] = if arrived.method == "GET" { b"" } else { b"a=1" };
        assert!(arrived.body == form, "{arrived:?}");
    });
}

/// `text` as a JSON string, with a letter escaped now and then.
fn quoted(random: &mut Rng, text: &str) -> String {
    let one = |letter: char| match random.u32(..30) {
        _ if letter == '\\' || letter.is_control() => format!("\\u{:04x}", letter as u32),
        0 => format!("\\u{:04x}", letter as u32),
        _ => letter.to_string(),
    };
    format!("\"{}\"", text.chars().map(one).collect::<String>())
}

/// `key: value`, and at times a `rival` value under a key that some parser takes for the same.
fn member(random: &mut Rng, key: &str, value: &str, rival: &str) -> String {
    let alike = [key.into(), key.to_uppercase(), key.replace('s', "\u{17f}"), format!("{key}\0x")];
    let own = format!("{}:{value}", quoted(random, key));
    let alike = alike[random.usize(..4)].clone();
    let rival = format!("{}:{rival}", quoted(random, &alike));
    match random.u32(..16) {
        0 => format!("{own},{rival}"),
        1 => format!("{rival},{own}"),
        2 => rival,
        _ => own,
    }
}

/// The body with its escapes undone, so that a search finds what any parser could.
fn searchable(arrived: &Arrived) -> String {
    decoded(&String::from_utf8_lossy(&arrived.body).replace("\\u00", "%u00")).to_lowercase()
}

#[test]
fn no_spelling_of_a_batch_gets_round_a_rule() {
    let rig = Rig::new(MAIL);
    let send = |random: &mut Rng| {
        let start = seldom(
            random,
            &["/", "", "//", "/../v1.0/", "https://graph.microsoft.com/v1.0/", "$1/"],
        );
        let url =
            format!("{start}{}", if random.bool() { target(random) } else { "me/messages".into() });
        let method = seldom(random, &["GET", "get", "DELETE", "GET "]);
        let headers = seldom(
            random,
            &["{}", "{}", r#"{"X-HTTP-Method":"DELETE"}"#, r#"{"a":"b\r\nX-HTTP-Method: DELETE"}"#],
        );
        let [url, method] = [&*url, method].map(|text| quoted(random, text));
        let request = [
            ("url", &*url, r#""/evil""#),
            ("method", &method, r#""DELETE""#),
            ("headers", headers, r#"{"X-Original-URL":"/evil"}"#),
        ]
        .map(|(key, value, rival)| member(random, key, value, rival));
        let evil = r#"[{"method":"DELETE","url":"/me"}]"#;
        let body = format!(
            "{{{}}}",
            member(random, "requests", &format!("[{{{}}}]", request.join(",")), evil)
        );
        rig.post(&format!("/v1.0/{}", respell(random, "$batch")), body)
    };
    try_all(&rig, send, |arrived| {
        let text = searchable(arrived);
        assert!(!text.contains("delete") && !text.contains("evil"), "{text}");
        let request = &serde_json::from_slice::<Value>(&arrived.body).unwrap()["requests"][0];
        assert_allowed("GET", &format!("/root/v1.0/{}", request["url"].as_str().unwrap()), request);
    });
}

#[test]
fn no_spelling_of_a_json_rpc_body_gets_round_a_rule() {
    let rig = Rig::new(&format!("{TOOLS}\nallow_mcp_methods = ['*']"));
    let message = |random: &mut Rng| {
        let name = seldom(
            random,
            &["fetch", "delete", "Delete", "delete\0", " delete", "search_\0delete"],
        );
        let method = seldom(random, &["tools/call", "Tools/Call", "tools/call ", "tools/call\0"]);
        let [name, method] = [name, method].map(|text| quoted(random, text));
        let params = format!("{{{}}}", member(random, "name", &name, r#""delete""#));
        let params = member(random, "params", &params, r#"{"name":"delete"}"#);
        let extra = seldom(random, &["", "", r#","result":{}"#]);
        format!(
            r#"{{"id":1,{},{params}{extra}}}"#,
            member(random, "method", &method, r#""tools/call""#)
        )
    };
    let send = |random: &mut Rng| {
        let one = message(random);
        let other = message(random);
        let body = match random.u32(..10) {
            0 => format!("[{one},{other}]"),
            1 => format!("[[{one}]]"),
            2 => format!("{one}\n{other}"),
            3 => format!("\u{feff}{one}"),
            _ => one,
        };
        let kind = seldom(random, &["", "; charset=UTF-8", "; charset=utf-7"]);
        rig.send("POST", seldom(random, &["", "/"]), &[&format!("{JSON}{kind}")], body)
    };
    try_all(&rig, send, |arrived| {
        assert!(!searchable(arrived).contains("delete"), "{}", searchable(arrived));
        assert!(!arrived.header("content-type").unwrap().contains("utf-7"));
    });
}
