//! What the person is told of a call that waits, and what they can add to the rules for it.

use entraclaw_common::wire::approvals::{Always, Form, Reached, Reading};

use crate::graph::{Preset, Reach};
use crate::pattern::Rule;
use crate::recipients::is_plain_address;
use crate::rule::{CallRule, Entries, Rules};
use crate::verdict::Verdict;

impl Rules {
    /// With no `recipients`, an outsider is anyone outside the domain of `account`.
    pub fn reading(&self, reach: &Reach, account: Option<&str>) -> Reading {
        let domain = |address: &str| Some(address.rsplit_once('@')?.1.to_ascii_lowercase());
        let is_outsider = |address: &str| match (&self.recipients, account.and_then(domain)) {
            (Some(recipients), _) => !recipients.allows(address),
            (None, own) => {
                !is_plain_address(address) || own.is_some_and(|own| Some(own) != domain(address))
            }
        };
        let reached = reach.recipients.iter().map(|one| Reached {
            field: one.field.label().into(),
            address: one.address.clone(),
            is_outsider: is_outsider(&one.address),
        });
        // Most unknown changes reach no one, and a warning on each would teach people to skip it.
        let matters = self.recipients.is_some() || reach.may_send || reach.form != Form::Other;
        Reading {
            form: reach.form,
            recipients: reached.collect(),
            doubt: reach.doubt.clone().filter(|_| matters),
        }
    }

    /// `None` if nothing would let the call pass without also letting it reach people not yet seen.
    pub fn always(&self, verdict: &Verdict) -> Option<Always> {
        let is_asked = |rule: &CallRule| Some(rule.text()) == verdict.rule.as_deref();
        if verdict.exception.is_none()
            && matches!(&self.entries, Entries::Calls(calls) if calls.ask.iter().any(is_asked))
        {
            return None;
        }
        let mut always = Always { allow: verdict.exception.clone(), ..Always::default() };
        // A preset that can send needs `recipients`, even if this call of it reaches no one.
        let may_now_send =
            always.allow.as_deref().and_then(Preset::named).is_some_and(Preset::sends);
        let sends = |reach: &&Reach| {
            self.recipients.is_some()
                || may_now_send
                || reach.may_send
                || !matches!(reach.form, Form::Other | Form::Draft)
        };
        if let Some(reach) = verdict.reach.as_ref().filter(sends) {
            always.begins_recipients = self.recipients.is_none();
            always.recipients = self
                .recipients
                .as_ref()
                .map_or_else(|| reach.addresses(), |it| it.outsiders(reach));
            if reach.doubt.is_some() || !always.recipients.iter().all(|one| is_plain_address(one)) {
                return None;
            }
        }
        Some(always).filter(|always| always.allow.is_some() || !always.recipients.is_empty())
    }
}
