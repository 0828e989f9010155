use entraclaw_sandbox::{Endpoint, Fault, Rule};

use super::tenant::*;
use crate::support::*;

#[test]
fn an_empty_tenant_gets_a_working_agent_of_each_kind() {
    let world = empty();
    let comments = world.read("config.toml");
    world.sandbox.set_page_size(1);
    world.sandbox.set_replication_delay(2);
    apply(&world, "provision client");
    world.ctl("login").ok();
    let made = [USER, SELF, AGENT_USERS].map(|command| apply(&world, command)["identity"].take());

    world.ctl("stop").ok();
    let client = |claims: &Value| claims.get("azp").unwrap_or(&claims["appid"]).clone();
    let reviewer = world.claims("Mail.Read --agent reviewer");
    assert_eq!((&client(&reviewer), &reviewer["oid"]), (&made[0], &json!(ANA_ID)));
    let nightly = world.claims("api://tickets/.default --agent nightly");
    assert_eq!((&client(&nightly), &nightly["roles"]), (&made[1], &json!(["Tickets.Read.All"])));
    let mate = world.claims("Mail.Send --agent mate");
    assert_eq!((&client(&mate), &mate["upn"]), (&made[2], &json!(format!("mate@{TENANT_DOMAIN}"))));
    world.error("token api://tickets/.default --agent reviewer", "denied");

    for command in ["provision client", USER, SELF, AGENT_USERS] {
        changes_nothing(&world, command);
    }
    assert_eq!(certificates(&world).len(), 1);
    comments.lines().for_each(|line| says(&world.read("config.toml"), &[line]));
    world.ctl("doctor").ok();
}

#[test]
fn nothing_changes_without_a_yes() {
    let world = empty();
    let config = world.read("config.toml");
    let plan = world.ctl(&format!("{SELF} --dry-run")).ok();
    says(&plan, &["create the blueprint", "make a key", "Tickets.Read.All", "[agents.nightly]"]);
    for answer in ["", "\n", "no\n"] {
        says(&world.ctl_with(SELF, answer).fails(2), &[&plan, "--yes"]);
    }
    assert_eq!((world.sandbox.graph_writes().len(), world.read("config.toml")), (0, config));
    assert!(!world.home.join("store.bin").exists());

    world.write("config.toml.new", "a draft");
    let done = world.ctl_with(&format!("{SELF} --json"), "y\r\n").json();
    assert_eq!(world.read("config.toml.new"), "a draft");
    assert_eq!(done["changes"].as_array().unwrap().len(), plan.lines().count() - 1);
}

#[test]
fn more_scopes_join_those_that_an_agent_has() {
    let world = signed_in();
    apply(&world, USER);
    apply(
        &world,
        "provision agent reviewer --acts-as user --scope calendars.read api://tickets/Tickets.Read",
    );
    says(&world.claims("--agent reviewer")["scp"], &["Mail.Read", "Calendars.Read"]);
    world.token("api://tickets/Tickets.Read --agent reviewer");
}

#[test]
fn an_existing_blueprint_keeps_its_certificate_and_its_scopes() {
    let world = World::signed_in();
    let before = blueprint(&world);
    world.edit("certificate_file = \"blueprint.pem\"", "");
    apply(&world, "provision agent new --acts-as user --scope Mail.Read");
    apply(&world, "provision rotate new");
    let after = blueprint(&world);
    assert_eq!(certificates(&world).len(), 2);
    assert_eq!(after["keyCredentials"][0], before["keyCredentials"][0]);
    assert_eq!(after["api"], before["api"]);
}

#[test]
fn someone_elses_scope_and_uri_stay_on_the_blueprint() {
    let world = signed_in();
    apply(&world, SELF);
    let theirs = json!({ "id": WEB_ID, "value": "theirs", "type": "User", "isEnabled": true });
    let patch = json!({ "identifierUris": ["api://theirs"], "api": { "oauth2PermissionScopes": [theirs] } });
    let path = format!("/v1.0/applications/{}", blueprint(&world)["id"].as_str().unwrap());
    as_admin(&world, &format!("{path} -X PATCH --data {patch}"));

    apply(&world, USER);
    let after = blueprint(&world);
    says(&after["api"], &["theirs", "access_agent"]);
    assert_eq!(after["identifierUris"][0], "api://theirs");
}

#[test]
fn a_second_machine_joins_by_id_and_not_by_name_with_a_key_of_its_own() {
    let first = empty();
    let second = World::bare(Default::default());
    let identity = apply(&first, SELF)["identity"].take();
    first.sandbox.write_home(&second.home).unwrap();
    // A name proves nothing, since a stranger could have registered it first.
    let writes = first.sandbox.graph_writes().len();
    says(
        &second.error(&format!("{SELF} --yes"), "bad_request"),
        &["not made from here", "[apps.blueprint]"],
    );
    assert_eq!(first.sandbox.graph_writes().len(), writes);
    second.write("config.toml", first.read("config.toml"));
    assert_eq!(apply(&second, SELF)["identity"], identity);
    apply(&second, "provision rotate");
    assert_eq!(certificates(&first).len(), 2);
    for machine in [&first, &second] {
        machine.ctl("stop").ok();
        machine.token("--agent nightly");
    }
}

#[test]
fn the_sponsor_is_the_one_named_else_the_signed_in_person() {
    let world = empty();
    apply(&world, "provision client");
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    world.sandbox.sign_in_as(ANA);
    for (command, sponsor) in [(USER.into(), BEN_ID), (format!("{SELF} --sponsor {ANA}"), ANA_ID)] {
        apply(&world, &command);
        let mut writes = world.sandbox.graph_writes().into_iter();
        let created = writes.rfind(|write| write.path.ends_with("agentIdentity")).unwrap();
        says(&created.body["sponsors@odata.bind"], &[sponsor]);
    }
    assert_eq!(world.claims("--agent reviewer")["oid"], BEN_ID);
}

#[test]
fn a_mistake_is_named_before_anything_changes() {
    let world = World::new();
    for (args, kind, named) in [
        ("a --acts-as self --scope Directory.ReadWrite.All", "denied", "no one can grant"),
        ("a --acts-as self --scope Files.Read.All", "denied", "--acts-as user"),
        ("a --acts-as self --scope User.Read", "bad_request", "no app role User.Read"),
        ("a --acts-as agent-user --scope Mail.Raed", "bad_request", "no delegated scope Mail.Raed"),
        ("a --acts-as self --scope api://nothing/Read", "bad_request", "no resource api://nothing"),
        ("a --acts-as self --scope api://tickets/.default", "bad_request", "names no permission"),
        ("a --acts-as self --scope Mail.Read --sponsor x@y.z", "bad_request", "no user x@y.z"),
        ("a --acts-as self --scope Mail.Read --app web", "misconfigured", "no blueprint"),
        ("a --acts-as user --scope Mail.Read", "login_required", "entraclawctl login"),
        ("ben --acts-as agent-user --scope Mail.Read", "bad_request", "--user"),
        ("teammate --acts-as agent-user --scope Mail.Send --user a@b.c", "bad_request", AGENT_USER),
        ("service --acts-as self --scope Mail.Read", "bad_request", "another kind of agent"),
        ("a/b --acts-as self --scope Mail.Read", "bad_request", "not a usable name"),
    ] {
        says(&world.error(&format!("provision agent {args} --yes"), kind), &[named]);
    }
    assert_eq!(world.sandbox.graph_writes().len(), 0);
}

#[test]
fn a_missing_role_or_permission_is_named_with_who_can_grant_it() {
    let world = empty();
    let command = format!("{SELF} --yes");
    world.sandbox.sign_in_as(BEN);
    let error = world.error(&command, "blocked");
    says(&error, &[BEN, "Agent ID Developer", "Privileged Role Administrator"]);

    world.sandbox.sign_in_as(ANA);
    let permission = "AppRoleAssignment.ReadWrite.All";
    world.sandbox.remove_consent(ADMIN_CLIENT_ID, GRAPH_ID, &[permission]);
    says(&world.error(&command, "consent_required")["hint"], &[permission, "Global Administrator"]);

    world.sandbox.grant_consent(ADMIN_CLIENT_ID, GRAPH_ID, &[permission]);
    says(&world.ctl(&command).stderr, &["Agent `nightly` works"]);
}

#[test]
fn retry_after_is_obeyed() {
    let world = empty();
    let throttle = |seconds, as_date| {
        world
            .sandbox
            .fault(Rule::from(Fault::Throttle { seconds, as_date }).on(Endpoint::Graph).times(1));
        world.sandbox.reset_journal();
        world.ctl("provision client --yes")
    };
    // Longer than anyone would wait at a terminal, so nothing more is sent.
    says(&throttle(3000, true).fails(6), &["429", "not before"]);
    assert_eq!(world.sandbox.counters().graph, 1);
    let ran = throttle(2, false);
    ran.ok();
    says(&ran.stderr, &["throttled", "within 2s"]);
}

#[test]
fn a_config_from_powershell_keeps_its_form() {
    let world = empty();
    let wide = |text: &str| -> Vec<u8> {
        text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let before = wide(&format!("\u{feff}{}# café\n", world.read("config.toml")));
    world.write("config.toml", &before);
    apply(&world, SELF);
    let after = std::fs::read(world.home.join("config.toml")).unwrap();
    assert!(after.starts_with(&before));
    assert!(after.ends_with(&wide(&format!("resources = [\"{TICKETS}\", \"{GRAPH}\"]\n"))));
}
