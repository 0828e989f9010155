//! Whatever the rules allow is still allowed under each other reading that a server could give it.
//!
//! The servers here are models of lenient ones, and share no code with the rules.
#![allow(clippy::unwrap_used)]

use entraclaw_rules::address::{below, path_within};
use entraclaw_rules::{
    BodyScan, CallRule, Dialect, Entries, Judge, Lists, Outline, Rule, Rules, redirects,
};
use http::{HeaderMap, HeaderName};
use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::{Value, json};
use url::Url;

const BASE: &str = "https://api.example/root";
const RULES: [&str; 4] = ["GET /public/**", "POST /public/**", "PUT /public/*", "POST /$batch"];

/// [`RULES`], written out for a path from the host's root.
fn is_meant(method: &str, path: &[String]) -> bool {
    let path: Vec<&str> = path.iter().map(String::as_str).collect();
    matches!(
        (method, &path[..]),
        ("GET" | "POST", ["root", "public", ..])
            | ("PUT", ["root", "public", _])
            | ("POST", ["root", "$batch"])
    )
}

#[derive(Clone, Debug)]
struct Request {
    method: &'static str,
    path: String,
    headers: Vec<(String, String)>,
    body: String,
}

/// The path and headers as the daemon would send them, if the rules allow the call.
fn sent(request: &Request) -> Option<(String, HeaderMap)> {
    let allow = RULES.map(|rule| CallRule::parse(rule).unwrap()).into();
    let rules = Rules::from(Entries::Calls(Lists { allow, ask: Vec::new() }));
    let base = Url::parse(BASE).unwrap();
    let url = below(&base, &request.path, None).ok()?;
    let kept = request.headers.iter().filter(|(name, _)| !redirects(name));
    let headers = kept
        .map(|(name, value)| (HeaderName::try_from(name).unwrap(), value.parse().unwrap()))
        .collect();
    let path = path_within(&base, &url)?;
    let call = Outline {
        method: request.method,
        base: &base,
        dialect: Dialect::Unknown,
        path,
        query: "",
        headers: &headers,
        user: &[],
    };
    Judge::new("agent", "api", Some(&rules)).judge(&call, Some(request.body.as_bytes())).ok()?;
    Some((url.path().into(), headers))
}

/// Runs `check` on each generated request that is allowed, and makes sure that both verdicts came up.
fn for_allowed(
    requests: impl Strategy<Value = Request>,
    check: impl Fn(&Request, &str, &HeaderMap),
) {
    const CASES: u32 = 4000;
    let config = ProptestConfig {
        cases: CASES,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let allowed = std::cell::Cell::new(0);
    let run = TestRunner::new(config).run(&requests, |request| {
        if let Some((path, headers)) = sent(&request) {
            allowed.set(allowed.get() + 1);
            check(&request, &path, &headers);
        }
        Ok(())
    });
    run.unwrap();
    assert!((CASES / 50..CASES * 19 / 20).contains(&allowed.get()), "{allowed:?} were allowed");
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

/// What `path` comes to under each mix of servers' habits.
fn readings(path: &str) -> Vec<Vec<String>> {
    let habits: [fn(&str) -> String; 5] = [
        decoded,
        decoded,
        |path| path.replace(['\\', '\u{ff0f}'], "/"),
        |path| path.split(['?', '#']).next().unwrap().into(),
        |path| {
            path.split('/')
                .map(|name| name.split(';').next().unwrap().trim())
                .collect::<Vec<_>>()
                .join("/")
        },
    ];
    let read = |mix: u32| {
        let chosen = habits.iter().enumerate().filter(|(at, _)| (mix | 1) >> at & 1 == 1);
        let mut names = Vec::new();
        for name in chosen.fold(path.to_lowercase(), |path, (_, habit)| habit(&path)).split('/') {
            match name {
                "" | "." => {}
                ".." => drop(names.pop()),
                name => names.push(name.to_lowercase()),
            }
        }
        names
    };
    (0..32).map(read).collect()
}

#[track_caller]
fn assert_meant(method: &str, path: &str) {
    for reading in readings(path) {
        assert!(is_meant(method, &reading), "{method} {path} can be read as {reading:?}");
    }
}

/// A path that begins as an allowed one does, and may lead elsewhere.
fn paths() -> impl Strategy<Value = String> {
    let joint = prop_oneof![6 => Just("/"), 1 => select(&["%2F", "%5c", "%252f", ";", "//", "%3f/", "%ef%bc%8f"][..])];
    let name = prop_oneof![2 => select(&["x", "private", "Public"][..]), 1 => select(&["..", "%2e%2e", "..;a", "..%20", "%252e."][..])];
    let steps = prop::collection::vec(
        (joint, name).prop_map(|(joint, name)| format!("{joint}{name}")),
        0..4,
    );
    (select(&["/public", "/PUBLIC", "/%70ublic", "/private"][..]), steps)
        .prop_map(|(start, steps)| start.to_owned() + &steps.concat())
}

fn methods() -> impl Strategy<Value = &'static str> {
    select(&["GET", "POST", "PUT", "DELETE"][..])
}

#[test]
fn of_a_path() {
    let requests = (methods(), paths()).prop_map(|(method, path)| Request {
        method,
        path,
        headers: Vec::new(),
        body: String::new(),
    });
    for_allowed(requests, |request, path, _| assert_meant(request.method, path));
}

#[test]
fn of_a_header() {
    let names = [
        "x-ms-copy-source",
        "x-ms-rename-source",
        "x-amz-copy-source",
        "x-original-url",
        "x-rewrite-url",
        "x-http-method-override",
    ];
    let starts = [BASE, "/root", "", "https://api.example.org/root", "//other/root"];
    let header =
        (select(names.to_vec()), select(&["-", "_", "."][..]), select(starts.to_vec()), paths());
    let requests = header.prop_map(|(name, joint, start, path)| Request {
        method: "PUT",
        path: "/public/x".into(),
        headers: vec![(name.replace('-', joint), format!("{start}{path}"))],
        body: String::new(),
    });
    for_allowed(requests, |_, _, headers| {
        for (name, value) in headers {
            // No rule allows a DELETE, and so none a move.
            assert!(name.as_str().contains("copy"), "{name}");
            let source = Url::parse(BASE).unwrap().join(value.to_str().unwrap()).unwrap();
            assert_eq!(source.host_str(), Some("api.example"));
            assert_meant("GET", source.path());
        }
    });
}

#[test]
fn of_a_batch() {
    let starts = select(&["", "/", " /"][..]);
    let requests = (methods(), starts, paths()).prop_map(|(method, start, path)| {
        let part = json!({ "id": "1", "method": method, "url": format!("{start}{}", &path[1..]) });
        Request {
            method: "POST",
            path: "/$batch".into(),
            headers: Vec::new(),
            body: json!({ "requests": [part] }).to_string(),
        }
    });
    for_allowed(requests, |request, path, _| {
        let part = &serde_json::from_str::<Value>(&request.body).unwrap()["requests"][0];
        let url = part["url"].as_str().unwrap();
        let by_odata = Url::parse(BASE).unwrap().join(path).unwrap().join(url).unwrap();
        assert_meant(part["method"].as_str().unwrap(), by_odata.path());
        assert_meant(part["method"].as_str().unwrap(), &format!("/root/{url}"));
    });
}

/// A body with fields of these names, in one of the forms that frameworks read, under any type.
fn bodies() -> impl Strategy<Value = Request> {
    let name = select(
        &[
            "a",
            "b",
            "method",
            "title",
            "_method",
            "%5fmethod",
            "\\u005fmethod",
            ".method",
            " _method",
            "_METHOD",
            "_method[]",
            "[_method]",
        ][..],
    );
    let types = [
        "",
        "application/x-www-form-urlencoded",
        "application/json",
        "application/ld+JSON; charset=utf-8",
        "multipart/form-data; boundary=b",
        "multipart/mixed; boundary=\"b\"",
        "text/plain",
    ];
    (prop::collection::vec(name, 1..3), 0..3, select(types.to_vec()), select(&["\"", ""][..])).prop_map(|(names, form, kind, quote)| {
        let each = |field: &dyn Fn(&str) -> String, joint| names.iter().map(|name| field(name)).collect::<Vec<_>>().join(joint);
        let body = match form {
            0 => each(&|name| format!("{name}=DELETE"), "&"),
            1 => format!("{{{}}}", each(&|name| format!("\"{name}\": \"DELETE\""), ",")),
            _ => each(&|name| format!("--b\r\nContent-Disposition: form-data; name={quote}{name}{quote}\r\n\r\nDELETE\r\n"), "") + "--b--",
        };
        let headers = (!kind.is_empty()).then(|| ("content-type".into(), kind.into())).into_iter().collect();
        Request { method: "POST", path: "/public/x".into(), headers, body }
    })
}

/// The fields that Rack, PHP or Express would find.
fn fields(kind: &str, body: &str) -> Vec<String> {
    let kind = kind.to_lowercase();
    let names: Vec<String> = if kind.is_empty() || kind.contains("urlencoded") {
        form_urlencoded::parse(body.as_bytes()).map(|(name, _)| name.into()).collect()
    } else if kind.contains("json") {
        let object = serde_json::from_str::<serde_json::Map<_, _>>(body);
        object.unwrap_or_default().into_iter().map(|(name, _)| name).collect()
    } else if kind.contains("multipart") {
        let name = |after: &str| after.lines().next().unwrap().trim_matches('"').into();
        body.split("; name=").skip(1).map(name).collect()
    } else {
        Vec::new()
    };
    let as_php = |name: &String| {
        let name = name.trim_start_matches([' ', '[']).split(['[', ']']).next().unwrap();
        name.replace('.', "_").to_lowercase()
    };
    names.iter().map(as_php).collect()
}

#[test]
fn of_a_body() {
    for_allowed(bodies(), |request, _, headers| {
        let kind = headers.get("content-type").map_or("", |kind| kind.to_str().unwrap());
        assert!(!fields(kind, &request.body).contains(&"_method".into()));
    });
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_stream_is_judged_as_its_whole_is_however_it_is_cut(request in bodies(), size in 1..9usize) {
        let headers = request.headers.iter().map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())).collect();
        let passes = |size| {
            BodyScan::new("POST", &headers).map(|mut scan| request.body.as_bytes().chunks(size).all(|piece| scan.feed(piece).is_ok()))
        };
        prop_assert_eq!(passes(size), passes(usize::MAX));
    }
}
