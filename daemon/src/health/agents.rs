//! The agents that still fail to get a token, kept for `status`. The last failure alone would let one
//! agent's recovery hide another's trouble.

use std::collections::BTreeMap;
use std::sync::Mutex;

use entraclaw_common::errors::{Error, ErrorKind};
use entraclaw_common::lock;
use entraclaw_common::report::Warning;
use entraclaw_common::text::excerpt;

/// For each agent, since it can name any resource.
const MAX_RESOURCES: usize = 8;

/// By agent, with the latest last.
#[derive(Default)]
pub(crate) struct FailingAgents(Mutex<BTreeMap<String, Vec<Failing>>>);

struct Failing {
    resource: String,
    error: Error,
}

impl Failing {
    /// Otherwise any new token shows that it has passed.
    fn is_about_resource(&self) -> bool {
        self.needs_sign_in() || self.error.kind == ErrorKind::Blocked
    }

    fn needs_sign_in(&self) -> bool {
        use ErrorKind::*;
        matches!(self.error.kind, LoginRequired | InteractionRequired | ConsentRequired)
    }
}

impl FailingAgents {
    pub(crate) fn note_failure(&self, agent: &str, resource: &str, error: &Error) {
        // These are the fault of one request, and say nothing of the agent.
        if matches!(error.kind, ErrorKind::BadRequest | ErrorKind::InvalidToken | ErrorKind::Denied)
        {
            return;
        }
        let mut all = lock(&self.0);
        let failures = all.entry(agent.into()).or_default();
        failures.retain(|failing| failing.resource != resource);
        if failures.len() == MAX_RESOURCES {
            failures.remove(0);
        }
        failures.push(Failing { resource: resource.into(), error: error.clone() });
    }

    /// A cached token outlives the credential that got it, so it speaks for its own resource alone.
    pub(crate) fn note_token(&self, agent: &str, resource: &str, is_cached: bool) {
        if let Some(failures) = lock(&self.0).get_mut(agent) {
            failures.retain(|failing| {
                failing.resource != resource && (is_cached || failing.is_about_resource())
            });
        }
    }

    pub(crate) fn note_sign_in(&self) {
        for failures in lock(&self.0).values_mut() {
            failures.retain(|failing| !failing.needs_sign_in());
        }
    }

    /// One for each agent that still `exists`.
    pub(crate) fn warnings(&self, exists: impl Fn(&str) -> bool) -> Vec<Warning> {
        let mut all = lock(&self.0);
        all.retain(|agent, _| exists(agent));
        let warning = |(agent, failures): (&String, &Vec<Failing>)| {
            let Failing { resource, error } = failures.last()?;
            let message = format!(
                "agent `{agent}` last failed to get a token for {}: {}",
                excerpt(resource, 60),
                excerpt(&error.message, 160)
            );
            Some(Warning { message, hint: error.hint.clone() })
        };
        all.iter().filter_map(warning).collect()
    }
}
