//! A hint, when followed, mends the failure. Where only an admin can, it says what to send them.

use entraclaw_sandbox::{Approval, Command, Fault, Platform};

use crate::support::*;

const DEVICE_POLICIES: [u32; 4] = [50097, 53000, 53001, 530003];

fn hint(error: &Value) -> &str {
    error["hint"].as_str().unwrap()
}

/// Runs a `login` that uses a browser, and returns its status and the last thing that it printed.
fn in_browser(world: &World, args: &str) -> (Option<i32>, Value) {
    let mut login = Running::start(&mut world.ctl_command(&format!("--json {args}")));
    let begun: Value = serde_json::from_str(&login.wait_for("/authorize")).unwrap();
    world.sandbox.authorize(begun["url"].as_str().unwrap()).unwrap().deliver().unwrap();
    let (code, printed) = login.finish();
    let mut results = printed.lines().filter_map(|line| serde_json::from_str(line).ok());
    (code, results.next_back().unwrap())
}

#[track_caller]
fn follow(world: &World, error: &Value) {
    if hint(error).contains(" --browser") {
        let args = hint(error).strip_prefix("entraclawctl ").unwrap_or_else(|| panic!("{error}"));
        let (code, result) = in_browser(world, args);
        assert_eq!(code, Some(0), "{result}");
    } else {
        world.follow(error);
    }
}

/// Opens the address that a hint ends with, as an admin.
#[track_caller]
fn consent(world: &World, error: &Value) {
    let address = hint(error).rsplit(' ').next().unwrap();
    says(address, &["/v2.0/adminconsent?"]);
    assert_eq!(world.sandbox.authorize(address).unwrap().fields["admin_consent"], "True");
}

fn register(world: &World, client: &str, platform: Platform) {
    let client = client.into();
    let uri = "http://localhost".into();
    world.sandbox.control(Command::SetRedirect { client, platform, uri }).unwrap();
}

#[test]
fn whatever_a_person_can_mend_its_hint_mends_for_every_kind_of_caller() {
    let device = |code| (Fault::RequireDevice { code }, "interaction_required");
    let faults = [
        (Fault::RequireMfa, "interaction_required"),
        (Fault::SignInFrequency { seconds: 100 }, "login_required"),
        (Fault::DeviceCodeBlocked, "blocked"),
    ];
    let agents = ["", "--agent assistant", "--agent middle", "--agent reviewer"];
    // The device policies differ only in their number, so each meets one kind of caller.
    let devices = DEVICE_POLICIES.map(device).into_iter().zip(agents.chunks(1));
    for ((fault, kind), agents) in faults.map(|one| (one, &agents[..])).into_iter().chain(devices) {
        for agent in agents {
            let world = World::signed_in();
            let token = format!("token --api tickets {agent}");
            match fault {
                Fault::DeviceCodeBlocked => world.sandbox.fault(fault.clone()),
                _ => world.sandbox.fault(fault.clone().for_resource(TICKETS)),
            }
            world.sandbox.set_clock_offset(200);
            follow(&world, &world.error(&token, kind));
            assert_eq!(world.ctl(&token).code, Some(0), "{fault:?} {agent}");
        }
    }
}

#[test]
fn a_sign_in_that_fails_is_hinted_again_with_all_that_it_asked_for() {
    let asked =
        format!("--scope {TICKETS}/Tickets.Write --account {ANA} --tenant {GUEST_TENANT_DOMAIN}");
    for (fault, kind) in [
        (Fault::RequireDevice { code: 530003 }, "interaction_required"),
        (Fault::DeviceCodeBlocked, "blocked"),
        (Fault::oauth("expired_token", 70020), "login_required"),
        (Fault::oauth("invalid_grant", 70019), "login_required"),
    ] {
        let world = World::new();
        world.sandbox.fault(fault.times(1));
        let error = world.error(&format!("login --device-code {asked}"), kind);
        assert_eq!(hint(&error), format!("entraclawctl login --browser {asked}"));
        says(&error["message"], &["device code"]);
        follow(&world, &error);
        world.token(&format!("{TICKETS}/Tickets.Write"));
    }
}

#[test]
fn a_device_code_that_no_one_enters_points_to_the_browser() {
    let world = World::new();
    world.sandbox.set_approval(Approval::Manual);
    world.sandbox.set_device_lifetime(1);
    // So that our own clock ends it, before Entra is asked.
    world.sandbox.set_device_interval(60);
    assert_eq!(hint(&world.error("login", "login_required")), "entraclawctl login --browser");
}

#[test]
fn a_device_that_the_browser_did_not_present_is_not_sent_round_again() {
    let world = World::new();
    world.sandbox.fault(Fault::oauth("invalid_grant", 53000));
    let error = in_browser(&world, "login --browser").1["error"].take();
    assert_eq!(error["kind"], "blocked");
    says(hint(&error), &["managed device", "admin", error["correlation_id"].as_str().unwrap()]);
}

#[test]
fn what_only_an_admin_can_mend_says_what_to_send_them() {
    let world = World::signed_in();
    let check = |args: &str, parts: &[&str]| {
        let error = world.error(&format!("token {args}"), "blocked");
        let code = format!("AADSTS{}", error["aadsts"]);
        says(hint(&error), &["admin", &code, error["correlation_id"].as_str().unwrap()]);
        says(hint(&error), parts);
    };
    world.sandbox.fault(Fault::TokenProtection.for_resource(TICKETS));
    check("--api tickets", &["broker", CLIENT_ID, TICKETS]);
    world.sandbox.fault(Fault::Blocked.for_resource(LEGACY));
    check(&format!("{LEGACY}/.default --agent service"), &[WEB_ID, LEGACY]);
    world.sandbox.fault(Fault::RequireDevice { code: 53000 }.for_resource(GRAPH));
    check("--agent teammate", &[AGENT_ID]);
    world.sandbox.set_enabled(AGENT_2_ID, false);
    check("--agent autonomous-2", &[AGENT_2_ID]);
    world.sandbox.set_enabled(ANA, false);
    check(&format!("{VAULT}/.default"), &["enable"]);
}

#[test]
fn need_admin_approval_gives_the_address_at_which_an_admin_consents() {
    let world = World::signed_in();
    let scope = format!("{TICKETS}/Tickets.Admin");
    let refused = world.error(&format!("token {scope}"), "consent_required");
    let login = format!("{} --browser", hint(&refused).strip_prefix("entraclawctl ").unwrap());
    let (code, result) = in_browser(&world, &login);
    assert_eq!(code, Some(3));
    says(&result["error"]["message"], &["cancelled, or an admin must consent"]);
    consent(&world, &result["error"]);
    assert_eq!(in_browser(&world, &login).0, Some(0));
    world.token(&scope);
}

#[test]
fn so_does_each_code_that_asks_for_an_admins_consent() {
    for workflow in [false, true] {
        let world = World::new();
        let login = format!("login --scope {TICKETS}/Tickets.Admin");
        if workflow {
            world.sandbox.fault(Fault::oauth("access_denied", 90095).times(1));
        }
        let error = world.error(&login, "consent_required");
        assert_eq!(error["aadsts"], if workflow { 90095 } else { 90094 });
        consent(&world, &error);
        says(hint(&error), &[&format!("`entraclawctl {login}`")]);
        world.ctl(&login).ok();
    }
}

#[test]
fn default_for_a_resource_that_the_app_does_not_list_offers_named_scopes() {
    let world = World::signed_in();
    world.sandbox.remove_consent(CLIENT_ID, LEGACY, &[]);
    let refused = world.error(&format!("token {LEGACY}/.default"), "consent_required");
    let error = world.error(hint(&refused).strip_prefix("entraclawctl ").unwrap(), "misconfigured");
    says(hint(&error), &["API permissions", "name its scopes"]);
    world.ctl(&format!("login --scope {LEGACY}/Legacy.Read")).ok();
    world.token(&format!("{LEGACY}/.default"));
}

#[test]
fn a_redirect_uri_under_the_wrong_platform_names_the_right_one() {
    const DESKTOP: &str = "\"Mobile and desktop applications\"";
    for (config, client, wrong, code, right, heading) in [
        ("", CLIENT_ID, Platform::Web, 7000218, Platform::Desktop, DESKTOP),
        ("", CLIENT_ID, Platform::Spa, 9002327, Platform::Desktop, DESKTOP),
        ("login_app = 'web'", WEB_ID, Platform::Desktop, 700025, Platform::Web, "\"Web\""),
        ("login_app = 'web'", WEB_ID, Platform::Spa, 9002327, Platform::Web, "\"Web\""),
    ] {
        let world = World::new();
        world.prepend(config);
        register(&world, client, wrong);
        let (status, result) = in_browser(&world, "login --browser");
        assert_eq!((status, &result["error"]["aadsts"]), (Some(5), &json!(code)));
        says(hint(&result["error"]), &[&format!("under {heading}"), client]);
        register(&world, client, right);
        assert_eq!(in_browser(&world, "login --browser").0, Some(0));
    }
}

#[test]
fn an_app_that_people_sign_in_to_can_act_for_them_too() {
    let world = World::new();
    world.prepend("login_app = 'web'");
    assert_eq!(in_browser(&world, "login --browser").0, Some(0));
    assert_eq!(world.claims("--agent middle")["oid"], ANA_ID);
    assert_eq!(in_browser(&world, "login --browser --agent middle").0, Some(0));

    // A caller's own spelling goes to Entra as it is.
    let error = world.error(&format!("token {WEB_URI}/.default"), "bad_request");
    says(hint(&error), &[&format!("ask for {WEB_ID}/.default")]);
    world.token(&format!("{WEB_ID}/.default"));
}

#[test]
fn an_agent_identity_that_is_refused_named_scopes_is_offered_default() {
    let world = World::signed_in();
    for (scope, resource, kind) in [
        ("Calendars.Read", GRAPH, "consent_required"),
        ("api://tickets/Tickets.Read", TICKETS, "bad_request"),
    ] {
        for agent in ["reviewer", "teammate"] {
            let error = world.error(&format!("token {scope} --agent {agent}"), kind);
            says(hint(&error), &[&format!("ask for {resource}/.default")]);
            world.token(&format!("{resource}/.default --agent {agent}"));
        }
        world.sandbox.fault(Fault::DefaultScopeOnly);
    }
}
