//! MSAL's cache format, and which of its sign-ins are ours. No I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::is_guid;
use entraclaw_common::text::{count, excerpt};
use entraclaw_common::wire::accounts::Skipped;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::config::Realm;
use crate::store::SignIn;

/// Hosts that are one authority, under any of which MSAL may file a token.
#[rustfmt::skip]
const ALIASES: [&[&str]; 3] = [
    &["login.microsoftonline.com", "login.windows.net", "login.microsoft.com", "sts.windows.net"],
    &["login.microsoftonline.us", "login.usgovcloudapi.net"],
    &["login.partner.microsoftonline.cn", "login.chinacloudapi.cn"],
];

/// Its keys only repeat an entry's fields, in lower case.
type Section<T> = Option<BTreeMap<String, T>>;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Cache {
    refresh_token: Section<Entry>,
    account: Section<Entry>,
    access_token: Section<IgnoredAny>,
}

#[derive(Deserialize)]
struct Entry {
    home_account_id: Option<String>,
    environment: Option<String>,
    client_id: Option<String>,
    secret: Option<Secret>,
    #[serde(default)]
    last_modification_time: Value,
    username: Option<String>,
    realm: Option<String>,
    local_account_id: Option<String>,
}

impl Cache {
    /// The error is the number of the line at which it stops being a cache.
    pub fn parse(json: &str) -> Result<Self, usize> {
        let sections: BTreeMap<String, IgnoredAny> =
            serde_json::from_str(json).map_err(|error| error.line())?;
        let known = ["RefreshToken", "AccessToken", "IdToken", "Account", "AppMetadata"];
        if !sections.is_empty() && !known.iter().any(|name| sections.contains_key(*name)) {
            return Err(1);
        }
        serde_json::from_str(json).map_err(|error| error.line())
    }

    /// Each account's newest sign-in to each of `realms`, the newest first, and what is left out.
    pub fn sign_ins(&self, realms: &[Realm<'_>]) -> (Vec<SignIn>, Vec<Skipped>) {
        let mut tokens: Vec<_> = self.refresh_token.iter().flat_map(BTreeMap::values).collect();
        tokens.sort_by_key(|token| Reverse(token.modified()));
        let accounts = self.accounts();
        let mut seen = HashSet::new();
        let mut taken = Vec::new();
        let mut skipped = Vec::new();
        for token in tokens {
            let account = token.home_account_id.as_deref().and_then(|id| accounts.get(id)).copied();
            let why = match token.sign_in(account, realms) {
                Ok(one) if seen.insert((one.account.clone(), one.client_id.clone())) => {
                    taken.push(one);
                    continue;
                }
                Ok(_) => "the cache has a newer sign-in of theirs".into(),
                Err(why) => why,
            };
            skipped.push(Skipped { what: token.name(account), why });
        }
        if let Some(tokens) = self.access_token.as_ref().filter(|tokens| !tokens.is_empty()) {
            let what = count(tokens.len() as u64, "access token");
            skipped.push(Skipped { what, why: "the daemon gets its own".into() });
        }
        (taken, skipped)
    }

    /// By home account ID. A guest has an entry for each tenant, and the one at home is preferred.
    fn accounts(&self) -> HashMap<&str, &Entry> {
        let all = self.account.iter().flat_map(BTreeMap::values);
        let mut all: Vec<_> =
            all.filter_map(|entry| Some((entry.home_account_id.as_deref()?, entry))).collect();
        all.sort_by_key(|(id, entry)| {
            entry.realm.as_ref().is_some_and(|realm| id.ends_with(realm))
        });
        all.into_iter().collect()
    }
}

impl Entry {
    /// For a refresh token, whose account's `entry` is given if the cache has one.
    fn sign_in(&self, entry: Option<&Entry>, realms: &[Realm<'_>]) -> Result<SignIn, String> {
        let client = shown(&self.client_id);
        let host = shown(&self.environment);
        let Some(realm) = realms.iter().find(|realm| client.eq_ignore_ascii_case(realm.client_id))
        else {
            return Err(format!("signed in to client {client}, and config.toml names another"));
        };
        if !is_host_of(&host, realm.authority) {
            return Err(format!("signed in at {host}, and config.toml names {}", realm.authority));
        }
        let secret = self.secret.clone().filter(|secret| !secret.expose().is_empty());
        let account = shown(&self.home_account_id);
        let Some(refresh_token) = secret.filter(|_| !account.is_empty()) else {
            return Err("the entry lacks its token or its account".into());
        };
        let (home_id, home_tenant) = account.split_once('.').unwrap_or_default();
        // `realm` is as the program spelled it, and may be a domain or `organizations`.
        let tenant = entry.map(|entry| shown(&entry.realm)).filter(|realm| is_guid(realm));
        let local_id =
            entry.filter(|_| tenant.is_some()).map(|entry| shown(&entry.local_account_id));
        Ok(SignIn {
            username: self.name(entry),
            tenant: tenant.unwrap_or_else(|| home_tenant.into()).to_lowercase(),
            object_id: local_id.filter(|id| !id.is_empty()).unwrap_or_else(|| home_id.into()),
            account: account.as_str().into(),
            authority: realm.authority.into(),
            client_id: realm.client_id.into(),
            refresh_token,
            former_names: Vec::new(),
            ended: None,
            serial: 0,
        })
    }

    fn name(&self, entry: Option<&Entry>) -> String {
        let username = entry.map(|entry| shown(&entry.username));
        let mut names = username.into_iter().chain([shown(&self.home_account_id)]);
        names.find(|name| !name.is_empty()).unwrap_or_else(|| "an entry".into())
    }

    fn modified(&self) -> Option<u64> {
        let time = &self.last_modification_time;
        time.as_u64().or_else(|| time.as_str()?.parse().ok())
    }
}

fn shown(field: &Option<String>) -> String {
    excerpt(field.as_deref().unwrap_or_default(), 256)
}

/// A refresh token must go to no authority but its own. MSAL records the host without its port.
fn is_host_of(environment: &str, authority: &str) -> bool {
    let host = |url: &str| url::Url::parse(url).ok()?.host_str().map(str::to_owned);
    let Some((theirs, ours)) = host(&format!("https://{environment}")).zip(host(authority)) else {
        return false;
    };
    theirs == ours || ALIASES.iter().any(|one| one.contains(&&*theirs) && one.contains(&&*ours))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_is_the_same_authority_and_another_cloud_is_not() {
        let public = "https://login.microsoftonline.com";
        assert!(is_host_of("Login.Windows.net", public));
        assert!(!is_host_of("login.microsoftonline.us", public));
        assert!(!is_host_of("", public));
    }
}
