//! Fills a new tenant with the fixtures.

use serde_json::{Map, json};

use super::directory::*;
use crate::fixtures::*;
use crate::wire::ids;
use crate::wire::pki::{self, Certificate, PublicCertificate};

const GRAPH_NAMES: &[&str] = &[
    GRAPH,
    "https://graph.microsoft.us",
    "https://dod-graph.microsoft.us",
    "https://microsoftgraph.chinacloudapi.cn",
];
const GRAPH_USER_SCOPES: &[&str] = &[
    "openid",
    "profile",
    "email",
    "offline_access",
    "User.Read",
    "User.ReadBasic.All",
    "Mail.Read",
    "Mail.ReadWrite",
    "Mail.Send",
    "Calendars.Read",
    "Calendars.ReadWrite",
    "Files.Read",
    "Files.ReadWrite",
    "Files.Read.All",
    "Sites.Read.All",
    "Chat.Read",
    "Chat.ReadWrite",
    "Tasks.Read",
    "Presence.Read",
    "Mail.ReadBasic",
    "MailboxSettings.Read",
    "MailboxSettings.ReadWrite",
    "Calendars.ReadBasic",
    "Calendars.Read.Shared",
    "Calendars.ReadWrite.Shared",
    "Files.ReadWrite.All",
    "Chat.ReadBasic",
    "Chat.Create",
    "ChatMessage.Send",
    "ChannelMessage.Send",
    "Tasks.ReadWrite",
    "People.Read",
    "Contacts.Read",
    "Contacts.ReadWrite",
];
/// What the admin client holds.
const PROVISIONING: &[&str] = &[
    "Application.Read.All",
    "Application.ReadWrite.All",
    "User.Read.All",
    "AgentIdentityBlueprint.Create",
    "AgentIdentityBlueprint.Read.All",
    "AgentIdentityBlueprint.ReadWrite.All",
    "AgentIdentityBlueprint.AddRemoveCreds.All",
    "AgentIdentityBlueprint.UpdateAuthProperties.All",
    "AgentIdentityBlueprint.DeleteRestore.All",
    "AgentIdentityBlueprintPrincipal.Create",
    "AgentIdentityBlueprintPrincipal.Read.All",
    "AgentIdentityBlueprintPrincipal.ReadWrite.All",
    "AgentIdentity.Create.All",
    "AgentIdentity.Read.All",
    "AgentIdentity.ReadWrite.All",
    "AgentIdentity.EnableDisable.All",
    "AgentIdentity.DeleteRestore.All",
    "AgentIdUser.ReadWrite.All",
    "AgentIdUser.ReadWrite.IdentityParentedBy",
    "DelegatedPermissionGrant.ReadWrite.All",
    "AppRoleAssignment.ReadWrite.All",
];
const GRAPH_ADMIN_SCOPES: &[&str] = &[
    "Directory.Read.All",
    "Directory.ReadWrite.All",
    "User.ReadWrite.All",
    "Group.Read.All",
    "Group.ReadWrite.All",
    "RoleManagement.ReadWrite.Directory",
];
const GRAPH_ROLES: &[&str] = &[
    "Mail.Read",
    "Mail.Send",
    "Calendars.Read",
    "Files.Read.All",
    "Sites.Read.All",
    "Chat.Read.All",
    "AgentIdentity.CreateAsManager",
];

/// Azure's own resources: display name, app ID and URIs. Each has the scope `user_impersonation`.
const AZURE: &[(&str, &str, &[&str])] = &[
    (
        "Azure Resource Manager",
        "797f4846-ba00-4fd7-ba43-dac1f8f63013",
        &["https://management.azure.com", "https://management.core.windows.net"],
    ),
    ("Azure Key Vault", "cfa8b339-82a2-471a-a3c9-0fc0be7a4093", &[VAULT]),
    ("Azure Storage", "e406a681-f3d4-42a8-90b6-c2b029497af1", &["https://storage.azure.com"]),
    (
        "Cognitive Services",
        "7d312290-28c8-473c-a0ed-8e53749b6d6d",
        &["https://cognitiveservices.azure.com"],
    ),
    ("Azure DevOps", DEVOPS, &[]),
    ("Azure Kubernetes Service", AKS, &[]),
];

/// Users, resources and the admin client: a tenant before anything is provisioned.
pub(crate) fn empty() -> Directory {
    let mut directory = Directory::default();
    let ana = person(ANA_ID, ANA, "Ana Lima", ANA_PASSWORD);
    directory.users.push(User { admin: true, guest_id: Some(ANA_GUEST_ID.into()), ..ana });
    directory.users.push(person(BEN_ID, BEN, "Ben Okafor", BEN_PASSWORD));

    let admin = [PROVISIONING, GRAPH_ADMIN_SCOPES].concat();
    let graph = app("Microsoft Graph", GRAPH_ID, GRAPH_NAMES)
        .with_scopes("User", GRAPH_USER_SCOPES)
        .with_scopes("Admin", &admin)
        .with_scopes("Admin", &["Directory.AccessAsUser.All"])
        .with_roles(&admin)
        .with_roles(GRAPH_ROLES);
    add(&mut directory, graph.first_party());
    let exchange = [
        EXCHANGE,
        "api://AzureADTokenExchangeUSGov",
        "api://AzureADTokenExchangeChina",
        "api://AzureADTokenExchangeFrance",
        "api://AzureADTokenExchangeGermany",
        "api://AzureADTokenExchangeGovSG",
    ];
    add(&mut directory, app("Token Exchange", EXCHANGE_ID, &exchange).v2().first_party());
    for (name, id, uris) in AZURE {
        add(
            &mut directory,
            app(name, id, uris).with_scopes("User", &["user_impersonation"]).first_party(),
        );
    }
    let tickets = app("Tickets", TICKETS_ID, &[TICKETS])
        .with_scopes("User", &["Tickets.Read", "Tickets.Write"])
        .with_scopes("Admin", &["Tickets.Admin"])
        .with_roles(&["Tickets.Read.All", "Tickets.ReadWrite.All"]);
    add(&mut directory, tickets.v2());
    let legacy = app("Legacy", LEGACY_ID, &[LEGACY]).with_scopes("User", &["Legacy.Read"]);
    add(&mut directory, legacy.with_roles(&["Legacy.Read.All"]));
    let payroll = app("Payroll", PAYROLL_ID, &[PAYROLL]).with_scopes("User", &["Payroll.Read"]);
    add(&mut directory, payroll.with_roles(&["Payroll.Read.All"]).v2());

    add(&mut directory, app("entraclaw admin", ADMIN_CLIENT_ID, &[]).public());
    let scopes = [PROVISIONING, &["User.Read"]].concat();
    directory.consent(ADMIN_CLIENT_ID, GRAPH_ID, None, &scopes);
    directory
}

/// The empty tenant, and an app or agent for every flow. `issuer` is the home tenant's.
pub(crate) fn full(issuer: &str) -> Directory {
    let mut directory = empty();
    let mut client = app("entraclaw", CLIENT_ID, &[]).public().multi_tenant();
    // So that signing in for the resource's `.default` can mend its missing consent.
    client.required_resource_access.push(RequiredAccess {
        resource_app_id: PAYROLL_ID.into(),
        resource_access: vec![Access {
            id: permission_id(PAYROLL_ID, "scope", "Payroll.Read"),
            kind: "Scope".into(),
        }],
    });
    add(&mut directory, client);
    add(&mut directory, app("mail reader", MAIL_CLIENT_ID, &[]).public());
    directory.consent(MAIL_CLIENT_ID, GRAPH_ID, None, &["Mail.Read"]);

    let mut web = app("web", WEB_ID, &[WEB_URI])
        .with_scopes("User", &["access_as_user"])
        .with_credentials(WEB_SECRET_ID, WEB_SECRET, &pki::WEB, issuer);
    web.web.redirect_uris = loopback();
    add(&mut directory, web.v2().multi_tenant());

    let mut blueprint = app("blueprint", BLUEPRINT_ID, &[BLUEPRINT_URI])
        .with_scopes("User", &["access_agent"])
        .with_credentials(&ids::random_guid(), BLUEPRINT_SECRET, &pki::BLUEPRINT, issuer);
    blueprint.links.blueprint = true;
    blueprint.links.sponsors.push(ANA_ID.into());
    add(&mut directory, blueprint.v2());
    for (id, name) in [(AGENT_ID, "Agent One"), (AGENT_2_ID, "Agent Two")] {
        directory.principals.push(Principal {
            id: id.into(),
            app_id: id.into(),
            display_name: name.into(),
            enabled: true,
            blueprint: Some(BLUEPRINT_ID.into()),
            sponsors: vec![ANA_ID.into()],
            tags: Vec::new(),
        });
    }
    let teammate = person(AGENT_USER_ID, AGENT_USER, "Teammate", "");
    directory.users.push(User { password: None, parent: Some(AGENT_ID.into()), ..teammate });

    for client in [CLIENT_ID, WEB_ID, AGENT_ID, AGENT_2_ID] {
        directory.consent(client, GRAPH_ID, None, &["User.Read", "Mail.Read"]);
        directory.consent(client, TICKETS_ID, None, &["Tickets.Read"]);
        directory.consent(client, LEGACY_ID, None, &["Legacy.Read"]);
        for (_, resource, _) in AZURE {
            directory.consent(client, resource, None, &["user_impersonation"]);
        }
    }
    for client in [CLIENT_ID, WEB_ID] {
        directory.consent(client, WEB_ID, None, &["access_as_user"]);
        directory.consent(client, BLUEPRINT_ID, None, &["access_agent"]);
    }
    for client in [WEB_ID, AGENT_ID, AGENT_2_ID] {
        directory.assign(client, GRAPH_ID, "User.Read.All");
        directory.assign(client, TICKETS_ID, "Tickets.Read.All");
        directory.assign(client, LEGACY_ID, "Legacy.Read.All");
    }
    directory
}

fn person(id: &str, name: &str, display_name: &str, password: &str) -> User {
    User {
        id: id.into(),
        name: name.into(),
        display_name: display_name.into(),
        password: Some(password.into()),
        enabled: true,
        ..User::default()
    }
}

fn app(name: &str, app_id: &str, uris: &[&str]) -> Application {
    Application {
        id: ids::derived_guid(&format!("application {app_id}")),
        app_id: app_id.into(),
        display_name: name.into(),
        sign_in_audience: "AzureADMyOrg".into(),
        identifier_uris: uris.iter().map(|uri| uri.to_string()).collect(),
        ..Application::default()
    }
}

fn add(directory: &mut Directory, app: Application) {
    directory.principals.push(Principal {
        id: ids::derived_guid(&format!("principal {}", app.app_id)),
        app_id: app.app_id.clone(),
        display_name: app.display_name.clone(),
        enabled: true,
        ..Principal::default()
    });
    directory.applications.push(app);
}

fn loopback() -> Vec<String> {
    vec!["http://localhost".into(), "http://127.0.0.1".into()]
}

/// As in Graph, a scope and a role of one name have different IDs.
fn permission_id(app_id: &str, kind: &str, name: &str) -> String {
    ids::derived_guid(&format!("{app_id} {kind} {name}"))
}

impl Application {
    fn with_scopes(mut self, consent: &str, names: &[&str]) -> Self {
        self.api.oauth2_permission_scopes.extend(names.iter().map(|&name| Permission {
            id: permission_id(&self.app_id, "scope", name),
            value: name.into(),
            consent: Some(consent.into()),
            is_enabled: true,
            other: Map::new(),
        }));
        self
    }

    fn with_roles(mut self, names: &[&str]) -> Self {
        self.app_roles.extend(names.iter().map(|&name| Permission {
            id: permission_id(&self.app_id, "role", name),
            value: name.into(),
            consent: None,
            is_enabled: true,
            other: Map::from_iter([("allowedMemberTypes".into(), json!(["Application"]))]),
        }));
        self
    }

    fn with_credentials(
        mut self,
        secret_id: &str,
        secret: &str,
        certificate: &Certificate,
        issuer: &str,
    ) -> Self {
        self.password_credentials.push(PasswordCredential {
            key_id: secret_id.into(),
            secret_text: Some(secret.into()),
            ..PasswordCredential::default()
        });
        let uploaded = PublicCertificate::from_der(&certificate.der);
        self.key_credentials.extend(uploaded.as_ref().map(KeyCredential::new));
        let trusted = [
            ("cluster", FEDERATED_ISSUER, FEDERATED_SUBJECT),
            ("managed-identity", issuer, MANAGED_IDENTITY_PRINCIPAL_ID),
        ];
        self.links.federated.extend(trusted.map(|(name, issuer, subject)| FederatedCredential {
            id: ids::random_guid(),
            name: name.into(),
            issuer: issuer.into(),
            subject: subject.into(),
            audiences: vec![EXCHANGE.into()],
        }));
        self
    }

    fn public(mut self) -> Self {
        self.is_fallback_public_client = Some(true);
        self.public_client.redirect_uris = loopback();
        self
    }

    fn multi_tenant(mut self) -> Self {
        self.sign_in_audience = "AzureADMultipleOrgs".into();
        self
    }

    fn v2(mut self) -> Self {
        self.api.requested_access_token_version = Some(2);
        self
    }

    fn first_party(mut self) -> Self {
        self.links.first_party = true;
        self
    }
}
