//! `--resource`, for services that go by Azure roles.

use super::tenant::*;
use crate::support::*;

const KEEPER: &str = "provision agent keeper --acts-as self";

#[test]
fn a_resource_is_allowed_with_no_grant_and_the_object_id_is_shown() {
    let world = empty();
    // An admin who may not assign app roles can do this.
    world.sandbox.remove_consent(ADMIN_CLIENT_ID, GRAPH_ID, &["AppRoleAssignment.ReadWrite.All"]);
    let before = census(&world);
    let command = format!("{KEEPER} --resource {VAULT}");
    let id = apply(&world, &command)["object_id"].take();
    assert_eq!(census(&world)[3..], before[3..]);
    let claims = world.claims(&format!("{VAULT}/.default --agent keeper"));
    assert_eq!((&claims["oid"], &claims["roles"]), (&id, &Value::Null));
    world.error("token api://tickets/.default --agent keeper", "denied");

    changes_nothing(&world, &command);
    let shown = format!("--assignee-object-id {}", id.as_str().unwrap());
    says(&world.ctl(&command).stderr, &[&shown]);
}

#[test]
fn resources_and_scopes_go_together() {
    let world = empty();
    apply(&world, &format!("{SELF} --resource {VAULT}/.default api://tickets"));
    says(&world.read("config.toml"), &[&format!("[\"{TICKETS}\", \"{GRAPH}\", \"{VAULT}\"]")]);
    assert_eq!(
        world.claims("api://tickets/.default --agent nightly")["roles"][0],
        "Tickets.Read.All"
    );
}

#[test]
fn each_spelling_of_a_resource_is_listed_once_and_sent_as_typed() {
    let world = empty();
    let older = "https://management.core.windows.net/";
    let newer = "https://management.azure.com";
    let ran = world.ctl(&format!("{KEEPER} --resource {older} {newer} {GRAPH_ID} --yes"));
    says(&ran.stderr, &[&format!("token {older}/.default")]);
    let listed = format!("[\"{}\", \"{GRAPH}\"]", older.trim_end_matches('/'));
    says(&world.read("config.toml"), &[&listed]);
    changes_nothing(&world, &format!("{KEEPER} --resource {newer}/.default"));
    let error = world.error(&format!("{KEEPER} --scope {TICKETS_ID} --yes"), "bad_request");
    says(&error, &["names no permission", "--resource"]);
}

#[test]
fn an_agent_with_a_user_is_told_the_scope_that_it_needs() {
    let world = empty();
    let command = "provision agent mate --acts-as agent-user";
    let error = world.error(&format!("{command} --resource {VAULT} --yes"), "bad_request");
    let scope = format!("--scope {VAULT}/user_impersonation");
    says(&error["hint"], &[&scope]);
    apply(&world, &format!("{command} {scope}"));
}

#[test]
fn a_wrong_resource_is_not_waited_for() {
    let world = World::new();
    for (resource, named) in [("api://nothing", "no resource"), ("Mail.Read", "not a resource")] {
        says(&world.error(&format!("{KEEPER} --resource {resource} -y"), "bad_request"), &[named]);
    }
    assert_eq!(world.sandbox.graph_writes().len(), 0);
    // Graph does not list every name of Azure's, so here it is Entra that says.
    let ran = world.ctl(&format!("{KEEPER} --resource https://valut.azure.net --yes --json"));
    assert_eq!(ran.error("bad_request")["aadsts"], 500011);
    assert!(!ran.stderr.contains("waiting"), "{ran:?}");
}
