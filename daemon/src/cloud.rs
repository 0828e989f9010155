//! Microsoft's clouds, and the addresses and names that differ between them.

use std::hash::{Hash, Hasher};

/// Where tokens come from, and what Graph and the token exchange are called there.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Cloud {
    /// The login host, as a URL with no final slash.
    pub(crate) authority: String,
    /// Graph's address, likewise.
    pub(crate) graph_url: String,
    /// The resource that a bare scope belongs to.
    pub(crate) graph: &'static str,
    /// The audience of a token that is itself a credential.
    pub(crate) exchange: &'static str,
}

impl Hash for Cloud {
    /// There is one cloud at a time, so its long names would tell no two tokens apart.
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// In each list, the first is the default.
pub(crate) struct Known {
    pub(crate) name: &'static str,
    authorities: &'static [&'static str],
    graphs: &'static [&'static str],
    exchange: &'static str,
}

pub(crate) const KNOWN: [Known; 3] = [
    Known {
        name: "public",
        authorities: &["https://login.microsoftonline.com"],
        graphs: &["https://graph.microsoft.com"],
        exchange: "api://AzureADTokenExchange",
    },
    Known {
        name: "usgov",
        authorities: &["https://login.microsoftonline.us"],
        graphs: &["https://graph.microsoft.us", "https://dod-graph.microsoft.us"],
        exchange: "api://AzureADTokenExchangeUSGov",
    },
    Known {
        name: "china",
        authorities: &[
            "https://login.partner.microsoftonline.cn",
            "https://login.chinacloudapi.cn",
        ],
        graphs: &["https://microsoftgraph.chinacloudapi.cn"],
        exchange: "api://AzureADTokenExchangeChina",
    },
];

impl Cloud {
    /// The cloud that is named, else the one that `authority` belongs to, else the public one.
    pub(crate) fn new(
        named: Option<&Known>,
        authority: Option<String>,
        graph_url: Option<String>,
    ) -> Self {
        let by_authority = || {
            let authority = authority.as_deref()?;
            KNOWN.iter().find(|known| known.authorities.contains(&authority))
        };
        let known = named.or_else(by_authority).unwrap_or(&KNOWN[0]);
        let graph = known.graphs.iter().find(|graph| Some(**graph) == graph_url.as_deref());
        let graph = graph.unwrap_or(&known.graphs[0]);
        Self {
            authority: authority.unwrap_or_else(|| known.authorities[0].into()),
            graph_url: graph_url.unwrap_or_else(|| (*graph).into()),
            graph,
            exchange: known.exchange,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_national_login_host_brings_its_own_graph_and_exchange() {
        let cloud = Cloud::new(None, Some("https://login.chinacloudapi.cn".into()), None);
        assert_eq!(cloud.graph, "https://microsoftgraph.chinacloudapi.cn");
        assert_eq!(cloud.exchange, "api://AzureADTokenExchangeChina");

        let dod = Cloud::new(Some(&KNOWN[1]), None, Some("https://dod-graph.microsoft.us".into()));
        assert_eq!(dod.authority, "https://login.microsoftonline.us");
        assert_eq!(dod.graph, "https://dod-graph.microsoft.us");
    }
}
