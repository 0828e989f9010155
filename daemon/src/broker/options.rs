//! What a caller asks beyond which token it wants.

use std::sync::Arc;

use entraclaw_common::secret::Secret;

use crate::oauth::claims::Challenge;

/// Whom the work for a token is put down to. `None` is the person.
pub(crate) type AgentName = Option<Arc<str>>;

/// None of this changes whose token it is.
#[derive(Clone, Debug, Default)]
pub(crate) struct TokenOptions {
    pub(crate) agent: AgentName,
    pub(crate) min_ttl: u64,
    pub(crate) force: bool,
    pub(crate) challenge: Option<Challenge>,
    /// Whether the token is of the tenant in config.toml.
    pub(crate) in_own_tenant: bool,
    /// Whether another token's flight needs it, and so has a request slot already.
    pub(crate) is_hop: bool,
    /// The token that a `Flow::ForAssertion` is the hash of. It is never kept.
    pub(crate) assertion: Option<Secret>,
}

impl TokenOptions {
    pub(super) fn skips_cache(&self) -> bool {
        self.force || self.challenge.is_some()
    }

    /// For a token that this one is made from.
    pub(super) fn for_hop(&self) -> Self {
        Self { agent: self.agent.clone(), is_hop: true, ..Self::default() }
    }
}
