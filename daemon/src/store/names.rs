//! From user names to accounts. People are renamed and names are used again, so within one
//! directory a name belongs to whoever Entra last gave it for.

use std::collections::HashMap;
use std::sync::Arc;

use entraclaw_common::errors::{LOGIN, Result, bad_request, login_required};
use entraclaw_common::text::{excerpt, shell_quote};

use super::contents::{Contents, SignIn};

const MAX_FORMER_NAMES: usize = 8;
/// In the reason for which a deleted user's sign-in ended.
const DELETED: &str = "AADSTS500341";

/// How a name fits an account, the weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    FormerName,
    Name,
    Id,
}

impl SignIn {
    fn fit(&self, name: &str) -> Option<Fit> {
        if self.account.eq_ignore_ascii_case(name) {
            Some(Fit::Id)
        } else if self.username.eq_ignore_ascii_case(name) {
            Some(Fit::Name)
        } else {
            let had = self.former_names.iter().any(|former| former.eq_ignore_ascii_case(name));
            had.then_some(Fit::FormerName)
        }
    }

    pub(crate) fn is_nameless(&self) -> bool {
        self.username == *self.account
    }

    /// A work account and a personal one, or those of two clouds, can have one name at one time.
    fn is_of_directory(&self, other: &Self) -> bool {
        fn directory(sign_in: &SignIn) -> &str {
            sign_in.account.rsplit_once('.').map_or(&sign_in.tenant, |(_, home)| home)
        }
        self.authority == other.authority && directory(self) == directory(other)
    }

    fn take_name(&mut self, name: &str) {
        if !self.username.eq_ignore_ascii_case(name) && !self.is_nameless() {
            self.former_names.push(self.username.clone());
        }
        self.former_names.retain(|former| !former.eq_ignore_ascii_case(name));
        self.former_names.drain(..self.former_names.len().saturating_sub(MAX_FORMER_NAMES));
        name.clone_into(&mut self.username);
    }

    fn give_up_name(&mut self, name: &str) {
        self.former_names.retain(|former| !former.eq_ignore_ascii_case(name));
        if self.username.eq_ignore_ascii_case(name) {
            self.username = self.account.to_string();
        }
    }
}

impl Contents {
    /// The ID of the account with this ID or user name, or of the default one.
    pub(crate) fn account_id(&self, name: Option<&str>) -> Result<&Arc<str>> {
        match name {
            Some(name) => Ok(&self.named(name)?.account),
            None => self.default_account.as_ref().ok_or_else(|| match self.sign_ins.first() {
                None => login_required("no one has signed in", LOGIN),
                Some(other) => login_required(
                    "no account is the default, since the last one signed out",
                    format!("entraclawctl accounts --default {}", shell_quote(&other.username)),
                ),
            }),
        }
    }

    /// What the account that was once called `name` is called now.
    pub(crate) fn present_name(&self, name: &str) -> Option<&str> {
        let renamed = |one: &&SignIn| one.fit(name) == Some(Fit::FormerName) && !one.is_nameless();
        Some(&self.named(name).ok().filter(renamed)?.username)
    }

    fn named(&self, name: &str) -> Result<&SignIn> {
        let mut found = self.sign_ins.iter().filter_map(|one| Some((one.fit(name)?, one)));
        let shown = || excerpt(name, 120);
        // An older store can hold one name twice. The live sign-in wins, and then the later.
        let best = found.clone().max_by_key(|(fit, one)| (*fit, one.ended.is_none()));
        let Some((fit, best)) = best else {
            return Err(login_required(format!("{} has not signed in", shown()), LOGIN));
        };
        let is_rival = |one: &SignIn| one.account != best.account && !one.is_of_directory(best);
        if fit != Fit::Id && found.any(|(_, one)| is_rival(one)) {
            let hint = "name one by the ID that `entraclawctl accounts` shows";
            return Err(bad_request(format!("several accounts are called {}", shown()), hint));
        }
        Ok(best)
    }

    /// A name in an old cache is not Entra's latest word. Whoever has it here keeps it, and the
    /// newcomer gets theirs at their first renewal.
    pub(crate) fn withhold_taken_names(&self, imported: &mut [SignIn]) {
        let live = self.sign_ins.iter().filter(|one| one.ended.is_none());
        let holders: HashMap<_, _> = live.map(|one| (one.username.to_lowercase(), one)).collect();
        for new in imported {
            let holder = holders.get(&new.username.to_lowercase());
            if holder.is_some_and(|one| one.account != new.account && one.is_of_directory(new)) {
                new.username = new.account.to_string();
            }
        }
    }

    pub(crate) fn add(&mut self, mut sign_in: SignIn) {
        let account = sign_in.account.clone();
        let mut name = sign_in.username.clone();
        self.drop_predecessors(&sign_in);
        if let Some(known) = self.sign_ins.iter().find(|known| known.account == account) {
            // Another tenant may know its guest by another name.
            if sign_in.is_nameless() || sign_in.tenant != sign_in.home_tenant() {
                name.clone_from(&known.username);
            }
            sign_in.username.clone_from(&known.username);
            sign_in.former_names.clone_from(&known.former_names);
        }
        self.put(sign_in);
        self.rename(&account, &name);
    }

    /// Notes that Entra calls `account` by `name` now, and so no one else of its directory.
    pub(crate) fn rename(&mut self, account: &str, name: &str) {
        let Some(own) = self.sign_ins.iter().find(|one| *one.account == *account).cloned() else {
            return;
        };
        for sign_in in &mut self.sign_ins {
            if sign_in.account == own.account {
                sign_in.take_name(name);
            } else if sign_in.fit(name).is_some() && sign_in.is_of_directory(&own) {
                sign_in.give_up_name(name);
            }
        }
    }

    /// Drops the ended sign-ins that had `new`'s name, or whose user lost theirs and was deleted.
    /// No sign-in could mend them, and if one was the default, `new` is free to become it.
    fn drop_predecessors(&mut self, new: &SignIn) {
        let is_replaced = |old: &mut SignIn| {
            old.ended.as_ref().is_some_and(|why| {
                old.fit(&new.username) == Some(Fit::Name)
                    || old.is_nameless() && why.contains(DELETED)
            }) && old.account != new.account
                && old.is_of_directory(new)
        };
        for old in self.sign_ins.extract_if(.., is_replaced) {
            self.default_account.take_if(|default| *default == old.account);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// As the first release stored them: all under one name, and with no `former_names`.
    fn stored(accounts: &[(&str, Option<&str>)]) -> Contents {
        let sign_ins = accounts.iter().map(|(account, ended)| {
            json!({
                "account": account, "username": "ana@contoso.com", "tenant": "home",
                "object_id": "", "authority": "https://login", "client_id": "client",
                "refresh_token": "token", "ended": ended,
            })
        });
        let sign_ins: Vec<_> = sign_ins.collect();
        serde_json::from_value(json!({ "sign_ins": sign_ins, "credentials": [] })).unwrap()
    }

    #[test]
    fn of_one_name_in_an_older_store_the_live_sign_in_wins_and_then_the_later() {
        for (ended, expected) in [(None, "second.home"), (Some("revoked"), "first.home")] {
            let contents = stored(&[("first.home", None), ("second.home", ended)]);
            assert_eq!(&**contents.account_id(Some("Ana@contoso.com")).unwrap(), expected);
        }
    }

    #[test]
    fn a_name_in_two_directories_is_never_guessed_or_taken() {
        let mut contents = stored(&[("work.home", Some("revoked")), ("own.personal", None)]);
        contents.add(contents.sign_ins[1].clone());
        let error = contents.account_id(Some("ana@contoso.com")).unwrap_err();
        assert!(error.message.contains("several accounts"), "{error}");
    }
}
