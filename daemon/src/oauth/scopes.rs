//! Scopes, parsed once into the form that policy and the cache compare.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use entraclaw_common::errors::{Result, bad_request, denied};
use entraclaw_common::resource::{self, Named};
use entraclaw_common::text::excerpt;

use crate::oauth::cloud::Cloud;

const MAX_SCOPES: usize = 100;
const MAX_LENGTH: usize = 512;
const DEFAULT: &str = ".default";

/// Scopes of one resource. Two sets are equal if they differ only in order, case, repeats, the
/// OpenID scopes, or how Graph is named.
#[derive(Clone, Debug)]
pub struct ScopeSet {
    resource: Arc<str>,
    /// In lower case and in order, joined by spaces.
    names: Arc<str>,
    /// As the caller spelled them, for Entra.
    spelled: Arc<str>,
}

impl ScopeSet {
    /// The scopes of a token request, which are all of one resource.
    pub fn parse(scopes: &[String], cloud: &Cloud) -> Result<Self> {
        let mut sets = Self::by_resource(scopes, cloud)?.into_iter();
        match (sets.next(), sets.next()) {
            (Some(set), None) => Ok(set),
            (Some(first), Some(second)) => Err(bad_request(
                format!(
                    "a token is for one resource, and these scopes name both {} and {}",
                    first.resource, second.resource
                ),
                "ask for each resource's token in a request of its own",
            )),
            _ => Err(bad_request(
                "the request has no scopes that name a resource",
                "give scopes such as User.Read or api://<app>/.default",
            )),
        }
    }

    /// One set for each resource, in the order of first mention.
    pub(crate) fn by_resource(scopes: &[String], cloud: &Cloud) -> Result<Vec<Self>> {
        if scopes.len() > MAX_SCOPES {
            let message =
                format!("{} scopes are more than the limit of {MAX_SCOPES}", scopes.len());
            return Err(bad_request(message, "ask for <resource>/.default instead"));
        }
        let mut groups: Vec<(String, Vec<(String, &str)>)> = Vec::new();
        for scope in scopes.iter().filter(|scope| !is_openid(scope)) {
            let (resource, name) = split(scope, cloud)?;

            let name = name.to_ascii_lowercase();
            match groups.iter_mut().find(|(known, _)| *known == resource) {
                Some((_, names)) => names.push((name, scope)),
                None => groups.push((resource, vec![(name, scope)])),
            }
        }
        groups.into_iter().map(|(resource, names)| Self::new(resource, names)).collect()
    }

    fn new(resource: String, mut names: Vec<(String, &str)>) -> Result<Self> {
        names.sort_unstable();
        names.dedup_by(|a, b| a.0 == b.0);
        let (names, spelled): (Vec<_>, Vec<_>) = names.into_iter().unzip();
        if names.len() > 1 && names.iter().any(|name| name == DEFAULT) {
            let hint = format!("ask for {resource}/{DEFAULT} alone, or for the named scopes alone");
            return Err(bad_request("`.default` cannot stand beside named scopes", hint));
        }
        // Entra takes any of Graph's scopes bare but `.default`.
        if spelled[0].eq_ignore_ascii_case(DEFAULT) {
            return Ok(Self::default_of(&resource));
        }
        Ok(Self::of(&resource, &names.join(" "), &spelled.join(" ")))
    }

    /// `<resource>/.default`, unchecked: the only way to name the token exchange.
    pub(crate) fn default_of(resource: &str) -> Self {
        Self::named(resource, DEFAULT)
    }

    /// One scope of our own making.
    pub(crate) fn named(resource: &str, name: &'static str) -> Self {
        Self::of(&resource.to_ascii_lowercase(), name, &[resource, name].join("/"))
    }

    /// `resource` is in lower case already.
    fn of(resource: &str, names: &str, spelled: &str) -> Self {
        Self {
            resource: resource.into(),
            names: names.to_ascii_lowercase().into(),
            spelled: spelled.into(),
        }
    }

    pub fn names(&self) -> &str {
        &self.names
    }

    /// In lower case. A final slash is kept, because it ends up in the token's audience.
    pub fn resource(&self) -> &str {
        &self.resource
    }

    pub(crate) fn is_default(&self) -> bool {
        self.names() == DEFAULT
    }

    pub fn spelled(&self) -> &str {
        &self.spelled
    }

    pub(crate) fn bytes(&self) -> usize {
        self.resource.len() + self.names.len() + self.spelled.len()
    }

    pub(crate) fn to_list(&self) -> Vec<String> {
        self.spelled().split(' ').map(str::to_owned).collect()
    }
}

impl PartialEq for ScopeSet {
    fn eq(&self, other: &Self) -> bool {
        self.resource() == other.resource() && self.names() == other.names()
    }
}

impl Eq for ScopeSet {}

impl Hash for ScopeSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.resource, &self.names).hash(state);
    }
}

/// Scopes that belong to the sign-in and to no resource.
pub(crate) fn is_openid(scope: &str) -> bool {
    ["openid", "profile", "email", "offline_access"].iter().any(|id| scope.eq_ignore_ascii_case(id))
}

/// A scope's canonical resource, and its name.
fn split<'a>(scope: &'a str, cloud: &Cloud) -> Result<(String, &'a str)> {
    let malformed = |why: &str, hint: &str| {
        Err(bad_request(format!("the scope `{}` {why}", excerpt(scope, 80)), hint))
    };
    let example =
        "a scope looks like User.Read or api://<app>/.default; put spaces between several";
    if scope.len() > MAX_LENGTH {
        // Not quoted: it may be a token in the wrong place.
        return Err(bad_request(format!("a scope has over {MAX_LENGTH} characters"), example));
    }
    if names_the_exchange(scope) || cloud.is_own_exchange(scope) {
        return Err(denied(
            "a token for the token exchange is a credential, and is never handed out",
            "name an agent with an `identity` and the resource that you want; the daemon runs the exchange",
        ));
    }
    // Entra might decode or split at these, and so see a resource that policy did not.
    let is_separator = |byte| matches!(byte, b'"' | b'\\' | b'%' | b',' | b';' | b'+');
    if !scope.bytes().all(|byte| byte.is_ascii_graphic() && !is_separator(byte)) {
        return malformed("holds a character that no scope has", example);
    }
    match resource::read(scope) {
        Named::Bare(name) if !name.is_empty() => Ok((cloud.graph.into(), name)),
        Named::Bare(_) | Named::Scope { resource: "", .. } => {
            malformed("has no resource before its slash", example)
        }
        Named::Scope { resource, name } => Ok((resource::audience(resource, cloud.graph), name)),
        Named::Resource(_) => {
            let hint = format!("ask for {}", resource::default_scope(scope));
            malformed("names a resource and no permission", &hint)
        }
    }
}

/// Whether the scope names the exchange by URI or by app ID, in any cloud and any spelling.
fn names_the_exchange(scope: &str) -> bool {
    const BY_URI: &str = "azureadtokenexchange";
    const BY_ID: &str = "fb60f99c7a3441908149302f77469936";
    let mut letters = scope.to_ascii_lowercase();
    letters.retain(|letter| letter.is_ascii_alphanumeric());
    letters.contains(BY_URI) || letters.contains(BY_ID)
}

#[cfg(test)]
mod tests {
    use entraclaw_proto::{ErrorKind, Scopes};
    use proptest::prelude::*;

    use super::*;

    const GRAPH_APP_ID: &str = "00000003-0000-0000-c000-000000000000";

    fn parse(text: &str) -> Result<ScopeSet> {
        ScopeSet::parse(Scopes::from(text).as_slice(), &Cloud::new(None, None, None))
    }

    #[test]
    fn a_resource_that_ends_in_a_slash_keeps_it() {
        let set = parse("https://management.azure.com//.default").unwrap();
        assert_eq!(set.spelled(), "https://management.azure.com//.default");
        assert_ne!(set, parse("https://management.azure.com/.default").unwrap());
    }

    #[test]
    fn a_bare_resource_is_told_its_scope() {
        assert_eq!(parse("api://tickets").unwrap_err().hint, "ask for api://tickets/.default");
    }

    #[test]
    fn the_exchange_is_denied_under_every_name() {
        for scope in [
            "api://AzureADTokenExchange/.default",
            "API://azureadtokenexchangeUSGov//.default",
            "api://AzureADTokenExchangeChina",
            "spn:{FB60F99C-7A34-4190-8149-302F77469936}/.default",
            "User.Read fb60f99c7a3441908149302f77469936/x",
        ] {
            assert_eq!(parse(scope).unwrap_err().kind, ErrorKind::Denied, "{scope}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn order_case_repeats_and_prefixes_change_nothing(
            names in prop::collection::vec(("[A-Z][a-z]{1,6}\\.[A-Z][a-z]{1,6}", 0..3usize), 1..8),
        ) {
            let prefixes = ["", "https://Graph.microsoft.com/", &format!("{GRAPH_APP_ID}/")];
            let plain: Vec<_> = names.iter().map(|(name, _)| name.as_str()).collect();
            let odd = names.iter().rev().map(|(name, at)| prefixes[*at].to_owned() + &name.to_uppercase());
            let odd = format!("openid {} {}", odd.collect::<Vec<_>>().join(" "), plain[0]);
            prop_assert_eq!(parse(&plain.join(" ")).unwrap(), parse(&odd).unwrap());
        }

        #[test]
        fn what_goes_to_entra_is_what_policy_saw(text in "(api://|https://|[a-bA]|/|\\.default| |\\PC){0,8}") {
            match parse(&text) {
                Ok(set) => prop_assert_eq!(parse(set.spelled()).unwrap(), set),
                Err(error) => prop_assert_eq!(error.kind, ErrorKind::BadRequest),
            }
        }
    }
}
