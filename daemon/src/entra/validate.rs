//! Checks a token that was addressed to one of our apps.

use std::time::Duration;

use entraclaw_common::errors::{Error, Result, invalid_token, unavailable};
use entraclaw_common::jwt::Claims;
use entraclaw_common::lock;
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::text::excerpt;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use url::Url;

use super::client::{Entra, in_time};
use super::discovery;
use super::endpoints::offered;
use super::signing_keys::{KeySet, SigningKey};
use crate::oauth::cloud::Cloud;
use crate::runtime::clock::Moment;

const CLOCK_SKEW: u64 = 300;
const REFRESH_KEYS: Duration = Duration::from_secs(3600);
/// Anyone can send an unknown `kid`, so it brings a fetch only this often.
const REFETCH_KEYS: Duration = Duration::from_secs(300);
const RETRY_KEYS: Duration = Duration::from_secs(60);

pub(crate) struct Expected<'a> {
    pub(crate) cloud: &'a Cloud,
    pub(crate) tenant: &'a Tenant,
    pub(crate) scopes: &'a [String],
    pub(crate) roles: &'a [String],
}

impl Entra {
    /// Checks all but the audience, which policy has.
    pub(crate) async fn validate(&self, token: &str, expected: &Expected<'_>) -> Result<Claims> {
        let (key_id, version) = signer(token)?;
        let endpoints = self.discover(expected.cloud, expected.tenant, version).await?;
        let url = offered(endpoints.keys.as_ref(), "signing keys")?;
        let key = self.signing_key(expected.cloud, url, &key_id).await?;
        let claims = verify(token, &key).and_then(|()| Claims::of(token));
        let claims = claims.ok_or_else(|| invalid("its signature is wrong"))?;

        let Some(tenant) = claims.text("tid").filter(|tid| is_guid(tid)) else {
            return Err(invalid("it names no tenant"));
        };
        if !expected.tenant.is_any() && !tenant.eq_ignore_ascii_case(&endpoints.tenant) {
            return Err(invalid(&format!("it is from tenant {tenant}, not {}", endpoints.tenant)));
        }
        let mut issuers = std::iter::once(&endpoints.issuer).chain(&key.issuer);
        if !issuers.all(|issuer| claims.text("iss") == Some(&issuer.replace("{tenantid}", tenant)))
        {
            return Err(invalid("its issuer is not its tenant's"));
        }
        if check_times(&claims, self.now()).is_err() {
            self.recheck_clock(expected.cloud, expected.tenant).await;
            check_times(&claims, self.now())?;
        }
        check_permissions(&claims, expected)?;
        Ok(claims)
    }

    async fn signing_key(&self, cloud: &Cloud, url: &Url, kid: &str) -> Result<SigningKey> {
        let set = lock(&self.keys).entry(url.clone()).or_default().clone();
        let mut set = set.lock().await;
        let now = Moment::now();
        let find =
            |set: &KeySet| set.keys.iter().find(|key| key.kid.as_deref() == Some(kid)).cloned();
        let older = |than, then: Option<Moment>| then.is_none_or(|then| now.since(then) > than);
        let mut key = find(&set);
        let wanted = key.is_none() || older(REFRESH_KEYS, set.fetched);
        let pause = if set.failed && key.is_none() { RETRY_KEYS } else { REFETCH_KEYS };
        if wanted && older(pause, set.refetched) {
            // Before the wait, which a caller can end by hanging up.
            set.refetched = set.fetched.map(|_| now);
            set.failed = true;
            match in_time(cloud, self.get::<KeySet>(url)).await {
                Ok(new) => {
                    set.keys = new.keys;
                    set.fetched = Some(now);
                    set.failed = false;
                    key = find(&set);
                }
                // The last good set stands.
                Err(_) if key.is_some() => {}
                Err(failure) => return Err(failure.into()),
            }
        }
        key.ok_or_else(|| match set.failed {
            true => unavailable(
                "the token's key is not among those we have, and the tenant's keys could not be fetched",
                "ask again in a minute",
            ),
            false => invalid("it is signed with a key that the tenant does not publish"),
        })
    }
}

/// The key's ID and the discovery document's version. No more of an unverified token is kept
/// while those are fetched, since parsed JSON can be thirty times the size of its text.
fn signer(token: &str) -> Result<(String, &'static str)> {
    let parsed = Claims::header_of(token).zip(Claims::of(token));
    let (header, claims) = parsed.ok_or_else(|| invalid("it is not a JWT"))?;
    let algorithm = header.text("alg").unwrap_or_default();
    if algorithm != "RS256" {
        return Err(invalid(&format!("its algorithm is `{}`, not RS256", excerpt(algorithm, 20))));
    }
    let version = if claims.text("ver") == Some("1.0") { "" } else { discovery::V2 };
    Ok((header.text("kid").unwrap_or_default().into(), version))
}

/// The signature alone. The claims are checked here, by Entra's clock and with reasons.
fn verify(token: &str, key: &SigningKey) -> Option<()> {
    let key = DecodingKey::from_rsa_components(key.n.as_deref()?, key.e.as_deref()?).ok()?;
    let mut only_signature = Validation::new(Algorithm::RS256);
    only_signature.required_spec_claims.clear();
    only_signature.validate_exp = false;
    only_signature.validate_aud = false;
    jsonwebtoken::decode::<serde::de::IgnoredAny>(token, &key, &only_signature).ok().map(drop)
}

fn check_times(claims: &Claims, now: u64) -> Result<()> {
    match (claims.time("nbf"), claims.time("exp")) {
        (_, None) => Err(invalid("it has no expiry")),
        (_, Some(end)) if end.saturating_add(CLOCK_SKEW) < now => Err(invalid("it has expired")),
        (Some(start), _) if start > now + CLOCK_SKEW => Err(invalid("it is not valid yet")),
        _ => Ok(()),
    }
}

fn check_permissions(claims: &Claims, expected: &Expected<'_>) -> Result<()> {
    let scopes = claims.scopes();
    let roles = claims.list("roles");
    // An ID token names no client. Any app in the tenant can get a token that holds no role.
    if claims.client().is_none() || scopes.is_empty() && roles.is_empty() {
        return Err(invalid("it grants no scope or role, or is an ID token"));
    }
    for (what, held, demanded) in
        [("scope", scopes, expected.scopes), ("role", roles, expected.roles)]
    {
        if let Some(missing) = demanded.iter().find(|name| !held.contains(&name.as_str())) {
            return Err(invalid(&format!("it lacks the {what} `{}`", excerpt(missing, 80))));
        }
    }
    Ok(())
}

fn invalid(why: &str) -> Error {
    invalid_token(
        format!("the token is not valid: {why}"),
        "refuse the request; its sender needs a new token for this app",
    )
}
