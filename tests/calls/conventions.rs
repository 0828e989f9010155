//! `--paginate`, with each API's way to say that a list goes on.

use super::server::*;
use crate::support::*;

fn ok(body: &str) -> String {
    reply(200, &[], body)
}

#[test]
fn azure_devops_token_goes_from_its_header_into_the_query() {
    let api = serving([
        reply(200, &["X-MS-ContinuationToken: a+b/c=%41"], r#"{"count": 1, "value": [1]}"#),
        reply(200, &["x-ms-continuationtoken: 2"], r#"{"value": [2]}"#),
        ok(r#"{"value": [3]}"#),
    ]);
    let list = api.world().ctl("call own /builds?api-version=7.1 --paginate").json();
    assert_eq!(list, json!({ "value": [1, 2, 3] }));
    let asked = |token| format!("GET /api/builds?api-version=7.1&continuationToken={token}");
    assert_eq!(api.lines()[1..], [asked("a%2Bb%2Fc%3D%2541"), asked("2")]);
}

#[test]
fn each_link_and_token_in_a_page_is_followed() {
    let cases = [
        (
            r#"{"value": [1], "continuationToken": "a%3D", "continuationUri": "URL/api/b?c=a%3D"}"#,
            "b?c=a%3D",
        ),
        (r#"{"data": [1], "continuationToken": "a%3D"}"#, "a?continuationToken=a%3D"),
        (
            r#"{"value": [1], "continuationToken": "t", "continuationUri": "https://west.example/a"}"#,
            "a?continuationToken=t",
        ),
        (r#"{"odata.nextLink": "URL/api/b?%24skiptoken=a+b", "value": [1]}"#, "b?%24skiptoken=a+b"),
        (r#"{"d": {"results": [1], "__next": "URL/api/b"}}"#, "b"),
        (r#"{"value": [1], "nextLink": "/api/things?p=2"}"#, "things?p=2"),
        (r#"{"value": [1], "NextLink": "../api/./b"}"#, "b"),
    ];
    let last = r#"{"d": {"results": [2]}, "continuationToken": null, "hasMore": false, "meta": {"n": 2, "next": null}}"#;
    let api = serving(cases.into_iter().flat_map(move |(first, _)| [ok(first), ok(last)]));
    let world = api.world();
    for (first, next) in cases {
        let list = behind_gateway(&world, "call own /a --paginate").json();
        assert_eq!(list, json!({ "value": [1, 2] }), "{first}");
        assert_eq!(api.lines().pop().unwrap(), format!("GET /api/{next}"));
    }
}

#[test]
fn a_link_header_is_followed() {
    let link = r#"Link: <URL/api/z>; rel="last", </api/b>; Rel="next""#;
    let api = serving([reply(200, &[link], r#"{"value": [1]}"#), ok(r#"{"value": [2]}"#)]);
    assert_eq!(api.world().ctl("call own /a --paginate").json(), json!({ "value": [1, 2] }));
    assert_eq!(api.lines(), ["GET /api/a", "GET /api/b"]);
}

#[test]
fn a_link_header_that_is_not_ascii_is_followed() {
    let link = r#"Link: </api/bücher>; title="nächste"; rel="next""#;
    let api = serving([reply(200, &[link], r#"{"value": [1]}"#), ok(r#"{"value": [2]}"#)]);
    assert_eq!(api.world().ctl("call own /a --paginate").json(), json!({ "value": [1, 2] }));
    assert_eq!(api.lines(), ["GET /api/a", "GET /api/b%C3%BCcher"]);
}

#[test]
fn resource_graphs_query_is_repeated_with_its_token() {
    let api = serving([
        ok(r#"{"data": [1], "facets": [], "resultTruncated": "false", "$skipToken": "a="}"#),
        ok(r#"{"data": [2], "$skipToken": "b="}"#),
        ok(r#"{"data": [3], "facets": [], "resultTruncated": "false"}"#),
    ]);
    let query = json!({ "query": "Resources", "options": { "$top": 1, "$skip": 5 } });
    let list = api.world().ctl(&format!("call own /resources --paginate -d {query}")).json();
    assert_eq!(list, json!({ "value": [1, 2, 3] }));
    assert_eq!(api.lines(), ["POST /api/resources"; 3]);
    let last: Value = serde_json::from_slice(&api.seen()[2].body).unwrap();
    assert_eq!(last, json!({ "query": "Resources", "options": { "$top": 1, "$skipToken": "b=" } }));
}

#[test]
fn more_that_cannot_be_followed_is_a_failure() {
    let cases = [
        ("resulttruncated", ok(r#"{"data": [1], "resultTruncated": "true"}"#)),
        ("$skiptoken", ok(r#"{"data": [1], "$skipToken": "a"}"#)),
        ("next_page_url", ok(r#"{"data": [1], "next_page_url": "b"}"#)),
        ("morerecords", ok(r#"{"value": [1], "@Microsoft.Dynamics.CRM.morerecords": true}"#)),
        ("_links", ok(r#"{"data": [1], "_links": {"self": "a", "next": {"href": "b"}}}"#)),
        ("links", ok(r#"{"data": [1], "links": [{"rel": "next", "href": "b"}]}"#)),
        ("is_truncated", ok(r#"{"data": [1], "has_more": false, "is_truncated": true}"#)),
        ("meta", ok(r#"{"data": [1], "meta": {"has_more": false, "is_truncated": true}}"#)),
        ("paging", ok(r#"{"data": [1], "has_more": false, "paging": {"hasNextPage": true}}"#)),
        ("resulttruncated", ok(r#"{"data": [1], "has_more": false, "resultTruncated": "true"}"#)),
        (
            "links",
            ok(r#"{"data": [1], "links": {"next": "b"}, "meta": {"a": {"has_more": false}}}"#),
        ),
        ("has_next", ok(r#"{"data": [1], "has_next": true}"#)),
        ("hasmoredata", ok(r#"{"value": [1], "@microsoft.graph.hasMoreData": true}"#)),
        ("truncated", ok(r#"{"data": [1], "truncated": true}"#)),
        ("islastpage", ok(r#"{"data": [1], "isLastPage": false}"#)),
        ("continuationurl", ok(r#"{"value": [1], "continuationUrl": "b"}"#)),
        ("nextpageparameters", ok(r#"{"value": [1], "@search.nextPageParameters": {"skip": 1}}"#)),
        ("has_more", ok(r#"{"data": [1], "has_more": true}"#)),
        ("pageinfo", ok(r#"{"data": [1], "pageInfo": {"hasNextPage": true}}"#)),
        ("page_info", ok(r#"{"data": [1], "page_info": {"has_next_page": true}}"#)),
        ("continuationtoken", ok(r#"{"value": [1], "continuationToken": ["a"]}"#)),
        ("nextlink", ok(r#"{"value": [1], "nextLink": {"href": "b"}}"#)),
        ("x-ms-continuation", reply(200, &["x-ms-continuation: a"], r#"{"value": [1]}"#)),
    ];
    let api = serving(cases.clone().map(|(_, page)| page));
    let world = api.world();
    for (mark, _) in cases {
        let ran = world.ctl("call own /a --paginate");
        assert_eq!((ran.code, &*ran.stdout), (Some(2), r#"{"value":[1"#), "{ran:?}");
        says(&ran.stderr, &[mark, "there is more"]);
    }
}

#[test]
fn a_last_page_that_keeps_its_cursor_ends_the_list() {
    let pages = [
        r#"{"data": [1], "has_more": false, "next_cursor": "a"}"#,
        r#"{"data": [1], "isLastPage": true, "truncated": false}"#,
        r#"{"data": [1], "has_next": 0, "truncated": 0}"#,
        r#"{"data": [1], "pagination": {"hasNextPage": false, "nextCursor": "a"}}"#,
    ];
    let api = serving(pages.map(ok));
    let world = api.world();
    for page in pages {
        assert_eq!(world.ctl("call own /a --paginate").json(), json!({ "value": [1] }), "{page}");
    }
}

#[test]
fn a_token_that_is_ignored_ends_the_list() {
    let api = Server::start(|_| reply(200, &["x-ms-continuationtoken: a"], r#"{"value": []}"#));
    says(&api.world().ctl("call own /a --paginate").fails(6), &["has come already"]);
}

#[test]
fn graphs_search_fails_if_its_hits_go_on() {
    let page = |more: bool| {
        let hits =
            json!({ "hits": [r#""moreResultsAvailable":true"#], "moreResultsAvailable": more });
        ok(&format!("{:#}", json!({ "value": [{ "hitsContainers": [hits] }] })))
    };
    let world = serving([page(true), page(false)]).world();
    let ran = world.ctl("call own /search/query -d {} --paginate");
    assert!(ran.code == Some(2) && ran.stderr.contains("there is more"), "{ran:?}");
    world.ctl("call own /search/query -d {} --paginate").json();
}
