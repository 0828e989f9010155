//! Microsoft's clouds, and the addresses and names that differ between them.

/// Where tokens come from, and what Graph and the token exchange are called there.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cloud {
    /// The login host, as a URL with no final slash.
    pub(crate) authority: String,
    /// Graph's address, likewise.
    pub(crate) graph_url: String,
    /// The resource that a bare scope belongs to.
    pub(crate) graph: &'static str,
    /// The audience of a token that is itself a credential.
    pub(crate) exchange: String,
    /// The letters and digits of an audience that the config names.
    own_exchange: Option<String>,
}

/// In each list, the first is the default.
pub struct Known {
    pub(crate) name: &'static str,
    authorities: &'static [&'static str],
    graphs: &'static [&'static str],
    exchange: &'static str,
}

pub(crate) const KNOWN: [Known; 6] = [
    Known {
        name: "public",
        authorities: &["https://login.microsoftonline.com"],
        graphs: &["https://graph.microsoft.com"],
        exchange: "api://AzureADTokenExchange",
    },
    Known {
        name: "usgov",
        authorities: &["https://login.microsoftonline.us", "https://login.usgovcloudapi.net"],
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
    Known {
        name: "bleu",
        authorities: &["https://login.sovcloud-identity.fr"],
        graphs: &["https://graph.svc.sovcloud.fr"],
        exchange: "api://AzureADTokenExchangeFrance",
    },
    Known {
        name: "delos",
        authorities: &["https://login.sovcloud-identity.de"],
        graphs: &["https://graph.svc.sovcloud.de"],
        exchange: "api://AzureADTokenExchangeGermany",
    },
    Known {
        name: "govsg",
        authorities: &["https://login.sovcloud-identity.sg"],
        graphs: &["https://graph.svc.sovcloud.sg"],
        exchange: "api://AzureADTokenExchangeGovSG",
    },
];

impl Cloud {
    /// The cloud that is named, else the one that `authority` belongs to, else the public one.
    pub fn new(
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
            exchange: known.exchange.into(),
            own_exchange: None,
        }
    }

    /// This cloud with another exchange audience, if `audience` can be one.
    pub fn with_exchange(&self, audience: &str) -> Option<Self> {
        let audience = audience.strip_suffix("/.default").unwrap_or(audience);
        let name: String = letters(without_scheme(audience)).collect();
        let sound = !name.is_empty() && audience.bytes().all(|byte| byte.is_ascii_graphic());
        sound.then(|| Self { exchange: audience.into(), own_exchange: Some(name), ..self.clone() })
    }

    /// Whether `scope` is of the audience that the config names, under any scheme and punctuation.
    pub(crate) fn is_own_exchange(&self, scope: &str) -> bool {
        let Some(name) = &self.own_exchange else { return false };
        [scope, without_scheme(scope)].into_iter().any(|scope| {
            let ends = scope.match_indices(['/', ':', '?', '#', '@']).map(|(at, _)| at);
            ends.chain([scope.len()]).any(|end| letters(&scope[..end]).eq(name.chars()))
        })
    }
}

fn without_scheme(uri: &str) -> &str {
    uri.split_once(':').map_or(uri, |(_, rest)| rest)
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_national_login_host_brings_its_own_graph_and_exchange() {
        let cloud = Cloud::new(None, Some("https://login.chinacloudapi.cn".into()), None);
        assert_eq!(cloud.graph, "https://microsoftgraph.chinacloudapi.cn");
        assert_eq!(cloud.exchange, "api://AzureADTokenExchangeChina");

        let cloud = Cloud::new(None, Some("https://login.sovcloud-identity.de".into()), None);
        assert_eq!(cloud.graph_url, "https://graph.svc.sovcloud.de");
        assert_eq!(cloud.exchange, "api://AzureADTokenExchangeGermany");

        let dod = Cloud::new(Some(&KNOWN[1]), None, Some("https://dod-graph.microsoft.us".into()));
        assert_eq!(dod.authority, "https://login.microsoftonline.us");
        assert_eq!(dod.graph, "https://dod-graph.microsoft.us");
    }
}
