//! Whole URLs, `--include` and `--location`.

use super::server::*;
use crate::support::*;

#[test]
fn a_whole_url_is_taken_only_below_the_apis_own() {
    let [api, other] = [(); 2].map(|()| Server::start(|_| reply(200, &[], "fine")));
    let world = api.world();
    let args = format!("call own {}/api/a?$skip=1&b=%2F", api.url);
    assert_eq!([world.ctl(&args).ok(), behind_gateway(&world, &args).ok()], ["fine"; 2]);
    for url in [format!("{}/api/a", other.url), format!("{}/apiary", api.url)] {
        world.error(&format!("call own {url}"), "bad_request");
    }
    assert_eq!(api.lines(), ["GET /api/a?$skip=1&b=%2F"; 2]);
    assert!(other.seen().is_empty());
}

#[test]
fn a_redirect_is_shown_and_not_followed_unasked() {
    let api = Server::start(|seen| redirect(302, &format!("{}/file?sig=1", seen.url)));
    let world = api.world();
    let address = format!("{}/file?sig=1", api.url);
    says(&world.ctl("call own /a").fails(22), &["302", &address, "--location"]);
    let head = world.ctl("call own /a --include").stdout;
    assert!(head.starts_with("HTTP/1.1 302 Found\r\n") && head.ends_with("\r\n\r\n"), "{head}");
    says(&head, &[&format!("location: {address}\r\n")]);
    assert_eq!(api.lines(), ["GET /api/a"; 2]);
}

#[test]
fn a_hop_inside_keeps_the_token_and_a_307_the_body_too() {
    let api = Server::start(|seen| match &*seen.line {
        "PUT /api/a" => redirect(307, &format!("{}/api/b", seen.url)),
        "PUT /api/b" => redirect(303, "c?d"),
        _ => reply(200, &[], "done"),
    });
    let world = api.world();
    let body = "0123456789".repeat(50_000);
    world.write("body", &body);
    let args =
        format!("call own /a -L -X PUT -H X-Mine:1 -d @{}", world.home.join("body").display());
    assert_eq!(behind_gateway(&world, &args).ok(), "done");
    assert_eq!(api.lines(), ["PUT /api/a", "PUT /api/b", "GET /api/c?d"]);
    for (seen, body) in api.seen().iter().zip([&*body, &*body, ""]) {
        assert!(*seen.body == *body.as_bytes(), "{}", seen.line);
        assert!(seen.headers.contains_key("authorization") && seen.headers["x-mine"] == "1");
        assert_eq!(seen.headers.contains_key("content-type"), !body.is_empty());
    }
}

#[test]
fn the_rules_judge_each_hop() {
    let api = Server::start(|_| redirect(302, "/api/secret"));
    let world = api.world();
    world.append("[agents.assistant.apis.own]\nallow = ['GET /open']");
    world.ctl("reload").ok();
    world.error("call own /open -L --agent assistant", "denied");
    assert_eq!(api.lines(), ["GET /api/open"]);
}

#[test]
fn a_hop_outside_carries_nothing_of_ours_and_cannot_lead_back_in() {
    let outside = Server::start(|seen| match &*seen.line {
        "GET /file?sig=s3cret" => redirect(302, "/v1/apis/own/secret"),
        _ => reply(200, &["Entraclaw-Error: denied"], "contents"),
    });
    let address = format!("{}/file?sig=s3cret#part", outside.url);
    let api = Server::start(move |_| redirect(302, &address));
    let world = api.world();
    assert_eq!(world.ctl("call own /a -L -d {} -H X-Mine:1 --agent service").ok(), "contents");
    assert_eq!(api.lines(), ["POST /api/a"]);
    assert_eq!(outside.lines(), ["GET /file?sig=s3cret", "GET /v1/apis/own/secret"]);
    for Seen { mut headers, .. } in outside.seen() {
        headers.retain(|name, _| !["host", "accept", "user-agent"].contains(&&**name));
        assert!(headers.is_empty(), "{headers:?}");
    }
    let audit = json!(world.audit("")).to_string();
    assert!(audit.contains("download") && !audit.contains("s3cret"), "{audit}");
}

#[test]
fn a_hop_outside_uses_the_daemons_roots() {
    let api = Server::start(|seen| redirect(302, seen.line.split_once('?').unwrap().1));
    let world = api.world();
    let url = format!("{}/{TENANT_ID}/v2.0/.well-known/openid-configuration", world.sandbox.url());
    says(&world.ctl(&format!("call own ?{url} -L")).json()["issuer"], &[TENANT_ID]);
}

#[test]
fn what_may_not_leave_the_api_is_shown_instead() {
    let outside = Server::start(|_| reply(200, &[], "contents"));
    let api = Server::start(|seen| redirect(307, seen.line.split_once('?').unwrap().1));
    let world = api.world();
    let url = &outside.url;
    says(&behind_gateway(&world, &format!("call own ?{url} -L")).fails(22), &[url, "gateway"]);
    says(&world.ctl(&format!("call own ?{url} -L -d 1")).fails(22), &[url, "only a GET"]);
    for url in [url.replace("http", "ftp"), url.replace("//", "//ana@")] {
        says(&world.ctl(&format!("call own ?{url} -L")).fails(22), &[&url, "HTTPS"]);
    }
    let gateway = Gateway::start(&world, "--agent assistant");
    gateway.api("POST", "/internal/download", json!({ "url": url })).error(403, "denied");
    assert!(outside.seen().is_empty());
    assert_eq!(world.ctl(&format!("call own ?{url} -L")).ok(), "contents");
}

#[test]
fn a_circle_of_redirects_ends() {
    let api = Server::start(|_| redirect(302, "/api/a"));
    says(&api.world().ctl("call own /a -L").fails(22), &["10 redirects"]);
    assert_eq!(api.seen().len(), 11);
}

#[test]
fn a_failure_after_a_change_was_answered_never_reads_as_if_it_was_not_sent() {
    let cut = || reply(200, &["Content-Length: 9"], "a");
    let api = serving([
        cut(),
        redirect(303, "/api/b"),
        cut(),
        redirect(303, "/api/b"),
        "".into(),
        "".into(),
    ]);
    let world = api.world();
    for _ in 0..3 {
        let ran = world.ctl("call own /a -d {} --location");
        assert_eq!(ran.code, Some(6), "{ran:?}");
        says(&ran.stderr, &["may have been carried out"]);
    }
}

#[cfg(unix)]
#[test]
fn a_change_whose_daemon_dies_may_have_been_carried_out() {
    let (pid_to, pid) = std::sync::mpsc::channel::<String>();
    let api = Server::start(move |_| {
        std::process::Command::new("kill").args(["-KILL", &pid.recv().unwrap()]).status().unwrap();
        String::new()
    });
    let world = api.world();
    pid_to.send(world.status()["pid"].to_string()).unwrap();
    says(&world.ctl("call own /a -d {}").fails(7), &["may have been carried out"]);
}
