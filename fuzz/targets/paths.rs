//! However a server reads a path that is sent on, it lies below the API and matches the rule that
//! let it pass. What config.toml's check says of two rules is true of the calls that they match.
//!
//! Input: a line for each of two rules, then a method and a target.
#![no_main]

use entraclaw_fuzz::judging;
use entraclaw_rules::{CallRule, Dialect, Entries, Lists, METHODS, Rule};
use http::HeaderMap;
use percent_encoding::percent_decode_str;
use url::Url;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let [first, second, call] = text.splitn(3, '\n').collect::<Vec<_>>()[..] else { return };
    let Some((method, target)) = call.trim_end_matches('\n').split_once(' ') else { return };
    // The daemon refuses any other method before it looks at the path.
    let Some(url) = judging::address(target).filter(|_| METHODS.contains(&method)) else { return };
    assert_eq!(url.origin(), Url::parse(judging::API).unwrap().origin());
    let readings = readings(url.path());
    for reading in &readings {
        assert_eq!(reading.first().map(String::as_str), Some("root"), "{url}");
    }

    let (Ok(a), Ok(b)) = (CallRule::parse(first), CallRule::parse(second)) else { return };
    if a.preset().or(b.preset()).is_some() {
        return;
    }
    let by_a = passes(first, method, &url);
    let by_b = passes(second, method, &url);
    assert!(!(by_a && by_b) || a.overlaps(&b) && b.overlaps(&a));
    assert!(!(a.covers(&b) && by_b) || by_a);
    // A rule that spells out such a name allows that one path, however it is read.
    if by_a && !decode(first).contains([';', '#', '%']) {
        for reading in &readings {
            assert!(fits(first, method, &reading[1..]), "{reading:?}");
        }
        for (name, _) in url.query_pairs() {
            assert!(!name.eq_ignore_ascii_case("_method"));
            assert!(!name.eq_ignore_ascii_case("$expand") || first.ends_with("/**"));
        }
    }
});

fn passes(rule: &str, method: &str, url: &Url) -> bool {
    let rules = Entries::Calls(Lists { allow: judging::list(&[rule]), ask: Vec::new() }).into();
    judging::judge(Dialect::Unknown, &rules, method, url, &HeaderMap::new(), b"").is_some()
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().to_ascii_lowercase()
}

/// The segments that a server may act on. It may stand behind proxies that each decode the path,
/// and it may be as forgiving as Tomcat and IIS together.
fn readings(path: &str) -> Vec<Vec<String>> {
    let decodings = std::iter::successors(Some(path.to_owned()), |path| Some(decode(path)));
    decodings.take(4).flat_map(|path| [resolve(&path, false), resolve(&path, true)]).collect()
}

fn resolve(path: &str, forgiving: bool) -> Vec<String> {
    let path = path.split(['?', '#']).next().unwrap();
    let mut segments = Vec::new();
    for segment in path.split(['/', '\\']).map(decode) {
        let name = if forgiving { segment.split(';').next().unwrap().trim() } else { &segment };
        match name {
            ".." => drop(segments.pop()),
            "" | "." => {}
            _ if forgiving => segments.push(name.trim_end_matches('.').into()),
            _ => segments.push(name.into()),
        }
    }
    segments
}

/// A rule, as docs/rules.md describes it.
fn fits(rule: &str, method: &str, segments: &[String]) -> bool {
    let (own, path) = rule.split_once(' ').unwrap();
    let fixed = path.strip_suffix("/**").unwrap_or(path);
    let globs: Vec<_> = fixed.trim_start().split('/').filter(|glob| !glob.is_empty()).collect();
    (own == "*" || own.eq_ignore_ascii_case(method))
        && (segments.len() == globs.len() || segments.len() > globs.len() && fixed != path)
        && globs.iter().zip(segments).all(|(glob, segment)| glob_fits(&decode(glob), segment))
}

fn glob_fits(glob: &str, text: &str) -> bool {
    let Some((start, rest)) = glob.split_once('*') else { return glob == text };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text.strip_prefix(start).and_then(|text| text.strip_suffix(end));
    let after = |text: Option<_>, part| Some(str::split_once(text?, part)?.1);
    middle.split('*').fold(between, after).is_some()
}
