//! Checks a new API's URL and scopes, and says what is odd about them.

use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::tenant::is_guid;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::{ApiPlan, ApiQuery};
use entraclaw_common::{resource, well_known};
use entraclaw_proto::Scopes;
use url::Url;

use super::fetch;
use crate::config::{Config, is_safe_url};
use crate::entra::Entra;
use crate::net::{Net, host};
use crate::oauth::scopes::ScopeSet;

/// Domains whose every host is Microsoft's own. Anyone can have one under `azure.com` or
/// `windows.net`, so of those only single services are here.
#[rustfmt::skip]
const RUN_BY_MICROSOFT: &[&str] = &[
    "microsoft", "microsoft.com", "microsoft.us", "office.com", "office365.com", "sharepoint.com",
    "dynamics.com", "powerbi.com", "dev.azure.com", "management.azure.com", "ai.azure.com",
    "cognitiveservices.azure.com", "openai.azure.com", "vault.azure.net", "core.windows.net",
    "kusto.windows.net", "search.windows.net", "microsoftgraph.chinacloudapi.cn",
];

pub(crate) async fn plan(
    net: &Net,
    entra: &Entra,
    config: &Config,
    query: ApiQuery,
) -> Result<ApiPlan> {
    let url = Url::parse(&query.url).ok().filter(is_safe_url).ok_or_else(|| {
        let hint =
            "give an https:// URL with no user, password or #; plain http is for loopback only";
        bad_request("that is not a URL that a token may be sent to", hint)
    })?;
    let cloud = &config.cloud;
    let mut warnings = Vec::new();
    let scopes = if query.scopes.is_empty() {
        let metadata = fetch::metadata(net, &url).await?;
        warnings.extend(other_tenant(entra, config, &metadata.tenants(cloud)?).await);
        warnings.extend(metadata.other_site(&url).map(|site| {
            format!("the server at {} describes itself as another site, {site}", host(&url))
        }));
        metadata.scopes(cloud)?
    } else {
        ScopeSet::parse(Scopes::from(query.scopes).as_slice(), cloud)?
    };
    let is_graph = Url::parse(&cloud.graph_url).is_ok_and(|graph| graph.origin() == url.origin());
    if !(is_graph && scopes.resource() == cloud.graph) {
        let name = resource::listed(scopes.resource(), cloud.graph);
        warnings.extend(foreign_host(&name, &url).or_else(|| other_host(&name, &url)));
    }
    let mut sharing = config.apis.iter().filter(|(name, api)| {
        *name != "graph"
            && api.scopes().is_some_and(|own| {
                resource::is_same(own.resource(), scopes.resource(), cloud.graph)
            })
            && api.url.origin() != url.origin()
    });
    warnings.extend(sharing.next().map(|(name, api)| {
        format!("this token also opens [apis.{name}], which is on another host, {}", host(&api.url))
    }));
    Ok(ApiPlan { url: url.into(), scopes: scopes.to_list(), warnings })
}

/// Only a warning: a guest, or an agent with a `tenant` of its own, can get that tenant's tokens.
async fn other_tenant(entra: &Entra, config: &Config, named: &[String]) -> Option<String> {
    let ours = config.tenant.as_str();
    let fits = |tenant: &String| ["", "common", "organizations", ours].contains(&tenant.as_str());
    if config.tenant.is_any() || named.iter().any(fits) {
        return None;
    }
    // Domains are not compared, since a tenant has many.
    let id = entra.endpoints(&config.cloud, &config.tenant).await.ok()?.tenant.clone();
    named.iter().all(|tenant| is_guid(tenant) && **tenant != *id).then(|| {
        format!("the server wants tokens of the tenant {}, and ours is {id}", named.join(" or "))
    })
}

fn foreign_host(resource: &str, url: &Url) -> Option<String> {
    let is_microsofts = |url: &Url| {
        let name = format!(".{}", url.host_str().unwrap_or_default().trim_end_matches('.'));
        RUN_BY_MICROSOFT.iter().any(|domain| name.ends_with(&format!(".{domain}")))
    };
    let by_address = || Url::parse(resource).is_ok_and(|uri| is_microsofts(&uri));
    let name = well_known::name_of(resource).or_else(|| by_address().then_some(resource))?;
    (!is_microsofts(url)).then(|| {
        format!(
            "this token is for {}, one of Microsoft's resources, and {} is not one of Microsoft's \
             hosts. Whoever runs it could use the token there, as you or your agent",
            excerpt(name, 200),
            host(url)
        )
    })
}

/// No list of resources is whole, but one that is named by an address tells where it belongs.
fn other_host(resource: &str, url: &Url) -> Option<String> {
    let own = Url::parse(resource).ok().filter(|uri| uri.scheme() == "https")?;
    (own.host() != url.host()).then(|| {
        format!(
            "this token is for {}, and the server is {}. Whoever runs it could use the token there, \
             as you or your agent",
            host(&own),
            host(url)
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn microsofts_tokens_are_for_microsofts_hosts() {
        let warns = |resource, url| foreign_host(resource, &Url::parse(url).unwrap()).is_some();
        let work_iq = "api://workiq.svc.cloud.microsoft";
        let devops = "499b84ac-1321-427f-aa17-267ca6975798";
        assert!(!warns(work_iq, "https://workiq.svc.cloud.microsoft/mcp"));
        assert!(!warns(devops, "https://mcp.dev.azure.com/contoso"));
        assert!(!warns("api://tools", "https://tools.example"));
        assert!(warns(work_iq, "https://notmicrosoft.com"));
        assert!(warns(devops, "https://mine.westus.cloudapp.azure.com"));
        assert!(warns("api://499b84ac-1321-427f-aa17-267ca6975798", "https://tools.example"));
        assert!(warns("https://graph.microsoft.com", "https://graph.microsoft.com.example"));
    }
}
