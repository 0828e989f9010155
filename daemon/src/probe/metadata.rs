//! What a server says about its tokens, and the scopes that follow from it. No I/O.

use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::text::excerpt;
use serde::Deserialize;
use url::Url;

use crate::oauth::cloud::Cloud;
use crate::oauth::scopes::{ScopeSet, is_openid};

pub(super) const GIVE_SCOPES: &str = "give the scopes from the server's documentation with --scope";

#[derive(Deserialize)]
pub(super) struct Metadata {
    resource: String,
    #[serde(default)]
    authorization_servers: Vec<String>,
    #[serde(default)]
    pub(super) scopes_supported: Vec<String>,
}

impl Metadata {
    /// The tenants under which it names our authority, of which there is at least one.
    pub(super) fn tenants(&self, cloud: &Cloud) -> Result<Vec<String>> {
        // The public cloud's v1 tokens have an issuer of their own.
        let v1 = (cloud.authority == "https://login.microsoftonline.com")
            .then_some("https://sts.windows.net");
        let tenant = |server: &String| {
            let server = Url::parse(server).ok()?;
            let mut ours = [Some(cloud.authority.as_str()), v1].into_iter().flatten();
            let rest =
                ours.find_map(|ours| server.as_str().strip_prefix(ours)?.strip_prefix('/'))?;
            rest.split('/').next().map(str::to_lowercase)
        };
        let tenants: Vec<_> = self.authorization_servers.iter().filter_map(tenant).collect();
        if tenants.is_empty() {
            let named = match self.authorization_servers.join(", ") {
                none if none.is_empty() => "no one that it names".into(),
                named => excerpt(&named, 200),
            };
            let ours = &cloud.authority;
            let message = format!("the server takes tokens from {named}, and ours are from {ours}");
            let hint = format!("if it does take Entra's tokens, {GIVE_SCOPES}");
            return Err(misconfigured(message, hint));
        }
        Ok(tenants)
    }

    /// Entra would take a bare scope for one of Graph's, so each gets the resource in front.
    pub(super) fn scopes(&self, cloud: &Cloud) -> Result<ScopeSet> {
        let resource = self.resource.trim_end_matches('/');
        let whole = |scope: &String| match scope.contains('/') {
            true => scope.clone(),
            false => format!("{resource}/{scope}"),
        };
        let named = self.scopes_supported.iter().filter(|scope| !is_openid(scope));
        let (default, named): (Vec<_>, Vec<_>) =
            named.map(whole).partition(|scope| scope.ends_with("/.default"));
        // The two kinds cannot be asked for together.
        let scopes = [named, default].into_iter().find(|scopes| !scopes.is_empty());
        let scopes = scopes.unwrap_or_else(|| vec![format!("{resource}/.default")]);
        ScopeSet::parse(&scopes, cloud).map_err(|error| {
            misconfigured(
                format!("the server's scopes will not do: {}", error.message),
                GIVE_SCOPES,
            )
        })
    }

    /// RFC 9728 wants `resource` to be the server's URL. With Entra it is often the app's URI, which
    /// says nothing of where that app is, so only another web address is worth a warning.
    pub(super) fn other_site(&self, url: &Url) -> Option<String> {
        let named = Url::parse(&self.resource).ok()?;
        (matches!(named.scheme(), "http" | "https") && named.origin() != url.origin())
            .then(|| excerpt(&self.resource, 200))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metadata(server: &str, scopes: &str) -> Metadata {
        Metadata {
            resource: "api://app/".into(),
            authorization_servers: vec![server.into()],
            scopes_supported: scopes.split_whitespace().map(From::from).collect(),
        }
    }

    #[test]
    fn scopes_are_made_whole_and_of_one_resource() {
        let cloud = Cloud::new(None, None, None);
        let scopes = |named| metadata("", named).scopes(&cloud).map(|set| set.spelled().to_owned());
        assert_eq!(
            scopes("Read openid api://app/Write").unwrap(),
            "api://app/Read api://app/Write"
        );
        assert_eq!(scopes(".default Read").unwrap(), "api://app/Read");
        assert_eq!(scopes("api://other/.default").unwrap(), "api://other/.default");
        assert_eq!(scopes("offline_access").unwrap(), "api://app/.default");
        assert!(scopes("Read api://other/Read").is_err());
        assert!(scopes("api://AzureADTokenExchange/.default").is_err());
    }

    #[test]
    fn only_our_own_authority_will_do() {
        let tenants = |server| metadata(server, "").tenants(&Cloud::new(None, None, None)).ok();
        assert_eq!(tenants("https://LOGIN.microsoftonline.com/Common/v2.0").unwrap(), ["common"]);
        assert_eq!(tenants("https://sts.windows.net/t/").unwrap(), ["t"]);
        for other in [
            "https://login.microsoftonline.com.example/t",
            "https://login.microsoftonline.com@example.com/t",
            "https://login.microsoftonline.us/t",
            "",
        ] {
            assert_eq!(tenants(other), None, "{other}");
        }
    }
}
