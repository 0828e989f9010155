//! Each grant works, and refuses what Entra refuses.

use aws_lc_rs::{digest, rand::SystemRandom, signature};
use base64::prelude::*;
use entraclaw_sandbox::{Approval, Certificate, Fault, TokenSpec, claims_of};
use serde_json::json;

use super::*;

const OBO: Fields = &[
    ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
    ("requested_token_use", "on_behalf_of"),
    TICKETS_SCOPE,
];

fn sha256(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, bytes))
}

/// Signs in through `/authorize`, and redeems the code with `verifier`.
fn browse(tenant: &Tenant, fields: Fields, verifier: &str) -> Value {
    let challenge = sha256(&[b'v'; 43]);
    let client = [("client_id", CLIENT_ID), ("redirect_uri", "http://localhost:4711")];
    let pkce = [("code_challenge", &*challenge), ("code_challenge_method", "S256")];
    let query = encode(&[&client, &pkce, &[("response_type", "code")][..], fields].concat());
    let url = format!("{}/organizations/oauth2/v2.0/authorize?{query}", tenant.sandbox.url());
    let callback = tenant.sandbox.authorize(&url).unwrap();
    let Some(code) = callback.fields.get("code") else { return json!(callback.fields) };
    let grant = [("grant_type", "authorization_code"), ("code", code), ("code_verifier", verifier)];
    tenant.token(&[&client, &grant])
}

#[test]
fn a_device_code_waits_for_the_person_and_works_once() {
    let tenant = Tenant::start();
    tenant.sandbox.set_approval(Approval::Manual);
    let asked: Fields = &[("client_id", CLIENT_ID), ("scope", "user.read openid")];
    let begun = body(tenant.form(TENANT_ID, "devicecode", &[asked]).send().unwrap());
    let poll: Fields = &[
        ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
        ("client_id", CLIENT_ID),
        ("device_code", begun["device_code"].as_str().unwrap()),
    ];
    assert_eq!(tenant.token(&[poll])["error"], "authorization_pending");
    tenant.sandbox.approve(begun["user_code"].as_str().unwrap(), BEN);
    let reply = tenant.token(&[poll]);
    assert_eq!(body(tenant.get("/v1.0/me", access(&reply)))["userPrincipalName"], BEN);
    assert_eq!(reply["scope"], "Mail.Read User.Read profile openid email");
    assert!(reply["refresh_token"].is_null(), "offline_access was not asked for");
    assert_eq!(tenant.token(&[poll])["error"], "bad_verification_code");
}

#[test]
fn a_browser_sign_in_checks_pkce_and_grants_consent() {
    let tenant = Tenant::start();
    let verifier = "v".repeat(43);
    let asked: Fields = &[("scope", "api://tickets/Tickets.Write openid"), ("nonce", "n")];
    assert_eq!(code(&tenant.sign_in(CLIENT_ID, ANA, "api://tickets/Tickets.Write")), 65001);
    assert_eq!(code(&browse(&tenant, asked, &"w".repeat(43))), 501481);
    let reply = browse(&tenant, asked, &verifier);
    assert_eq!(tenant.whoami(&reply)["scopes"], json!(["Tickets.Read", "Tickets.Write"]));
    assert_eq!(claims_of(reply["id_token"].as_str().unwrap()).unwrap()["nonce"], "n");
    assert_eq!(code(&tenant.sign_in(CLIENT_ID, BEN, "api://tickets/Tickets.Write")), 65001);

    let admin = browse(&tenant, &[("scope", "api://tickets/Tickets.Admin"), ("state", "s")], "");
    assert_eq!((&admin["error"], &admin["state"]), (&json!("access_denied"), &json!("s")));
    access(&browse(&tenant, &[("scope", "api://payroll/.default")], &verifier));
}

#[test]
fn pages_escape_what_the_request_says() {
    let tenant = Tenant::start();
    let query = encode(&[("client_id", CLIENT_ID), ("redirect_uri", "http://x/<script>")]);
    let page = tenant.get(&format!("/common/oauth2/v2.0/authorize?{query}"), "").text().unwrap();
    assert!(page.contains("AADSTS50011") && page.contains("&lt;script&gt;"), "{page}");
}

#[test]
fn one_refresh_token_serves_every_resource_and_the_guest_tenant() {
    let tenant = Tenant::start();
    let ana = tenant.sign_in(CLIENT_ID, ANA, "User.Read");
    for (scope, audience) in [
        ("api://tickets/.default", TICKETS_ID),
        ("api://legacy/Legacy.Read", LEGACY),
        ("https://management.azure.com//.default", MANAGEMENT),
        ("https://graph.microsoft.us/.default", "https://graph.microsoft.us"),
        ("api://resource-9999/.default", "api://resource-9999"),
    ] {
        let reply = tenant.refresh(&ana, &[("scope", scope)]);
        assert_eq!(claims_of(access(&reply)).unwrap()["aud"], audience);
    }
    for (scope, refusal) in [
        ("api://payroll/.default", 65001),
        ("api://nowhere/.default", 500011),
        ("User.Read api://tickets/Tickets.Read", 28000),
        ("User.Read api://tickets/.default", 70011),
    ] {
        assert_eq!(code(&tenant.refresh(&ana, &[("scope", scope)])), refusal, "{scope}");
    }
    let abroad = |signed_in: &Value| {
        let token = ("refresh_token", signed_in["refresh_token"].as_str().unwrap());
        let fields =
            [("grant_type", "refresh_token"), ("client_id", CLIENT_ID), token, TICKETS_SCOPE];
        body(tenant.form(GUEST_TENANT_DOMAIN, "token", &[&fields]).send().unwrap())
    };
    assert_eq!(tenant.whoami(&abroad(&ana))["oid"], ANA_GUEST_ID);
    assert_eq!(code(&abroad(&tenant.sign_in(CLIENT_ID, BEN, "User.Read"))), 50020);
}

#[test]
fn an_app_must_prove_itself() {
    let tenant = Tenant::start();
    let ask = |fields: Fields| tenant.token(&[&[APP_ONLY, TICKETS_SCOPE], fields]);
    let assert =
        |jwt: &str| ask(&[("client_id", WEB_ID), ASSERTION_TYPE, ("client_assertion", jwt)]);
    assert_eq!(tenant.whoami(&ask(AS_WEB))["roles"], json!(["Tickets.Read.All"]));
    assert_eq!(code(&ask(&[("client_id", WEB_ID)])), 7000218);
    assert_eq!(code(&ask(&[("client_id", WEB_ID), ("client_secret", WEB_SECRET_ID)])), 7000215);
    assert_eq!(code(&ask(&[("client_id", CLIENT_ID), ("client_secret", "x")])), 700025);
    assert_eq!(code(&tenant.token(&[&[APP_ONLY, ("scope", "User.Read")], AS_WEB])), 1002012);

    let endpoint = format!("{}/{TENANT_ID}/oauth2/v2.0/token", tenant.sandbox.url());
    let signed = |certificate: &Certificate, audience: &str, lifetime: i64| {
        let header = json!({"alg": "PS256", "x5t#S256": sha256(&certificate.der)});
        let expires = tenant.sandbox.now() + lifetime;
        let claims =
            json!({"iss": WEB_ID, "sub": WEB_ID, "aud": audience, "exp": expires, "jti": "1"});
        let text =
            [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let key = signature::RsaKeyPair::from_pkcs8(&certificate.key_der);
        let mut bytes = [0; 256];
        (key.unwrap().sign(
            &signature::RSA_PSS_SHA256,
            &SystemRandom::new(),
            text.as_bytes(),
            &mut bytes,
        ))
        .unwrap();
        format!("{text}.{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
    };
    let own = tenant.sandbox.web_certificate();
    let other = tenant.sandbox.blueprint_certificate();
    assert_eq!(code(&assert(&signed(other, &endpoint, 600))), 700027);
    assert_eq!(code(&assert(&signed(own, "https://elsewhere.example", 600))), 700023);
    assert_eq!(code(&assert(&signed(own, &endpoint, -60))), 700024);
    access(&assert(&signed(own, &endpoint, 600)));
    assert_eq!(code(&assert(&signed(own, &endpoint, 600))), 50027, "the jti was used before");

    access(&assert(&tenant.sandbox.mint_federated(60)));
    assert_eq!(code(&assert(&tenant.sandbox.mint(TokenSpec::user(ANA, EXCHANGE)))), 700213);
    let url = tenant.sandbox.managed_identity_url();
    let request = || tenant.http.get(format!("{url}?api-version=2018-02-01&resource={EXCHANGE}"));
    assert_eq!(request().send().unwrap().status(), 400);
    access(&assert(access(&body(request().header("metadata", "true").send().unwrap()))));
}

#[test]
fn on_behalf_of_needs_a_current_user_token_for_the_app() {
    let tenant = Tenant::start();
    let ask = |spec| tenant.token(&[OBO, AS_WEB, &[("assertion", &tenant.sandbox.mint(spec))]]);
    assert_eq!(tenant.whoami(&ask(TokenSpec::user(BEN, WEB_URI)))["on_behalf_of"], BEN);
    assert_eq!(code(&ask(TokenSpec::user(BEN, GRAPH))), 500131);
    assert_eq!(code(&ask(TokenSpec::user(BEN, WEB_URI).lifetime(-1))), 500133);
    assert_eq!(code(&ask(TokenSpec::app(WEB_ID, WEB_URI))), 50013);
}

#[test]
fn an_agent_acts_in_three_ways_from_its_own_exchange_token() {
    let tenant = Tenant::start();
    let first = tenant.exchange(BLUEPRINT_ID, BLUEPRINT_SECRET, AGENT_ID);
    let ask = |fields: &[Fields]| tenant.as_agent(AGENT_ID, &first, &fields.concat());
    let saw =
        |reply: Value| ["kind", "name", "on_behalf_of"].map(|k| tenant.whoami(&reply)[k].clone());
    assert_eq!(json!(saw(ask(&[&[APP_ONLY, TICKETS_SCOPE]]))), json!(["agent", "Agent One", null]));

    let person = tenant.sign_in(CLIENT_ID, ANA, BLUEPRINT_SCOPE);
    let assertion: Fields = &[("assertion", access(&person))];
    assert_eq!(json!(saw(ask(&[OBO, assertion]))), json!(["agent", "Agent One", ANA]));

    let second = ask(&[&[APP_ONLY, EXCHANGE_SCOPE]]);
    let credential = ("user_federated_identity_credential", access(&second));
    let as_user =
        |id| ask(&[&[("grant_type", "user_fic"), credential, TICKETS_SCOPE, ("user_id", id)]]);
    assert_eq!(json!(saw(as_user(AGENT_USER_ID))), json!(["agent-user", AGENT_USER, null]));

    let blueprint: Fields = &[("client_id", BLUEPRINT_ID), ("client_secret", BLUEPRINT_SECRET)];
    assert_eq!(code(&as_user(ANA_ID)), 50013);
    assert_eq!(code(&tenant.as_agent(AGENT_2_ID, &first, &[APP_ONLY, TICKETS_SCOPE])), 700213);
    assert_eq!(code(&tenant.token(&[blueprint, &[APP_ONLY, EXCHANGE_SCOPE]])), 82008);
    assert_eq!(code(&tenant.token(&[blueprint, &[APP_ONLY, TICKETS_SCOPE]])), 82001);
    assert_eq!(code(&tenant.token(&[blueprint, OBO, assertion])), 82002);
}

#[test]
fn only_a_sign_in_meets_a_step_up_challenge() {
    let tenant = Tenant::start();
    let ana = tenant.sign_in(CLIENT_ID, ANA, TICKETS_SCOPE.1);
    let refused = tenant.get("/apis/tickets/sensitive", access(&ana));
    let header = refused.headers()["www-authenticate"].to_str().unwrap();
    let encoded = header.split_once("claims=\"").unwrap().1.trim_end_matches('"');
    let claims = String::from_utf8(BASE64_STANDARD.decode(encoded).unwrap()).unwrap();
    assert_eq!(code(&tenant.refresh(&ana, &[TICKETS_SCOPE, ("claims", &claims)])), 50076);

    let asked: Fields = &[("scope", "offline_access"), ("claims", &claims)];
    let stepped_up = browse(&tenant, asked, &"v".repeat(43));
    let reply = tenant.refresh(&stepped_up, &[TICKETS_SCOPE, ("claims", &claims)]);
    assert_eq!(tenant.get("/apis/tickets/sensitive", access(&reply)).status(), 200);
}

#[test]
fn a_middle_tier_gets_the_claims_that_meet_a_sign_in_frequency() {
    let tenant = Tenant::start();
    tenant.sandbox.fault(Fault::SignInFrequency { seconds: 600 }.for_resource(TICKETS));
    let exchange = |person: &Value| tenant.token(&[OBO, AS_WEB, &[("assertion", access(person))]]);
    let person = tenant.sign_in(CLIENT_ID, ANA, WEB_SCOPE);
    access(&exchange(&person));

    tenant.sandbox.set_clock_offset(900);
    let refused = exchange(&person);
    assert_eq!(code(&refused), 70043);
    let asked = [("scope", WEB_SCOPE), ("claims", refused["claims"].as_str().unwrap())];
    access(&exchange(&browse(&tenant, &asked, &"v".repeat(43))));
}
