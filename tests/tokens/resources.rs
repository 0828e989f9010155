//! Resources, tenants and users, as Azure's own tools name them.

use crate::support::*;

const MANAGER: &str = "https://management.azure.com";

fn identity(gateway: &Gateway, query: &str) -> Reply {
    let secret = format!("X-Identity-Header: {}", gateway.secret);
    gateway.send("GET", &format!("/identity?api-version=2019-08-01&{query}"), &[&secret], "")
}

fn sidecar(gateway: &Gateway, query: &str) -> Reply {
    gateway.sidecar("GET", &format!("/AuthorizationHeaderUnauthenticated/default?{query}"), &[], "")
}

fn last_scope(world: &World) -> String {
    world.sandbox.token_requests().pop().unwrap().field("scope").unwrap().into()
}

#[test]
fn a_bare_resource_is_told_the_scope_that_keeps_its_audience() {
    let world = World::signed_in();
    for resource in [
        "https://database.windows.net/",
        "https://analysis.windows.net/powerbi/api",
        &format!("spn:{WEB_ID}"),
    ] {
        let hint = &world.error(&format!("token {resource}"), "bad_request")["hint"];
        assert_eq!(hint, &format!("ask for {resource}/.default"));
    }
}

#[test]
fn policy_knows_every_name_of_resource_manager_and_entra_gets_the_one_that_was_typed() {
    let world = World::new();
    world.append(&format!(
        "[agents.ops]\nacts_as = 'self'\napp = 'web'\nresources = ['{MANAGER}/.default']"
    ));
    let gateway = Gateway::start(&world, "--agent ops");
    for resource in [
        MANAGER,
        "https://management.azure.com/",
        "https://management.core.windows.net/",
        "797f4846-ba00-4fd7-ba43-dac1f8f63013",
    ] {
        assert_eq!(
            identity(&gateway, &format!("resource={resource}")).json()["resource"],
            resource
        );
        assert_eq!(last_scope(&world), format!("{resource}/.default"));
        sidecar(&gateway, &format!("optionsOverride.Scopes={resource}")).json();
        world.token(&format!("--agent ops {resource}/.default"));
    }
    assert_eq!(
        identity(&gateway, "resource=https://management.core.usgovcloudapi.net/").status,
        403
    );
}

#[test]
fn an_sdk_that_asks_for_a_named_scope_is_told_to_ask_for_the_default() {
    let world = World::new();
    world.append(&format!(
        "[agents.listed]\nacts_as = 'self'\napp = 'web'\nresources = ['{TICKETS}']"
    ));
    for agent in ["service", "listed"] {
        let gateway = Gateway::start(&world, &format!("--agent {agent}"));
        let refusal = identity(&gateway, "resource=api://tickets/Tickets.Read");
        says(&refusal.body, &["ask for api://tickets/.default"]);
        identity(&gateway, "resource=api://tickets").json();
    }
}

#[test]
fn msals_further_parameters_bring_a_token_and_a_renewal() {
    let world = World::new();
    let gateway = Gateway::start(&world, "--agent service");
    let token = |more: &str| {
        identity(&gateway, &format!("resource={TICKETS}&{more}")).json()["access_token"].take()
    };
    let first = token("xms_cc=cp1&client_id=");
    assert_eq!((token(""), claims(first.as_str().unwrap()).get("xms_cc")), (first.clone(), None));
    assert_ne!(token("xms_cc=cp1&token_sha256_to_refresh=00ff"), first);
}

#[test]
fn the_sidecar_takes_a_correlation_id_and_an_empty_parameter_for_none() {
    let world = World::new();
    let gateway = Gateway::start(&world, "--agent service");
    let options = "optionsOverride.AcquireTokenOptions";
    let more =
        format!("{options}.CorrelationId={ANA_ID}&{options}.Tenant=&AgentIdentity=&AgentUserId=");
    sidecar(&gateway, &format!("optionsOverride.Scopes={TICKETS}&{more}")).json();
}

#[test]
fn an_agent_user_is_found_by_its_id_or_its_name_whichever_the_config_has() {
    for configured in [AGENT_USER, AGENT_USER_ID] {
        let world = World::new();
        world.edit(AGENT_USER, configured);
        let gateway = Gateway::start(&world, "--agent teammate");
        let ask = |user: String| {
            sidecar(
                &gateway,
                &format!("optionsOverride.Scopes={TICKETS}&AgentIdentity={AGENT_ID}&{user}"),
            )
        };
        ask(format!("AgentUserId={AGENT_USER_ID}")).json();
        ask(format!("AgentUsername={}", AGENT_USER.to_uppercase())).json();
        assert_eq!(
            [
                ask(format!("AgentUserId={ANA_ID}")).status,
                ask(format!("AgentUsername={ANA}")).status
            ],
            [403; 2]
        );
    }
}

#[test]
fn git_gets_the_token_of_the_tenant_that_the_server_names() {
    let world = World::signed_in();
    world.append(&format!("[agents.pinned]\nacts_as = 'user'\ntenant = '{TENANT_ID}'"));
    world.ctl("reload").ok();
    let ours = world.sandbox.url();
    let get = |flags: &str, uri: String| {
        let input = format!(
            "protocol=https\nhost=dev.azure.com\nwwwauth[]=Basic realm=\"x\"\nwwwauth[]=Bearer authorization_uri={uri}\n"
        );
        world.ctl_with(&format!("git-credential {flags} get"), input)
    };
    for (flags, uri, tenant) in [
        (String::new(), format!("{ours}/{GUEST_TENANT_ID}"), GUEST_TENANT_ID),
        (
            String::new(),
            format!("\"{ours}/{GUEST_TENANT_ID}/oauth2/authorize\", a=b"),
            GUEST_TENANT_ID,
        ),
        (String::new(), format!("https://example.com/{GUEST_TENANT_ID}"), TENANT_ID),
        (String::new(), format!("{ours}/00000000-0000-0000-0000-000000000000"), TENANT_ID),
        (format!("--tenant {GUEST_TENANT_DOMAIN}"), format!("{ours}/{TENANT_ID}"), GUEST_TENANT_ID),
    ] {
        let answer = get(&flags, uri).ok();
        let token = answer.lines().find_map(|line| line.strip_prefix("password=")).unwrap();
        assert_eq!(claims(token)["tid"], tenant, "{flags}");
    }
    let refused = get("--agent pinned", format!("{ours}/{GUEST_TENANT_ID}"));
    assert_eq!((refused.code, &*refused.stdout), (Some(4), "quit=1\n"));
}

#[test]
fn exec_tells_az_of_a_managed_identity_and_leaves_a_login_alone() {
    let world = World::new();
    let name = "az/service/azureProfile.json";
    let exec =
        || Ran::of(world.ctl_command("exec --agent service --").args([CTL, "--version"]), b"").ok();
    exec();
    let written = world.read(name);
    let account = serde_json::from_str::<Value>(&written).unwrap()["subscriptions"][0].take();
    assert_eq!(
        json!([account["tenantId"], account["user"]["assignedIdentityInfo"]]),
        json!([TENANT_ID, "MSI"])
    );
    let own = r#"{"installationId": "x", "subscriptions": [{"id": "mine"}]}"#;
    for (found, left) in [("\u{feff}{\"installationId\": \"x\"}", &*written), (own, own)] {
        world.write(name, found);
        exec();
        assert_eq!(world.read(name), left);
    }
}

#[cfg(unix)]
#[test]
fn exec_clears_the_persons_credentials_for_every_tool_and_keeps_their_settings() {
    let world = World::new();
    let cleared = [
        "ARM_CLIENT_SECRET",
        "ARM_CLIENT_CERTIFICATE_PATH",
        "ARM_OIDC_REQUEST_URL",
        "ARM_ACCESS_KEY",
        "AZCOPY_SPA_CLIENT_SECRET",
        "AZCOPY_SPA_CERT_PATH",
        "AZURE_DEVOPS_EXT_PAT",
        "AZD_CONFIG_DIR",
    ];
    for (own, set) in [("prod", "prod"), ("dev", "ManagedIdentityCredential")] {
        let mut command = world.ctl_command("exec --agent service -- env");
        command.envs(cleared.map(|name| (name, "the-persons"))).env("ARM_SUBSCRIPTION_ID", "kept");
        let printed = Ran::of(command.env("AZURE_TOKEN_CREDENTIALS", own), b"").ok();
        assert!(!printed.contains("the-persons"), "{printed}");
        says(
            &printed,
            &["ARM_SUBSCRIPTION_ID=kept", "/azd/service\n", &format!("CREDENTIALS={set}\n")],
        );
    }
}
