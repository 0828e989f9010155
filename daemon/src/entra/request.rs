//! A request to the token endpoint and its outcome, as values.

use std::sync::Arc;

use entraclaw_common::jwt::Claims;
use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::text::excerpt;

use crate::config::App;
use crate::oauth::cloud::Cloud;
use crate::store::Material;

#[derive(Clone, Debug)]
pub struct GrantRequest {
    pub cloud: Arc<Cloud>,
    pub tenant: Tenant,
    pub client_id: String,
    pub client_auth: ClientAuth,
    pub grant: Grant,
    pub scopes: String,
    pub claims: Option<String>,
}

/// How the client shows who it is.
#[derive(Clone, Debug)]
pub enum ClientAuth {
    None,
    App {
        app: Arc<App>,
        saved: Option<Material>,
        /// Whose turn at the credential it takes. `None` is the person.
        agent: Option<Arc<str>>,
    },
    /// An agent identity, with its blueprint's token.
    Federated(Secret),
}

#[derive(Clone, Debug)]
pub enum Grant {
    DeviceCode(Secret),
    Code { code: Secret, verifier: Secret, redirect_uri: String },
    Password { username: String, password: Secret },
    Refresh(Secret),
    ClientCredentials { fmi_path: Option<Arc<str>> },
    OnBehalfOf(Secret),
    AgentUser { user: Arc<str>, credential: Secret },
}

impl Grant {
    pub(crate) fn is_sign_in(&self) -> bool {
        matches!(self, Self::DeviceCode(_) | Self::Code { .. } | Self::Password { .. })
    }

    /// Whether the person's own sign-in is what is being begun or used.
    pub(crate) fn is_personal(&self) -> bool {
        self.is_sign_in() || matches!(self, Self::Refresh(_))
    }
}

/// Without `offline_access` there is no refresh token, and without the others no name.
pub(crate) fn with_openid(scopes: &str) -> String {
    format!("{scopes} openid profile offline_access")
}

pub(crate) type Form = Vec<(&'static str, Secret)>;

impl GrantRequest {
    /// The form, apart from the client's proof.
    pub(crate) fn form(&self) -> Form {
        let grant: &[(&str, &str)] = match &self.grant {
            Grant::DeviceCode(code) => &[
                ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
                ("device_code", code.expose()),
            ],
            Grant::Code { code, verifier, redirect_uri } => &[
                ("grant_type", "authorization_code"),
                ("code", code.expose()),
                ("code_verifier", verifier.expose()),
                ("redirect_uri", redirect_uri),
            ],
            Grant::Password { username, password } => &[
                ("grant_type", "password"),
                ("username", username),
                ("password", password.expose()),
            ],
            Grant::Refresh(token) => {
                &[("grant_type", "refresh_token"), ("refresh_token", token.expose())]
            }
            Grant::ClientCredentials { fmi_path: None } => &[("grant_type", "client_credentials")],
            Grant::ClientCredentials { fmi_path: Some(identity) } => {
                &[("grant_type", "client_credentials"), ("fmi_path", identity)]
            }
            Grant::OnBehalfOf(assertion) => &[
                ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
                ("assertion", assertion.expose()),
                ("requested_token_use", "on_behalf_of"),
            ],
            Grant::AgentUser { user, credential } => &[
                ("grant_type", "user_fic"),
                ("user_federated_identity_credential", credential.expose()),
                (if is_guid(user) { "user_id" } else { "username" }, user),
                ("requested_token_use", "on_behalf_of"),
            ],
        };
        let mut form: Form = grant.iter().map(|(name, value)| (*name, (*value).into())).collect();
        form.push(("client_id", self.client_id.as_str().into()));
        match &self.grant {
            // The device code stands for the scopes that it was made for.
            Grant::DeviceCode(_) => {}
            grant if grant.is_personal() => form.push(("scope", with_openid(&self.scopes).into())),
            // No refresh token is asked for where none would be kept.
            _ => form.push(("scope", self.scopes.as_str().into())),
        }
        form.extend(self.grant.is_personal().then(|| ("client_info", "1".into())));
        form.extend(self.claims.as_deref().map(|claims| ("claims", claims.into())));
        form
    }
}

#[derive(Debug)]
pub struct Issued {
    pub access_token: Secret,
    pub expires_in: u64,
    pub(crate) refresh_in: Option<u64>,
    /// Those granted, joined by spaces.
    pub scopes: String,
    /// The GUID, where discovery tells it.
    pub tenant: Arc<str>,
    pub(crate) refresh_token: Option<Secret>,
    /// For a sign-in or its renewal: the ID token's payload, and `client_info`.
    pub(crate) id_token: Claims,
    pub(crate) client_info: Claims,
}

impl Issued {
    /// The person's user name, if it is `tenant` that gave it.
    pub(crate) fn name_in(&self, tenant: &str) -> Option<String> {
        self.id_token.text("tid").filter(|issuer| issuer.eq_ignore_ascii_case(tenant))?;
        self.id_token.username().map(|name| excerpt(name, 256))
    }
}
