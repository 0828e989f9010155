//! Calls at an API's real address.

use std::io::Write;
use std::net::TcpStream;

use rustls::RootCertStore;

use super::run::{Run, trusting};
use super::{add_agent, hosts_in_trail};
use crate::support::*;

const GRAPH: &str = "resource=https://graph.microsoft.com";

fn bearer(run: &Run, query: &str) -> String {
    format!("Authorization: Bearer {}", run.token(query).json()["access_token"].as_str().unwrap())
}

#[test]
fn a_request_with_a_stand_in_is_judged_given_the_real_token_and_recorded() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "");
    let run = Run::start(&world);
    let stand_in = bearer(&run, GRAPH);
    let own = [&*stand_in, "Cookie: a=theirs", "X-Api-Key: theirs", "Prefer: text"];
    run.https("GET", "api.example", "/v1/messages?key=1&access_token=theirs", &own).json();

    let [arrived] = &internet.server.take()[..] else { panic!() };
    assert_eq!((&*arrived.target, arrived.header("prefer")), ("/v1/messages?key=1", Some("text")));
    assert!(!format!("{arrived:?}").contains("theirs"), "{arrived:?}");
    assert!(arrived.headers.iter().all(|(name, _)| !name.starts_with("entraclaw")));
    let real = world.token("--agent service --api mail --cae");
    assert_eq!(arrived.header("authorization"), Some(&*format!("Bearer {real}")));

    let shown = claims(stand_in.rsplit(' ').next().unwrap());
    for name in ["aud", "tid", "oid", "exp", "roles"] {
        assert_eq!(shown[name], claims(&real)[name], "{name}");
    }
    assert!(!stand_in.contains(real.rsplit('.').next().unwrap()));

    run.https("DELETE", "api.example", "/v1/messages/1", &[&stand_in]).error(403, "denied");
    assert!(internet.server.take().is_empty());
    run.https("POST", "api.example", "/v1/drafts", &[]).json();
    let changes = world.audit("--changes --agent held");
    assert!(changes.iter().any(|line| line["path"] == "/drafts" && line["outcome"] == "ok"));
    assert_eq!(hosts_in_trail(world.audit("")), ["api.example ok"]);
}

#[test]
fn no_route_hands_out_a_token_that_works() {
    let world = World::new();
    add_agent(&world, "proxied", "");
    let stand_in = world.token("--agent held --api graph");
    let me = format!("{}/v1.0/users", world.sandbox.url());
    let get = |token: &str| world.sandbox.http_client().unwrap().get(&me).bearer_auth(token).send();
    assert_eq!(get(&stand_in).unwrap().status(), 401);
    assert_ne!(get(&world.token("--agent service --api graph")).unwrap().status(), 401);

    let run = Run::start(&world);
    let sidecar = format!("{}/AuthorizationHeaderUnauthenticated/mail", run.env["SIDECAR_URL"]);
    assert_eq!(
        run.plain("GET", &sidecar, &[]).json()["authorizationHeader"],
        format!("Bearer {stand_in}")
    );
    let before = world.requests();
    assert_eq!(run.token("resource=https://what-it-has-read.example").status, 403);
    run.token(&format!("{GRAPH}&token_sha256_to_refresh=1")).json();
    assert_eq!(world.requests(), before);
}

#[test]
fn another_host_or_a_path_outside_the_api_is_denied() {
    let world = World::new();
    let internet =
        add_agent(&world, "proxied", "'git.example', 'api.example:8443', '*.example:80'");
    let run = Run::start(&world);
    for (path, header) in [
        ("/v2/messages", "Accept: */*"),
        ("/v1/messages/../../v2", "Accept: */*"),
        ("/v1/messages", "Host: git.example"),
        ("/v2", "Host: api.example/v1/messages?"),
        ("/v1/messages", "Host: api.example:8443"),
        ("/v1/messages", "Host: api.example@evil.example"),
        ("https://evil.example/v1/messages", "Accept: */*"),
        ("/v2", "Entraclaw-Url: https://api.example/v1/messages"),
    ] {
        run.https("GET", "api.example", path, &[header]).error(403, "denied");
    }
    for place in ["api.example:8443", "API.example.:80"] {
        assert_eq!(run.connect(place).err().unwrap(), "403");
    }
    assert_eq!(internet.asked(), [""; 0]);
}

#[test]
fn a_redirect_keeps_its_real_address_and_a_websocket_is_refused() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "");
    let run = Run::start(&world);
    let upgrade = ["Connection: Upgrade", "Upgrade: WebSocket"];
    run.https("GET", "api.example", "/v1/messages", &upgrade).error(426, "bad_request");
    assert!(internet.server.take().is_empty());
    internet.server.answer("302 Found\r\nLocation: https://api.example/v1/messages/2", "");
    let moved = run.https("GET", "api.example", "/v1/messages/1", &[]);
    assert_eq!(moved.header("location"), Some("https://api.example/v1/messages/2"));
}

#[test]
fn a_call_is_made_as_the_agent_whose_stand_in_it_carries() {
    let world = World::signed_in();
    let internet = add_agent(&world, "proxied", "");
    world.append(
        "[agents.hers]\nacts_as = 'user'\nnetwork = 'proxied'\napis.mail.allow = ['GET /messages']",
    );
    world.ctl("reload").ok();
    let run = Run::of(world.ctl_command("exec --agent held --agent hers --"));
    let hers = format!("Authorization: Bearer {}", world.token("--agent hers --api mail"));
    for (header, is_hers) in [(hers, true), (bearer(&run, GRAPH), false)] {
        run.https("GET", "api.example", "/v1/messages", &[&header]).json();
        let sent = internet.server.take()[0].header("authorization").unwrap()[7..].to_owned();
        assert_eq!(claims(&sent)["scp"].is_string(), is_hers);
    }
    // One that the gateway does not serve.
    let alone = Run::start(&world);
    let hers = format!("Authorization: Bearer {}", world.token("--agent hers --api mail"));
    alone.https("GET", "api.example", "/v1/messages", &[&hers]).error(403, "denied");
}

#[test]
fn the_proxy_wants_the_secret() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "'git.example'");
    let run = Run::start(&world);
    for login in ["Accept: */*", "Proxy-Authorization: Basic YTpi", "Proxy-Authorization: Basic"] {
        for (method, target) in [("CONNECT", "git.example:443"), ("GET", "http://git.example/")] {
            let stream = TcpStream::connect(&run.proxy).unwrap();
            let reply = exchange(stream, &request(method, target, &[login], ""));
            reply.error(407, "invalid_token");
            says(&reply.header("proxy-authenticate").unwrap(), &["Basic"]);
        }
    }
    assert_eq!(internet.asked(), [""; 0]);
    // Those who never speak make way.
    let _silent: Vec<_> = (0..400).map(|_| TcpStream::connect(&run.proxy).unwrap()).collect();
    run.https("GET", "api.example", "/v1/messages", &[]).json();
}

#[test]
fn the_person_is_told_why_a_client_could_not_connect() {
    let world = World::new();
    let _internet = add_agent(&world, "proxied", "");
    let run = Run::start(&world);
    let mut only_http2 = run.client();
    only_http2.alpn_protocols = vec![b"h2".into()];

    let mut refused = Vec::new();
    for client in [only_http2, trusting(RootCertStore::empty())] {
        let mut stream = run.tls("api.example", client);
        assert!(stream.write_all(b"GET").and_then(|()| stream.flush()).is_err());
        refused.push(stream);
    }
    let mut plain = run.connect("api.example:443").unwrap();
    plain.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    let _ = std::io::copy(&mut plain, &mut std::io::sink());
    run.https("GET", "api.example", "/v1/messages", &[]).json();
    says(&run.finish(), &["is proxied", "insists on HTTP/2", "did not trust", "did not speak TLS"]);
}

#[test]
fn the_command_gets_only_harmless_variables_and_pass_env() {
    let world = World::new();
    add_agent(&world, "proxied", "");
    world.edit("'MYAPP_*'", "'MYAPP_*', 'ALL_PROXY', 'AZURE_CLIENT_SECRET'");
    world.ctl("start").ok();
    let mut exec = world.ctl_command("exec --agent held --");
    for name in ["GITHUB_TOKEN", "ALL_PROXY", "NO_PROXY", "HTTPS_PROXY", "AZURE_CLIENT_SECRET"] {
        exec.env(name, "the-persons");
    }
    exec.env("MYAPP_MODE", "fast").env("LC_ALL", "C");
    let run = Run::of(exec);
    assert_eq!([&*run.env["MYAPP_MODE"], &run.env["LC_ALL"]], ["fast", "C"]);
    let bundle = run.env["SSL_CERT_FILE"].clone();
    assert!(!std::fs::read_to_string(&bundle).unwrap().contains("PRIVATE"));
    assert!(!run.finish().contains("the-persons"));
    assert!(!std::fs::exists(bundle).unwrap());
}

#[test]
fn the_doubled_slash_of_graphs_python_sdk_is_taken_out_and_no_other() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "");
    world.edit("api.example/v1'", "api.example/v1.0'");
    let run = Run::start(&world);
    run.https("GET", "api.example", "/v1.0//messages", &[]).json();
    run.https("GET", "api.example", "/v1.0///messages", &[]).error(400, "bad_request");
    for path in ["/v1.0/messages//a", "/v1.0//users"] {
        run.https("GET", "api.example", path, &[]).error(403, "denied");
    }
    let sent: Vec<_> = internet.server.take().into_iter().map(|it| it.target).collect();
    assert_eq!(sent, ["/v1.0/messages"]);
}

#[test]
fn a_query_may_hold_quotes_as_graphs_docs_write_them() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "");
    let run = Run::start(&world);
    let mut connection = run.tls("api.example", run.client());
    let body = "GET /?a=\"<b>\" HTTP/1.1\r\n";
    let length = body.len();
    let first = format!(
        "POST /v1/drafts?a=<b> HTTP/1.1\r\nHost: api.example\r\nIf-Match: \"1\"\r\n\
         Content-Type: text/plain\r\nContent-Length: {length}\r\n\r\n{body}"
    );
    let second = request("GET", "/v1/messages?$search=\"budget\"", &["Host: api.example"], "");
    connection.write_all((first + &second).as_bytes()).unwrap();
    let _ = std::io::Read::read_to_end(&mut connection, &mut Vec::new());
    let [first, second] = &internet.server.take()[..] else { panic!() };
    assert_eq!((&*first.target, first.header("if-match")), ("/v1/drafts?a=%3Cb%3E", Some("\"1\"")));
    assert_eq!(first.body, body.as_bytes());
    assert_eq!(second.target, "/v1/messages?$search=%22budget%22");
}
