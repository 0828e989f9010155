//! What the store holds. These types are the stored format: see docs/store.md before changing one.

use std::sync::Arc;

use entraclaw_common::errors::{LOGIN, Result, login_required};
use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::is_guid;
use serde::{Deserialize, Serialize};

use crate::config::Realm;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Contents {
    pub(crate) sign_ins: Vec<SignIn>,
    pub(crate) default_account: Option<Arc<str>>,
    pub(crate) credentials: Vec<SavedCredential>,
}

/// One person's sign-in to one client. It outlasts a change of config, so changing back loses nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignIn {
    pub account: Arc<str>,
    /// The same as `account` while no name is known, as after it has passed to someone else.
    pub username: String,
    /// Oldest first. They still find the account, until someone else signs in with one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) former_names: Vec<String>,
    /// The tenant signed in to, and the person's object ID there. A guest's differ from `account`.
    pub tenant: String,
    pub(crate) object_id: String,
    pub authority: String,
    pub client_id: String,
    #[serde(serialize_with = "Secret::write")]
    pub refresh_token: Secret,
    /// Entra's reason, once it has ended the sign-in.
    pub(crate) ended: Option<String>,
    /// When the request that brought `refresh_token` was sent, as a count within this process.
    #[serde(skip)]
    pub(crate) serial: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedCredential {
    pub(crate) app: String,
    pub(crate) client_id: String,
    #[serde(flatten)]
    pub(crate) material: Material,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Material {
    Secret {
        #[serde(serialize_with = "Secret::write")]
        secret: Secret,
    },
    /// Base64 of DER: an X.509 certificate and its PKCS#1 key.
    Certificate {
        certificate: String,
        /// Its issuers, the nearest first.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        chain: Vec<String>,
        #[serde(serialize_with = "Secret::write")]
        key: Secret,
    },
}

/// Where a credential is in its rotation. It is stored after the app's name, which has no space.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Current,
    Pending,
    Retired,
}

impl Stage {
    pub(crate) fn name(self, app: &str) -> String {
        match self {
            Self::Current => app.into(),
            Self::Pending => format!("{app} pending"),
            Self::Retired => format!("{app} retired"),
        }
    }
}

impl SavedCredential {
    /// What stands for the app and its client in an API's key. No app's name has a colon. It is
    /// saved for one origin, so that no edit to the API's `url` sends it elsewhere.
    pub(crate) fn names_of_key(api: &str, url: &url::Url) -> [String; 2] {
        [Self::name_of_key(api), url.origin().ascii_serialization()]
    }

    pub(crate) fn name_of_key(api: &str) -> String {
        format!("api:{api}")
    }

    /// Whether it is `app`'s, at any [`Stage`].
    pub(crate) fn is_of(&self, app: &str) -> bool {
        self.app.split(' ').next() == Some(app)
    }
}

impl SignIn {
    pub(crate) fn realm(&self) -> Realm<'_> {
        Realm { authority: &self.authority, client_id: &self.client_id }
    }

    pub(crate) fn is_in(&self, realm: Realm<'_>) -> bool {
        self.authority == realm.authority && self.client_id == realm.client_id
    }

    pub(crate) fn works_in(&self, realm: Realm<'_>) -> bool {
        self.ended.is_none() && self.is_in(realm)
    }

    /// The tenant that the person belongs to, wherever they signed in. A personal account has no
    /// directory of its own, so for one it is where they signed in.
    pub(crate) fn home_tenant(&self) -> &str {
        const PERSONAL_ACCOUNTS: &str = "9188040d-6c67-4c5b-b112-36a304b66dad";
        let home = self.account.rsplit_once('.').map(|(_, home)| home);
        home.filter(|home| is_guid(home) && *home != PERSONAL_ACCOUNTS).unwrap_or(&self.tenant)
    }

    /// Whether a refusal by `tenant` ends the sign-in. One tenant's rules may refuse what works in
    /// another, so it must be two of these: where the person signed in, their home, and `configured`.
    pub(crate) fn answers_to(&self, tenant: &str, configured: bool) -> bool {
        let is_home = self.home_tenant().eq_ignore_ascii_case(tenant);
        u8::from(self.tenant == tenant) + u8::from(is_home) + u8::from(configured) >= 2
    }

    pub(crate) fn why_ended(&self) -> Option<String> {
        let why = self.ended.as_ref()?;
        Some(format!("Entra has ended the sign-in of {}. {why}", self.username))
    }

    /// The `<oid>.<tid>` of this person's tokens: at home, and where they signed in.
    pub(crate) fn owner_names(&self) -> [String; 2] {
        [self.account.to_string(), format!("{}.{}", self.object_id, self.tenant)]
    }
}

impl Contents {
    /// The sign-in that can get tokens for `account` in `realm`.
    pub(crate) fn working(&self, account: &str, realm: Realm<'_>) -> Result<&SignIn> {
        let mut own = self.sign_ins.iter().filter(|sign_in| *sign_in.account == *account);
        let message = match own.clone().find(|sign_in| sign_in.is_in(realm)) {
            Some(sign_in @ SignIn { ended: None, .. }) => return Ok(sign_in),
            Some(ended) => ended.why_ended().unwrap_or_default(),
            None => match own.next() {
                Some(SignIn { username, authority, .. }) if authority != realm.authority => {
                    format!(
                        "{username} signed in at {authority}, and config.toml now names another"
                    )
                }
                Some(SignIn { username, client_id, .. }) => format!(
                    "{username} signed in to client {client_id}, and config.toml names {} for this request",
                    realm.client_id
                ),
                None => "the account has signed out".into(),
            },
        };
        Err(login_required(message, LOGIN))
    }

    pub(crate) fn find_mut(&mut self, account: &str, realm: Realm<'_>) -> Option<&mut SignIn> {
        self.sign_ins.iter_mut().find(|one| *one.account == *account && one.is_in(realm))
    }

    /// Keeps `sign_in` in place of that person's earlier one to the same client.
    pub(super) fn put(&mut self, sign_in: SignIn) {
        self.default_account.get_or_insert_with(|| sign_in.account.clone());
        match self.find_mut(&sign_in.account, sign_in.realm()) {
            // Signing in as a guest, to meet another tenant's rules, does not move the account there.
            Some(old) if !sign_in.account.ends_with(&sign_in.tenant) => {
                let tenant = old.tenant.clone();
                *old = SignIn { tenant, object_id: old.object_id.clone(), ..sign_in };
            }
            Some(old) => *old = sign_in,
            None => self.sign_ins.push(sign_in),
        }
    }

    /// Removes one account, or all. No other becomes the default: an agent must not turn into
    /// someone else unasked.
    pub(crate) fn remove(&mut self, account: Option<&str>) -> Vec<SignIn> {
        let goes = |id: &str| account.is_none_or(|account| account == id);
        self.default_account.take_if(|id| goes(id));
        self.sign_ins.extract_if(.., |sign_in| goes(&sign_in.account)).collect()
    }

    /// A credential is never sent for a client other than the one it was saved for.
    pub(crate) fn credential(&self, app: &str, client_id: &str) -> Option<&Material> {
        let is_it = |saved: &&SavedCredential| saved.app == app && saved.client_id == client_id;
        Some(&self.credentials.iter().find(is_it)?.material)
    }
}
