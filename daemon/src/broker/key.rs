//! What tells one token from another.

use std::sync::Arc;

use entraclaw_common::tenant::Tenant;

use crate::config::{App, Client, Realm};
use crate::oauth::cloud::Cloud;
use crate::oauth::scopes::ScopeSet;

/// Everything that changes a token. It is also all that is needed to fetch one, apart from secrets,
/// so a token cannot be filed under one identity and fetched as another.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) tenant: Tenant,
    pub(crate) client: Client,
    pub(crate) flow: Flow,
    pub(crate) scopes: ScopeSet,
    pub(crate) cae: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Flow {
    /// The person's own, from their refresh token.
    Person { account: Arc<str> },
    /// On behalf of the person, whose own token `assertion` is.
    ForPerson { assertion: Box<Key> },
    /// On behalf of whoever a caller's assertion names. `owner`, its unverified `<oid>.<tid>`,
    /// serves only to drop the token at their logout.
    ForAssertion { sha256: Box<[u8; 32]>, owner: Arc<str> },
    /// The client's own.
    Itself,
    /// A blueprint's word that the holder is this agent identity.
    AgentCredential { identity: Arc<str> },
    /// An agent identity's own user account.
    AgentUser { user: Arc<str> },
}

impl Key {
    /// The signed-in person who stands behind the token.
    pub(crate) fn account(&self) -> Option<&Arc<str>> {
        match &self.flow {
            Flow::Person { account } => Some(account),
            Flow::ForPerson { assertion } => assertion.account(),
            _ => None,
        }
    }

    /// The user that the token is for, signed in here or not.
    pub(crate) fn subject(&self) -> Option<&Arc<str>> {
        match &self.flow {
            Flow::ForAssertion { owner, .. } => Some(owner),
            Flow::AgentUser { user } => Some(user),
            _ => self.account(),
        }
    }

    pub(crate) fn realm(&self) -> Realm<'_> {
        Realm { authority: &self.cloud.authority, client_id: self.client.id() }
    }

    /// The token by which `blueprint` vouches for `identity`: the first hop of every agent flow.
    pub(crate) fn agent_credential(&self, blueprint: &Arc<App>, identity: &Arc<str>) -> Self {
        self.exchange(
            Client::App(blueprint.clone()),
            Flow::AgentCredential { identity: identity.clone() },
        )
    }

    /// A token for the exchange audience, in this token's tenant.
    pub(crate) fn exchange(&self, client: Client, flow: Flow) -> Self {
        let cloud = self.cloud.clone();
        Self {
            scopes: ScopeSet::default_of(&cloud.exchange),
            cloud,
            tenant: self.tenant.clone(),
            client,
            flow,
            cae: false,
        }
    }
}
