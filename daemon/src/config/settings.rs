//! What the settings are.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, bad_request, misconfigured};
use entraclaw_common::report::ActsAs;
use entraclaw_common::resource;
use entraclaw_common::tenant::Tenant;
use entraclaw_common::text::excerpt;
use hyper::header::{HeaderMap, HeaderName};

use super::agent_network::AgentNetwork;
use super::redirects::RedirectUri;
use super::table;
use crate::oauth::cloud::Cloud;
use crate::oauth::scopes::ScopeSet;
use crate::proxy::{Bypass, Proxy};
use crate::subprocess::Command;
use entraclaw_rules::graph::scopes;
use entraclaw_rules::{Dialect, Rules};
use url::Url;

#[derive(Debug, PartialEq)]
pub(crate) struct Config {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) tenant: Tenant,
    /// The client that people sign in to.
    pub(crate) login: Option<Client>,
    /// The client that an admin signs in to, for `provision` alone.
    pub(crate) admin: Option<Client>,
    /// By client ID, for those that do not use the default.
    pub(crate) redirects: BTreeMap<String, RedirectUri>,
    pub(crate) network: Network,
    pub(crate) key_store: KeyStore,
    /// Beside another `key_store`, it only opens a store whose key has yet to move.
    pub(crate) key_command: Option<Command>,
    /// How long the trail keeps changes.
    pub(crate) audit_days: u64,
    /// Whether the desktop is told of a call that waits.
    pub(crate) notify: bool,
    pub(crate) notify_command: Option<Command>,
    pub(crate) apps: BTreeMap<String, Arc<App>>,
    pub(crate) agents: BTreeMap<String, Agent>,
    pub(crate) apis: BTreeMap<String, Api>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Network {
    pub(crate) ca_file: Option<PathBuf>,
    pub(crate) proxy: Option<Proxy>,
    pub(crate) no_proxy: Bypass,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyStore {
    Auto,
    Keyring,
    File,
    Command,
}

impl KeyStore {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Keyring => "keyring",
            Self::File => "file",
            Self::Command => "command",
        }
    }
}

/// Who asks Entra for a token.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Client {
    Public(Arc<str>),
    App(Arc<App>),
    /// An agent identity, which has no credential but its blueprint's word.
    Identity {
        blueprint: Arc<App>,
        id: Arc<str>,
    },
}

impl Client {
    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Public(id) | Self::Identity { id, .. } => id,
            Self::App(app) => &app.client_id,
        }
    }

    /// The app whose credential stands behind it.
    pub(crate) fn app(&self) -> Option<&Arc<App>> {
        match self {
            Self::Public(_) => None,
            Self::App(app) | Self::Identity { blueprint: app, .. } => Some(app),
        }
    }

    pub(crate) fn identity(&self) -> Option<&str> {
        matches!(self, Self::Identity { .. }).then(|| self.id())
    }
}

/// The authority and client that a refresh token belongs to. It is sent to no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Realm<'a> {
    pub authority: &'a str,
    pub client_id: &'a str,
}

/// A client that people sign in to.
pub(crate) struct SignInClient<'a> {
    pub(crate) realm: Realm<'a>,
    /// The agents whose own it is. The shared client has none.
    pub(crate) agents: Vec<&'a str>,
}

/// A confidential client.
#[derive(Debug, PartialEq, Eq)]
pub struct App {
    pub(crate) name: String,
    pub(crate) client_id: String,
    pub(crate) credential: Credential,
    pub(crate) send_certificate_chain: bool,
    pub(crate) user_scope: Option<ScopeSet>,
}

impl Hash for App {
    /// The name tells apps apart well enough, and paths are slow to hash on every request.
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// Where an app's credential is.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Credential {
    Saved,
    SecretFile(PathBuf),
    CertificateFile {
        file: PathBuf,
        key_file: Option<PathBuf>,
        password_file: Option<PathBuf>,
    },
    /// The certificate's key is with `command`.
    Signer {
        file: PathBuf,
        password_file: Option<PathBuf>,
        command: Command,
    },
    AssertionFile(PathBuf),
    ManagedIdentity {
        client_id: String,
        endpoint: Option<Url>,
    },
}

#[derive(Debug, PartialEq)]
pub(crate) struct Agent {
    pub(crate) name: Arc<str>,
    pub(crate) role: Role,
    /// The public client that people sign in to for this agent, in place of the shared one.
    pub(crate) login: Option<Client>,
    pub(crate) account: Option<String>,
    pub(crate) tenant: Option<Tenant>,
    /// Canonical names with no final slash. `None` allows any.
    pub(crate) resources: Option<Vec<String>>,
    pub(crate) hand_out_tokens: bool,
    /// By API, all the calls that it may make. `None` allows any.
    pub(crate) rules: Option<BTreeMap<String, Rules>>,
    pub(crate) network: AgentNetwork,
    pub(crate) approval_timeout: Duration,
    /// How much of the trail its changes may fill.
    pub(crate) audit_mib_per_day: u64,
}

impl Agent {
    /// Its rules, by API.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (&String, &Rules)> {
        self.rules.iter().flatten()
    }

    /// Whether its `resources` have this one. `graph` is the cloud's.
    pub(crate) fn may_use(&self, resource: &str, graph: &str) -> bool {
        let resource = resource.trim_end_matches('/');
        self.resources.as_ref().is_none_or(|all| {
            all.iter().any(|allowed| allowed == resource)
                || all.iter().any(|allowed| resource::is_same(allowed, resource, graph))
        })
    }

    /// The scopes of Graph that its presets need.
    pub(crate) fn scopes(&self) -> Vec<&'static str> {
        scopes::needed(self.tables().map(|(_, rules)| rules))
    }
}

/// Whose tokens an agent gets.
#[derive(Debug, PartialEq)]
pub(crate) enum Role {
    Person,
    ForPerson { client: Client, user_scope: ScopeSet },
    Itself { client: Client },
    AgentUser { client: Client, user: Arc<str> },
}

impl Role {
    pub(crate) fn client(&self) -> Option<&Client> {
        match self {
            Self::Person => None,
            Self::ForPerson { client, .. }
            | Self::Itself { client }
            | Self::AgentUser { client, .. } => Some(client),
        }
    }

    pub(crate) fn acts_as(&self) -> ActsAs {
        match self {
            Self::Person | Self::ForPerson { .. } => ActsAs::User,
            Self::Itself { .. } => ActsAs::Itself,
            Self::AgentUser { .. } => ActsAs::AgentUser,
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Api {
    pub(crate) url: Url,
    pub(crate) auth: Auth,
    /// These go with every call.
    pub(crate) headers: Arc<HeaderMap>,
    /// Whether its calls opt in to continuous access evaluation.
    pub(crate) cae: bool,
}

/// What an API's calls are sent with.
#[derive(Debug, PartialEq)]
pub(crate) enum Auth {
    Token(ScopeSet),
    Key(ApiKey),
}

#[derive(Debug, PartialEq)]
pub(crate) struct ApiKey {
    pub(crate) header: HeaderName,
    /// With none, the key is in the store.
    pub(crate) file: Option<PathBuf>,
    /// The variable in which programs look for it.
    pub(crate) variable: Option<String>,
}

impl Api {
    pub(crate) fn dialect(&self, cloud: &Cloud) -> Dialect {
        let url = self.url.as_str().trim_end_matches('/');
        let is_at_graph =
            matches!(url.strip_prefix(&cloud.graph_url), Some("" | "/v1.0" | "/beta"));
        let graph = cloud.graph;
        match self.scopes().is_some_and(|scopes| resource::is_same(scopes.resource(), graph, graph))
        {
            true if is_at_graph => Dialect::Graph,
            true => Dialect::LikeGraph,
            false => Dialect::Unknown,
        }
    }

    pub(crate) fn scopes(&self) -> Option<&ScopeSet> {
        match &self.auth {
            Auth::Token(scopes) => Some(scopes),
            Auth::Key(_) => None,
        }
    }

    pub(crate) fn key(&self) -> Option<&ApiKey> {
        match &self.auth {
            Auth::Key(key) => Some(key),
            Auth::Token(_) => None,
        }
    }
}

impl Config {
    pub(crate) fn login(&self) -> Result<&Client> {
        self.login.as_ref().ok_or_else(|| {
            misconfigured(
                "no one can sign in, because config.toml has no `client_id`",
                "set `client_id` to the public client that people sign in to, or name an agent that acts as itself",
            )
        })
    }

    /// The only client whose sign-ins serve `agent`, or the person themselves.
    pub(crate) fn login_for<'a>(&'a self, agent: Option<&'a Agent>) -> Result<&'a Client> {
        agent.and_then(|agent| agent.login.as_ref()).map_or_else(|| self.login(), Ok)
    }

    pub(crate) fn realm<'a>(&'a self, client: &'a Client) -> Realm<'a> {
        Realm { authority: &self.cloud.authority, client_id: client.id() }
    }

    /// Everywhere that people sign in, the shared client first.
    pub(crate) fn sign_in_clients(&self) -> Vec<SignInClient<'_>> {
        let mut own = BTreeMap::<_, SignInClient<'_>>::new();
        let new = |client| SignInClient { realm: self.realm(client), agents: Vec::new() };
        for agent in self.agents.values() {
            if let Some(client) = &agent.login {
                own.entry(client.id()).or_insert_with(|| new(client)).agents.push(&agent.name);
            }
        }
        self.login.iter().map(new).chain(own.into_values()).collect()
    }

    pub(crate) fn agent(&self, name: &str) -> Result<&Agent> {
        lookup(&self.agents, "agents", name)
    }

    pub(crate) fn app(&self, name: &str) -> Result<&Arc<App>> {
        lookup(&self.apps, "apps", name)
    }

    pub(crate) fn dialect(&self, api: &Api) -> Dialect {
        api.dialect(&self.cloud)
    }

    /// Whether any agent's call may be checked against an item that Graph keeps.
    pub(crate) fn checks_stored_items(&self) -> bool {
        let mut tables = self.agents.values().flat_map(Agent::tables);
        let is_graph =
            |api| self.apis.get(api).is_some_and(|api| self.dialect(api) != Dialect::Unknown);
        tables.any(|(api, rules)| rules.recipients.is_some() || rules.may_ask() && is_graph(api))
    }

    /// The agents whose calls could wait for the person.
    pub(crate) fn askers(&self) -> impl Iterator<Item = &Agent> {
        self.agents.values().filter(|agent| agent.tables().any(|(_, rules)| rules.may_ask()))
    }

    pub(crate) fn key_files(&self) -> impl Iterator<Item = PathBuf> {
        self.apis.values().filter_map(|api| api.key()?.file.clone())
    }

    pub(crate) fn api(&self, name: &str) -> Result<&Api> {
        lookup(&self.apis, "apis", name)
    }
}

pub(super) fn lookup<'a, T>(
    entries: &'a BTreeMap<String, T>,
    table: &str,
    name: &str,
) -> Result<&'a T> {
    entries.get(name).ok_or_else(|| {
        let name = excerpt(name, 64);
        let hint = match table::nearest(&name, entries.keys().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("add [{table}.{name}] to config.toml, then run `entraclawctl reload`"),
        };
        bad_request(format!("config.toml has no [{table}.{name}]"), hint)
    })
}
