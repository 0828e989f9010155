//! Approvals that stand for a while, by `approve --for`. They are in memory alone.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use entraclaw_common::lock;
use entraclaw_common::report::StandingReport;

use crate::config::Config;
use crate::runtime::clock::Moment;

/// What calls must share to pass on one approval.
#[derive(Clone, Default)]
pub(crate) struct Like {
    pub(crate) agent: String,
    pub(crate) api: String,
    pub(crate) rule: String,
    /// What allows the call itself, if `rule` held only the source of a copy or move.
    pub(crate) own_rule: Option<String>,
    /// What it does to a source that is itself under `ask`.
    pub(crate) sources: BTreeSet<(&'static str, String)>,
    /// Someone who approves a read for a while does not mean a delete, though one rule holds both.
    pub(crate) only_reads: bool,
    /// Whom the API would see.
    pub(crate) sender: (String, Option<Arc<str>>),
    pub(crate) recipients: BTreeSet<String>,
    pub(crate) others: Others,
}

/// Whether a call may reach more than its recipients.
#[derive(Clone, Default, PartialEq)]
pub(crate) enum Others {
    #[default]
    None,
    /// It is an unknown change that names no one, with this method and as much of its URL as matters.
    SameAs(String),
    Perhaps,
}

impl Like {
    fn covers(&self, call: &Self) -> bool {
        (&self.agent, &self.api, &self.rule, &self.sender)
            == (&call.agent, &call.api, &call.rule, &call.sender)
            && (call.only_reads || !self.only_reads)
            && call.own_rule == self.own_rule
            && call.sources.is_subset(&self.sources)
            && call.recipients.is_subset(&self.recipients)
            && match call.others {
                Others::None => true,
                Others::SameAs(_) => call.others == self.others,
                Others::Perhaps => false,
            }
    }
}

pub(crate) struct Standing {
    /// Of the call that was approved.
    pub(crate) id: String,
    pub(crate) like: Like,
    pub(crate) given: Moment,
    pub(crate) length: Duration,
    /// The settings, and the accounts that were signed in, when it was given.
    pub(crate) config: Arc<Config>,
    pub(crate) accounts: Vec<Arc<str>>,
}

#[derive(Default)]
pub(crate) struct Standings(Mutex<Vec<Standing>>);

impl Standings {
    /// One whose age is unknown, since the clock has been set back, ends too.
    fn current(&self, now: Moment) -> MutexGuard<'_, Vec<Standing>> {
        let mut all = lock(&self.0);
        all.retain(|one| now.since(one.given) < one.length && !now.set_back_since(one.given));
        all
    }

    pub(crate) fn add(&self, standing: Standing) {
        lock(&self.0).push(standing);
    }

    /// The ID of the approval that lets `call` through.
    pub(crate) fn find(&self, call: &Like, now: Moment) -> Option<String> {
        self.current(now).iter().find(|one| one.like.covers(call)).map(|one| one.id.clone())
    }

    pub(crate) fn retain(&self, stays: impl Fn(&Standing) -> bool) {
        lock(&self.0).retain(stays);
    }

    pub(crate) fn of_agent(&self, agent: &str, now: Moment) -> Vec<StandingReport> {
        let report = |Standing { like, given, length, .. }: &Standing| StandingReport {
            api: like.api.clone(),
            rule: like.rule.clone(),
            recipients: like.recipients.iter().cloned().collect(),
            until: given.epoch() + length.as_secs(),
        };
        self.current(now).iter().filter(|one| one.like.agent == agent).map(report).collect()
    }
}
