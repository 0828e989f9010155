//! Graph's provisioning routes, and their traps.

use base64::prelude::*;
use entraclaw_sandbox::Fault;
use serde_json::json;

use super::*;

const AGENTS: &str = "/servicePrincipals/microsoft.graph.agentIdentity";
const BLUEPRINTS: &str = "/applications/microsoft.graph.agentIdentityBlueprint";

struct Graph<'a> {
    tenant: &'a Tenant,
    token: String,
}

impl<'a> Graph<'a> {
    fn sign_in(tenant: &'a Tenant, user: &str) -> Self {
        let reply = tenant.sign_in(ADMIN_CLIENT_ID, user, "https://graph.microsoft.com/.default");
        Self { tenant, token: access(&reply).into() }
    }

    /// The status and the body. The status is 0 if the connection was dropped.
    fn send(&self, method: &str, path: &str, json: Value) -> (u16, Value) {
        let url = format!("{}/v1.0{path}", self.tenant.sandbox.url());
        let request = (self.tenant.http.request(method.parse().unwrap(), url))
            .bearer_auth(&self.token)
            .header("content-type", "application/json")
            .body(json.to_string());
        request.send().map(|reply| (reply.status().as_u16(), body(reply))).unwrap_or_default()
    }

    #[track_caller]
    fn must(&self, method: &str, path: &str, json: Value) -> Value {
        let (status, reply) = self.send(method, path, json);
        assert!((200..300).contains(&status), "{method} {path}: {status} {reply}");
        reply
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.must("GET", path, Value::Null)
    }

    fn resource(&self, name: &str) -> Value {
        let path = format!("/servicePrincipals?$filter=servicePrincipalNames/any(n:n eq '{name}')");
        self.get(&path)["value"][0].clone()
    }
}

fn sponsored(name: &str) -> Value {
    json!({"displayName": name, "sponsors@odata.bind": [format!("{GRAPH}/v1.0/users/{ANA_ID}")]})
}

fn agent_of(blueprint: &str) -> Value {
    let mut agent = sponsored("new agent");
    agent["agentIdentityBlueprintId"] = json!(blueprint);
    agent
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[test]
fn what_is_provisioned_in_an_empty_tenant_gets_tokens() {
    let tenant = Tenant::start_with(Options { empty: true, ..Options::default() });
    let graph = Graph::sign_in(&tenant, ANA);
    assert_eq!(graph.send("POST", BLUEPRINTS, json!({"displayName": "no sponsor"})).0, 400);
    let blueprint = graph.must("POST", BLUEPRINTS, sponsored("blueprint"));
    let app = format!("/applications/{}", text(&blueprint["id"]));
    let app_id = text(&blueprint["appId"]);
    let early = graph.send("POST", AGENTS, agent_of(app_id)).1;
    assert_eq!(early["error"]["code"], "AgentIdentity_AgentBlueprintPrincipalDoesNotExist");
    graph.must("POST", &format!("{AGENTS}BlueprintPrincipal"), json!({"appId": app_id}));
    let secret = graph.must("POST", &format!("{app}/addPassword"), json!({}));
    let agent = graph.must("POST", AGENTS, agent_of(app_id));
    let agent = text(&agent["id"]);

    let tickets = graph.resource(TICKETS);
    let role = json!({"principalId": agent, "resourceId": tickets["id"], "appRoleId": tickets["appRoles"][0]["id"]});
    graph.must("POST", &format!("/servicePrincipals/{agent}/appRoleAssignments"), role);
    let first = tenant.exchange(app_id, text(&secret["secretText"]), agent);
    let ask = |fields: Fields| tenant.as_agent(agent, &first, fields);
    assert_eq!(
        tenant.whoami(&ask(&[APP_ONLY, TICKETS_SCOPE]))["roles"],
        json!(["Tickets.Read.All"])
    );

    let name = format!("new@{TENANT_DOMAIN}");
    let user = json!({
        "accountEnabled": true, "displayName": "New", "mailNickname": "new",
        "userPrincipalName": name, "identityParentId": agent,
    });
    let created = graph.must("POST", "/users/microsoft.graph.agentUser", user.clone());
    assert_eq!(graph.send("POST", "/users/microsoft.graph.agentUser", user).0, 400);
    let second = ask(&[APP_ONLY, EXCHANGE_SCOPE]);
    let credential = ("user_federated_identity_credential", access(&second));
    let as_user: Fields =
        &[("grant_type", "user_fic"), credential, TICKETS_SCOPE, ("username", &name)];
    assert_eq!(code(&ask(as_user)), 65001);
    let grant = json!({
        "clientId": agent, "resourceId": tickets["id"], "scope": "Tickets.Read",
        "consentType": "Principal", "principalId": created["id"],
    });
    graph.must("POST", "/oauth2PermissionGrants", grant.clone());
    assert_eq!(graph.send("POST", "/oauth2PermissionGrants", grant).0, 409);
    assert_eq!(tenant.whoami(&ask(as_user))["kind"], "agent-user");

    let path = format!("/servicePrincipals/{agent}/microsoft.graph.agentIdentity");
    graph.must("PATCH", &path, json!({"accountEnabled": false}));
    assert_eq!(code(&ask(as_user)), 7000112);
    graph.must("DELETE", &app, Value::Null);
    assert_eq!(code(&ask(as_user)), 700016);
    assert_eq!(graph.send("GET", &format!("/users/{name}"), Value::Null).0, 404);
}

#[test]
fn a_provisioned_client_signs_in_for_a_scope_that_was_exposed() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    let app = graph.must(
        "POST",
        "/applications",
        json!({"displayName": "c", "isFallbackPublicClient": true}),
    );
    let sign_in = || tenant.sign_in(text(&app["appId"]), BEN, "api://new/use");
    assert_eq!(code(&sign_in()), 7000229);
    let principal = graph.must("POST", "/servicePrincipals", json!({"appId": app["appId"]}));
    assert_eq!(code(&sign_in()), 500011);
    let scope = json!({"id": ANA_ID, "value": "use", "type": "User", "isEnabled": true});
    let exposed =
        json!({"identifierUris": ["api://new"], "api": {"oauth2PermissionScopes": [scope]}});
    graph.must("PATCH", &format!("/applications(appId='{BLUEPRINT_ID}')"), exposed);
    let grant = json!({
        "clientId": principal["id"], "resourceId": graph.resource("api://new")["id"],
        "consentType": "AllPrincipals", "scope": "use",
    });
    graph.must("POST", "/oauth2PermissionGrants", grant);
    assert_eq!(sign_in()["scope"], "api://new/use");
    assert_eq!(code(&tenant.sign_in(CLIENT_ID, ANA, BLUEPRINT_SCOPE)), 500011, "it was replaced");
}

#[test]
fn a_write_needs_the_scope_the_role_and_a_clean_token() {
    let tenant = Tenant::start();
    let create =
        |user| Graph::sign_in(&tenant, user).send("POST", AGENTS, agent_of(BLUEPRINT_ID)).0;
    assert_eq!((create(ANA), create(BEN)), (201, 403));
    tenant.sandbox.grant_consent(ADMIN_CLIENT_ID, GRAPH, &["Directory.AccessAsUser.All"]);
    assert_eq!(create(ANA), 403);
    let removed = ["Directory.AccessAsUser.All", "AgentIdentity.Create.All"];
    tenant.sandbox.remove_consent(ADMIN_CLIENT_ID, GRAPH, &removed);
    assert_eq!(create(ANA), 403);

    let graph = Graph::sign_in(&tenant, ANA);
    let grant = json!({
        "clientId": AGENT_ID, "resourceId": graph.resource(GRAPH)["id"],
        "consentType": "Principal", "principalId": BEN_ID, "scope": "User.Read User.ReadWrite.All",
    });
    assert_eq!(graph.send("POST", "/oauth2PermissionGrants", grant).0, 400);
}

#[test]
fn certificates_are_hidden_unless_selected_and_replaced_by_a_patch() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    let app = format!("/applications(appId='{BLUEPRINT_ID}')");
    let keys = || graph.get(&format!("{app}?$select=keyCredentials"))["keyCredentials"].clone();
    let patch = |keys: Value| graph.send("PATCH", &app, json!({"keyCredentials": keys})).0;
    assert_eq!(patch(graph.get(&app)["keyCredentials"].clone()), 400);

    let key = BASE64_STANDARD.encode(&tenant.sandbox.web_certificate().der);
    let old = keys()[0].clone();
    let new = json!({"type": "AsymmetricX509Cert", "usage": "Verify", "key": key});
    assert_eq!(patch(json!([old, new])), 204);
    assert_eq!(keys()[0], old);
    assert_eq!(patch(json!([new])), 204);
    assert_eq!((&keys()[0]["key"], &keys()[1]), (&new["key"], &Value::Null));
}

#[test]
fn a_new_object_shows_only_after_the_delay_and_lists_come_in_pages() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    tenant.sandbox.set_replication_delay(2);
    let agent = graph.must("POST", AGENTS, agent_of(BLUEPRINT_ID));
    let path = format!("/servicePrincipals/{}", text(&agent["id"]));
    assert_eq!(["GET"; 3].map(|get| graph.send(get, &path, Value::Null).0), [404, 404, 200]);

    tenant.sandbox.set_page_size(2);
    let query = format!("?$select=id&$filter=agentIdentityBlueprintId eq '{BLUEPRINT_ID}'");
    assert_eq!(graph.send("GET", &format!("/servicePrincipals{query}"), Value::Null).0, 400);
    let first = graph.get(&format!("{AGENTS}{query}"));
    let last = graph.get(text(&first["@odata.nextLink"]).split_once("/v1.0").unwrap().1);
    let listed = json!({"@odata.type": "#microsoft.graph.agentIdentity", "id": agent["id"]});
    assert_eq!(last, json!({"value": [listed]}));
}

#[test]
fn a_cut_write_takes_effect_and_nothing_after_it_does() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    tenant.sandbox.fault(Fault::CutGraph { write: 2 });
    let statuses = ["POST"; 3].map(|post| graph.send(post, AGENTS, agent_of(BLUEPRINT_ID)).0);
    assert_eq!(statuses, [201, 0, 0]);
    assert_eq!(tenant.sandbox.graph_writes().len(), 2);
    tenant.sandbox.clear_faults();
    let made = graph.get(&format!("{AGENTS}?$filter=displayName eq 'new agent'"));
    assert_eq!(made["value"].as_array().unwrap().len(), 2);
}

#[test]
fn a_role_for_an_agent_that_is_too_new_is_no_valid_reference() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    tenant.sandbox.set_replication_delay(1);
    let agent = graph.must("POST", AGENTS, agent_of(BLUEPRINT_ID));
    let path = format!("/servicePrincipals/{}/appRoleAssignments", text(&agent["id"]));
    let (status, reply) = graph.send("POST", &path, json!({"principalId": agent["id"]}));
    assert_eq!((status, text(&reply["error"]["message"])), (400, "Not a valid reference update."));
}

#[test]
fn an_app_policy_forbids_secrets() {
    let tenant = Tenant::start();
    let graph = Graph::sign_in(&tenant, ANA);
    tenant.sandbox.fault(Fault::AppPolicy { days: 180 });
    let path = format!("/applications(appId='{BLUEPRINT_ID}')/addPassword");
    let reply = graph.send("POST", &path, json!({})).1;
    assert_eq!(reply["error"]["code"], "CredentialTypeNotAllowedAsPerAppPolicy");
}
