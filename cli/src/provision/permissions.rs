//! Who may do what in a tenant. Graph's refusals name neither permission nor role, so we must.

use entraclaw_common::errors::{Error, ErrorKind, Result, denied};

/// What a call to Graph demands: a permission of the admin client, and a role of the person.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(crate) permission: &'static str,
    role: Role,
}

/// The least role that will do, and the template IDs of those that are known to.
#[derive(Clone, Copy)]
struct Role(&'static str, &'static [&'static str]);

const GLOBAL_ADMIN: &str = "62e90394-69f5-4237-9190-012177145e10";
const AGENT_ADMIN: &str = "db506228-d27e-4b7d-95e5-295956d6615f";
const AGENT_DEVELOPER: &str = "adb2368d-a9be-41b5-8667-d96778e081b0";
const APP_ADMIN: &str = "9b895d92-2cd3-44c7-9d02-a6ac2d5ea5c3";
const CLOUD_APP_ADMIN: &str = "158c047a-c907-4556-b7ef-446551a6b5f7";
const ROLE_ADMIN: &str = "e8611ab8-c189-46e8-94e1-60213ab1f814";

const READER: Role =
    Role("Directory Readers", &[AGENT_ADMIN, APP_ADMIN, CLOUD_APP_ADMIN, ROLE_ADMIN]);
const DEVELOPER: Role =
    Role("Agent ID Developer or Agent ID Administrator", &[AGENT_DEVELOPER, AGENT_ADMIN]);
const AGENTS: Role = Role("Agent ID Administrator", &[AGENT_ADMIN]);
const APPS: Role = Role("Cloud Application Administrator", &[CLOUD_APP_ADMIN, APP_ADMIN]);
const ROLES: Role = Role("Privileged Role Administrator", &[ROLE_ADMIN]);

const fn access(permission: &'static str, role: Role) -> Access {
    Access { permission, role }
}

pub(super) const READ_ME: Access = access("User.Read", READER);
pub(super) const READ_USERS: Access = access("User.Read.All", READER);
pub(super) const READ_APPS: Access = access("Application.Read.All", READER);
pub(super) const WRITE_APPS: Access = access("Application.ReadWrite.All", APPS);
pub(super) const READ_BLUEPRINTS: Access = access("AgentIdentityBlueprint.Read.All", DEVELOPER);
pub(super) const MAKE_BLUEPRINT: Access = access("AgentIdentityBlueprint.Create", DEVELOPER);
pub(super) const MAKE_PRINCIPAL: Access =
    access("AgentIdentityBlueprintPrincipal.Create", DEVELOPER);
pub(super) const CREDENTIALS: Access = access("AgentIdentityBlueprint.AddRemoveCreds.All", AGENTS);
pub(super) const EXPOSE: Access = access("AgentIdentityBlueprint.UpdateAuthProperties.All", AGENTS);
pub(super) const READ_AGENTS: Access = access("AgentIdentity.Read.All", DEVELOPER);
pub(super) const MAKE_AGENT: Access = access("AgentIdentity.Create.All", AGENTS);
pub(super) const SWITCH_AGENT: Access = access("AgentIdentity.EnableDisable.All", AGENTS);
pub(super) const DELETE_AGENT: Access = access("AgentIdentity.DeleteRestore.All", AGENTS);
pub(super) const AGENT_USERS: Access = access("AgentIdUser.ReadWrite.All", AGENTS);
pub(super) const CONSENT: Access = access("DelegatedPermissionGrant.ReadWrite.All", APPS);
pub(super) const ASSIGN: Access = access("AppRoleAssignment.ReadWrite.All", ROLES);

impl Access {
    /// Why Graph denied `admin`, whose token has `scopes` and `roles`, and whether that may pass.
    pub(super) fn denial(self, admin: &str, scopes: &str, roles: &[String]) -> (Error, bool) {
        let Self { permission, role: Role(role, enough) } = self;
        let holds = |name| scopes.split(' ').any(|scope| scope.rsplit('/').next() == Some(name));
        if holds("Directory.AccessAsUser.All") && permission.starts_with("AgentId") {
            let message = "Graph's agent APIs refuse any token with Directory.AccessAsUser.All";
            let hint = "an admin must revoke that permission, or name another `admin_client_id`";
            return (Error::new(ErrorKind::Blocked, message, hint), false);
        }
        // The sign-in would have failed without consent, and tokens take minutes to show it.
        if !holds(permission) {
            let message = format!("the admin client's token lacks the permission {permission}");
            let hint = consent_hint(&[permission]);
            return (Error::new(ErrorKind::ConsentRequired, message, hint), true);
        }
        if roles.iter().any(|id| id == GLOBAL_ADMIN || enough.contains(&id.as_str())) {
            let message = format!("{admin} has {permission} and a role for it");
            let hint = "run the command again later; if that fails too, give Microsoft's support this error and its ID";
            return (Error::new(ErrorKind::Blocked, message, hint), true);
        }
        let message = format!("{admin} lacks the role {role}, which {permission} needs");
        let hint = "a Privileged Role Administrator can assign it, and it takes a few minutes to count; or sign in as someone who has it";
        (Error::new(ErrorKind::Blocked, message, hint), false)
    }
}

pub(super) fn consent_hint(permissions: &[&str]) -> String {
    let who = "a Privileged Role Administrator or Global Administrator";
    format!("{who} must consent for the admin client to {}", permissions.join(", "))
}

/// Some of the Graph permissions that no agent may hold. Graph itself refuses the others.
const NEVER: &[&str] = &[
    "Directory.ReadWrite.All",
    "Directory.AccessAsUser.All",
    "User.ReadWrite.All",
    "Group.ReadWrite.All",
    "DelegatedPermissionGrant.ReadWrite.All",
    "RoleManagement.ReadWrite.Directory",
];
/// Those that it may hold only with a user behind it.
const NEVER_AS_ROLE: &[&str] = &[
    "Application.ReadWrite.All",
    "Files.Read.All",
    "Sites.Read.All",
    "Chat.Read.All",
    "Calendars.Read",
];

pub(super) fn check_grantable(permission: &str, as_role: bool) -> Result<()> {
    let among = |list: &[&str]| list.iter().any(|name| name.eq_ignore_ascii_case(permission));
    if among(NEVER) {
        let hint = "no one can grant it: choose a narrower permission";
        return Err(denied(format!("Entra lets no agent hold {permission}"), hint));
    }
    if as_role && among(NEVER_AS_ROLE) {
        let message = format!("Entra lets no agent that acts as itself hold {permission}");
        return Err(denied(message, "no one can grant it so: use --acts-as user or agent-user"));
    }
    Ok(())
}
