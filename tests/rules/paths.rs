//! Rules by method and path.

use super::rig::*;
use crate::support::*;

#[test]
fn what_a_rule_allows_passes_and_a_denial_names_the_rule_that_would() {
    let rig = Rig::new(MAIL);
    for path in [
        "/V1.0/Me/",
        "/v1.0/%6De?$select=id",
        "/v1.0/me/messages",
        "/v1.0/me/messages/a%2Fb?$expand=x",
    ] {
        rig.get(path).json();
    }
    assert_eq!(rig.api.take().len(), 4);
    for path in ["/v1.0/me/drive?secret=1", "/v1.0/me?expand=drive", "/v1.0/users/a%2Fb/photo", ""]
    {
        let hint = rig.get(path).error(403, "denied")["hint"].take();
        assert!(rig.api.take().is_empty());
        let rule = hint.as_str().unwrap().split_once("--allow ").unwrap().1.trim_matches('\'');
        rig.world.edit("allow = [", &format!("allow = ['{rule}', "));
        rig.world.ctl("reload").ok();
        rig.get(path).json();
        rig.world.edit(&format!("'{rule}', "), "");
        rig.world.ctl("reload").ok();
        rig.api.take();
    }
    let trail = json!(rig.world.audit("--agent triage")).to_string();
    says(&trail, &["GET rec 200 (GET /v1.0/me/messages/**)", "\"GET rec /v1.0/me/drive\""]);
    assert!(!trail.contains("secret"));
}

#[test]
fn rules_hold_on_every_route_and_no_route_hands_out_a_token() {
    let rig = Rig::new(MAIL);
    let world = &rig.world;
    let gateway = Gateway::start(&rig.world, "--agent triage");
    let identity = format!("X-Identity-Header: {}", gateway.secret);
    let whole = format!("Entraclaw-Url: {}/root/v1.0/me/drive", rig.api.origin);
    let downstream = "/DownstreamApiUnauthenticated/rec?optionsOverride.RelativePath=v1.0/me";
    for reply in [
        gateway.api("DELETE", "/v1/apis/rec/v1.0/me", ""),
        gateway.api("GET", "/v1/apis/graph/v1.0/me", ""),
        gateway.api("POST", "/v1/token", json!({ "api": "rec" })),
        gateway.send("GET", "/identity?resource=https://graph.microsoft.com", &[&identity], ""),
        gateway.sidecar("GET", "/AuthorizationHeaderUnauthenticated/rec", &[], ""),
        gateway.sidecar("POST", &format!("{downstream}/drive"), &[], ""),
        rig.send("GET", "", &[&whole], ""),
    ] {
        assert_eq!(reply.status, 403, "{reply:?}");
    }
    world.error("call rec /v1.0/me/drive --agent triage", "denied");
    world.error("token --agent triage", "denied");
    assert!(rig.api.take().is_empty() && world.sandbox.graph_requests().is_empty());
    assert_eq!(gateway.sidecar("POST", downstream, &[], "").json()["statusCode"], 200);
    world.ctl("call rec /v1.0/me/drive --agent assistant").ok();
}

#[test]
fn a_batch_passes_only_if_it_and_all_in_it_are_allowed() {
    let rig = Rig::new(MAIL);
    let batch = |method: &str, url: &str| json!({ "requests": [{ "id": "1", "method": "GET", "url": "me" }, { "id": "2", "method": method, "url": url }] });
    let sound = batch("get", "/me/messages?$filter=a eq 'b'");
    rig.post("/v1.0/$batch", &sound).json();
    assert_eq!(rig.api.take()[0].body, sound.to_string().as_bytes());

    let denial = rig.post("/v1.0/$batch", batch("DELETE", "/me/messages/1")).error(403, "denied");
    says(&denial["hint"], &["--allow mail.manage"]);
    let padded = format!("{sound}{}", " ".repeat(300_000));
    for reply in [
        rig.post("/beta/$batch", &sound),
        rig.post("/v1.0/$batch", batch("POST", "/me/sendMail")),
        rig.post("/v1.0/$batch", batch("POST", "/$batch")),
        rig.post("/v1.0/$batch", padded),
        rig.send("POST", "/v1.0/$batch", &["Content-Type: multipart/mixed; boundary=x"], &sound),
    ] {
        reply.error(403, "denied");
    }
    assert!(rig.api.take().is_empty());
}

#[test]
fn agents_shows_whom_the_api_sees_and_every_rule() {
    let rig = Rig::new(MAIL);
    let shown = rig.world.ctl("agents").ok();
    says(
        &shown,
        &["rec  allow  GET /v1.0/me\n", "rec  ask    POST /v1.0/me/sendMail", "never handed"],
    );
    says(
        &shown,
        &[&format!("agent identity {AGENT_ID}, on behalf of {ANA}"), "agent user teammate@"],
    );
    let agents = rig.world.ctl("agents --json").json()["agents"].take();
    let triage = agents.as_array().unwrap().iter().find(|agent| agent["name"] == "triage").unwrap();
    assert_eq!(triage["apis"]["rec"]["ask"], json!(["POST /v1.0/me/sendMail"]));
    assert_eq!(triage["hand_out_tokens"], false);
}

#[test]
fn a_batch_is_known_wherever_the_apis_url_ends() {
    let body = json!({ "requests": [{ "id": "1", "method": "DELETE", "url": "/me" }] });
    for (end, path) in [("/v1.0", "/batch"), ("/v1.0/$batch", ""), ("", "/v1.0/%2Fbatch")] {
        let rig = Rig::new("allow = ['POST /**']");
        rig.world.edit("/root", end);
        rig.world.ctl("reload").ok();
        rig.post(path, &body).error(403, "denied");
    }
}
