//! An app or agent identity as a client, and what it may do unauthenticated.

use super::directory::Directory;
use super::refusal::{Refusal, Result};
use crate::fixtures::TENANT_ID;
use crate::wire::ids;

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) app_id: String,
    pub(crate) principal_id: String,
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) auth_method: AuthMethod,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Kind {
    Ordinary,
    Blueprint,
    Agent { blueprint: String },
}

/// How the client authenticated. The numbers are those of the `azpacr` claim.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AuthMethod {
    None = 0,
    Secret = 1,
    Assertion = 2,
}

impl Client {
    /// Looks a client up without authenticating it.
    pub(crate) fn find(directory: &Directory, id: &str, tenant: Option<&str>) -> Result<Self> {
        if !ids::is_guid(id) {
            let text = format!("{id} is not a valid application identifier.");
            return Err(Refusal::unauthorized(700038, text));
        }
        let app = directory.app(id);
        let principal = directory.principal_of(id);
        let multi_tenant = app.is_some_and(|app| app.sign_in_audience != "AzureADMyOrg");
        let in_other_tenant = tenant.is_some_and(|tenant| tenant != TENANT_ID);
        if app.is_none() && principal.is_none() || in_other_tenant && !multi_tenant {
            let text =
                format!("Application with identifier '{id}' was not found in the directory.");
            return Err(Refusal::unauthorized(700016, text));
        }
        let Some(principal) = principal else {
            let text =
                format!("The client application {id} has no service principal in the tenant.");
            return Err(Refusal::client(7000229, text));
        };
        if !principal.enabled {
            return Err(Refusal::unauthorized(7000112, format!("Application '{id}' is disabled.")));
        }
        if tenant.is_none() && !multi_tenant {
            let text =
                format!("Application '{id}' is not multi-tenant. Use its tenant's endpoint.");
            return Err(Refusal::request(50194, text));
        }
        let kind = match &principal.blueprint {
            Some(blueprint) => Kind::Agent { blueprint: blueprint.clone() },
            None if app.is_some_and(|app| app.links.blueprint) => Kind::Blueprint,
            None => Kind::Ordinary,
        };
        Ok(Self {
            app_id: principal.app_id.clone(),
            principal_id: principal.id.clone(),
            name: principal.display_name.clone(),
            kind,
            auth_method: AuthMethod::None,
        })
    }

    pub(crate) fn require_authentication(&self) -> Result<()> {
        if self.auth_method != AuthMethod::None {
            return Ok(());
        }
        let text = "The request body must contain 'client_assertion' or 'client_secret'.";
        Err(Refusal::client(7000218, text))
    }

    /// For grants with no redirect URI to tell by: only a public app may go unauthenticated.
    pub(crate) fn require_authentication_unless_public(&self, directory: &Directory) -> Result<()> {
        match directory.app(&self.app_id).and_then(|app| app.is_fallback_public_client) {
            Some(true) => Ok(()),
            _ => self.require_authentication(),
        }
    }

    pub(crate) fn require_interactive(&self) -> Result<()> {
        if self.kind == Kind::Ordinary {
            return Ok(());
        }
        Err(Refusal::unauthorized(70001, "No one can sign in to a blueprint or an agent identity."))
    }
}
