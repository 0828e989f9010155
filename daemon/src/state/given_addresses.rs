//! The addresses outside an API that it has given to each caller. They are credentials, and stay in
//! memory.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::Result;
use entraclaw_common::lock;
use url::Url;

/// A caller who is given more loses its own oldest.
const PER_CALLER: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Upload,
    /// Watching a job, by GET alone.
    Monitor,
}

/// Fails once the call that brought an address might be refused, going by the state `S`.
pub(crate) type Check<S> = Arc<dyn Fn(&S) -> Result<()> + Send + Sync>;

struct Given<S> {
    purpose: Use,
    url: Url,
    check: Check<S>,
}

/// `None` is the person.
type ByAgent<S> = HashMap<Option<String>, VecDeque<Given<S>>>;

pub(crate) struct GivenAddresses<S>(Mutex<ByAgent<S>>);

impl<S> GivenAddresses<S> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(crate) fn add(&self, agent: Option<&str>, purpose: Use, url: Url, check: Check<S>) {
        let mut all = lock(&self.0);
        let own = all.entry(agent.map(From::from)).or_default();
        own.retain(|given| given.url != url);
        own.truncate(PER_CALLER - 1);
        own.push_front(Given { purpose, url, check });
    }

    /// An address that is in use counts as the newest.
    pub(crate) fn find(&self, agent: Option<&str>, purpose: Use, url: &Url) -> Option<Check<S>> {
        let mut all = lock(&self.0);
        let own = all.get_mut(&agent.map(From::from))?;
        let at = own.iter().position(|given| given.purpose == purpose && given.url == *url)?;
        let given = own.remove(at)?;
        let check = given.check.clone();
        own.push_front(given);
        Some(check)
    }
}
