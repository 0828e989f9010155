//! Fits a shared failure's hint to the caller who gets it.

use entraclaw_common::errors::{Error, ErrorKind, Remedy, set_hint};
use entraclaw_common::jwt;
use entraclaw_common::text::{excerpt, shell_option};

use super::permit::Permit;
use crate::config::Role;
use crate::oauth::claims::Challenge;

const NO_SUCH_TENANT: u32 = 90002;

impl Permit<'_> {
    /// Makes `entraclawctl login` into the command that would let this request succeed.
    /// `signed_in` is whether the sign-in still works, so that this token alone was refused.
    pub(crate) fn advise(&self, mut error: Error, signed_in: bool) -> Error {
        let Self { agent, request, .. } = self;
        let exchanges = agent.is_some_and(|agent| matches!(agent.role, Role::ForPerson { .. }));
        if exchanges && request.assertion.is_none() && error.kind == ErrorKind::InvalidToken {
            // The assertion was of our own making.
            error.kind = ErrorKind::Misconfigured;
            set_hint(&mut error, "check that `user_scope` is a scope of this agent's app");
        }
        if request.tenant.is_some()
            && error.aadsts == Some(NO_SUCH_TENANT)
            && self.tenant != self.config.tenant
        {
            set_hint(&mut error, "check the tenant that the request names");
        }
        if error.remedy.take_if(|it| matches!(it, Remedy::Login | Remedy::LoginByBrowser)).is_none()
        {
            return error;
        }
        if let Some(Role::Itself { client } | Role::AgentUser { client, .. }) =
            agent.map(|agent| &agent.role)
            && let Some(app) = client.app()
        {
            // No one signs in for this agent, so it is the store that is damaged.
            error.hint = format!("entraclawctl credential set {}", app.name);
            return error;
        }
        let from_entra = error.correlation_id.is_some();
        if request.assertion.is_some() && from_entra {
            error.hint = "answer the assertion's sender with a 401 and this WWW-Authenticate header; they must sign in again".into();
            return error;
        }
        if error.claims.is_none() && error.kind == ErrorKind::InteractionRequired {
            let asked = Challenge::parse(request.claims.as_deref()).unwrap_or_default().0;
            error.claims = Challenge::parameter(asked.as_ref(), false);
        }
        // A sign-in meets only the policies of the resource that it names.
        let own_scopes = !exchanges && from_entra && signed_in;
        let scopes = own_scopes.then(|| self.scopes.to_list());
        let arguments = [
            ("agent", agent.map(|agent| agent.name.to_string())),
            ("account", request.account.as_deref().map(|account| excerpt(account, 120))),
            ("tenant", request.tenant.as_deref().map(|tenant| excerpt(tenant, 253))),
            // Base64 needs no quotes in any shell.
            ("claims", error.claims.as_ref().map(jwt::to_base64)),
        ];
        let scopes = scopes.into_iter().flatten().map(|scope| ("scope", Some(scope)));
        for (flag, value) in scopes.chain(arguments) {
            error.hint.extend(value.map(|value| shell_option(flag, &value)));
        }
        error
    }
}
