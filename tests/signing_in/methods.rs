//! The ways of signing in beside device code.

use entraclaw_client::{Login, LoginMethod, LoginRequest};
use entraclaw_sandbox::{Approval, Callback, Fault};

use crate::support::*;

fn begin(world: &World) -> (Login, Callback) {
    world.ctl("start").ok();
    let login = world.client().start_login(&LoginRequest::new(LoginMethod::Browser)).unwrap();
    let callback = world.sandbox.authorize(&login.url).unwrap();
    (login, callback)
}

#[test]
fn a_browser_sign_in_ignores_a_foreign_state_and_ends_on_a_page() {
    let world = World::new();
    let (login, mut callback) = begin(&world);
    says(
        &login.url,
        &["code_challenge_method=S256", "nonce=", "redirect_uri=http%3A%2F%2Flocalhost"],
    );
    let state = callback.fields.insert("state".into(), "foreign".into()).unwrap();
    assert_eq!((callback.deliver().unwrap().status, world.requests()), (400, 0));

    callback.fields.insert("state".into(), state);
    says(&callback.deliver().unwrap().body, &["Signed in", ANA]);
    assert_eq!(world.client().poll_login(&login.id).unwrap().account.unwrap().username, ANA);
    world.token("");
}

#[test]
fn a_code_from_another_sign_in_or_with_another_nonce_is_refused() {
    let world = World::new();
    let (login, mut callback) = begin(&world);
    let (_, other) = begin(&world);
    callback.fields.insert("code".into(), other.fields["code"].clone());
    assert_eq!(callback.deliver().unwrap().status, 400);
    assert!(world.client().poll_login(&login.id).is_err());

    let (login, _) = begin(&world);
    let replayed = world.sandbox.authorize(&login.url.replace("nonce=", "nonce=x")).unwrap();
    says(&replayed.deliver().unwrap().body, &["nonce"]);
    assert_eq!(world.client().accounts().unwrap(), []);
}

#[test]
fn entras_text_is_escaped_on_the_page() {
    let world = World::new();
    let (login, mut callback) = begin(&world);
    callback.fields.insert("error".into(), "access_denied".into());
    callback.fields.insert("error_description".into(), "AADSTS65004: <script>x</script>".into());
    let page = callback.deliver().unwrap().body;
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"), "{page}");
    let error =
        world.http("GET", &format!("/v1/logins/{}", login.id), "").error(401, "consent_required");
    assert_eq!(error["aadsts"], 65004);
}

#[test]
fn over_ssh_the_address_is_printed_and_can_be_pasted_back() {
    let world = World::new();
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut login = Running::start(&mut world.ctl_command(&format!(
        "login --port {port} --scope Mail.Read --scope api://tickets/Tickets.Write"
    )));
    let address = world.sandbox.authorize(&login.wait_for("/authorize")).unwrap().address();
    says(&address, &[&format!("http://localhost:{port}")]);
    login.type_line("http://localhost/?code=1&state=2");
    login.wait_for("does not belong");
    login.type_line(&address);
    assert_eq!(login.finish().0, Some(0));
    world.token("api://tickets/Tickets.Write");
}

#[cfg(unix)]
#[test]
fn where_a_browser_can_open_it_is_the_default() {
    let world = World::new();
    let mut login = Running::start(world.ctl_command("login").env("BROWSER", "true"));
    login.wait_for("Sign in in the browser");
    world.sandbox.authorize(&login.wait_for("/authorize")).unwrap().deliver().unwrap();
    assert_eq!((login.finish().0, world.sandbox.counters().device_code), (Some(0), 0));
}

#[test]
fn where_device_code_is_blocked_the_hint_names_the_browser() {
    let world = World::new();
    world.sandbox.fault(Fault::DeviceCodeBlocked);
    says(&world.error("login", "blocked")["hint"], &["entraclawctl login --browser"]);
}

#[test]
fn with_login_app_a_confidential_app_redeems_and_renews() {
    let world = World::new();
    world.prepend("login_app = 'web'");
    let mut login = Running::start(&mut world.ctl_command("login"));
    world.sandbox.authorize(&login.wait_for("/authorize")).unwrap().deliver().unwrap();
    assert_eq!(login.finish().0, Some(0));
    assert_eq!(world.claims("User.Read")["appid"], WEB_ID);
    let requests = world.sandbox.token_requests();
    assert!(
        requests.len() == 2
            && requests.iter().all(|request| request.field("client_secret") == Some(WEB_SECRET))
    );
}

#[test]
fn a_password_works_with_a_warning() {
    let world = World::new();
    let login = |password: &str| {
        world
            .ctl_with(&format!("login --password-stdin --account {BEN}"), format!("{password}\r\n"))
    };
    says(&login("wrong").fails(3), &["AADSTS50126"]);
    let ran = login(BEN_PASSWORD);
    says(&ran.ok(), &[BEN]);
    says(&ran.stderr, &["warning:", "MFA"]);
}

#[test]
fn too_many_waiting_sign_ins_are_refused() {
    let world = World::new();
    world.ctl("start").ok();
    world.sandbox.set_approval(Approval::Manual);
    let start = || world.http("POST", "/v1/logins", json!({ "method": "browser" }));
    let ids: Vec<_> = (0..32).map(|_| start().json()["id"].take()).collect();
    start().error(429, "throttled");
    world.client().cancel_login(ids[0].as_str().unwrap()).unwrap();
    start().json();
}

#[test]
fn a_change_of_default_account_is_audited() {
    let world = World::signed_in();
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    world.ctl(&format!("accounts --default {BEN}")).ok();
    let trail = world.ctl("audit --json").ok();
    let line = trail.lines().find(|line| line.contains("\"default-account\"")).unwrap();
    says(line, &[BEN_ID, "\"ok\""]);
}
