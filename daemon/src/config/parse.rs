//! From the bytes of `config.toml` to a [`Config`].

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{self, Error, Result, misconfigured};
use entraclaw_common::report::ActsAs;
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::{files, resource, text, time};
use entraclaw_proto::Scopes;
use url::{Host, Url};

use super::settings::{Agent, Api, App, Auth, Client, Config, Credential, Role, lookup};
use super::table::{BACKSLASH_HINT, Source, Table, in_user_home};
use super::{agent_network, apis, commands, network, own_clients, redirects, rules};
use crate::oauth::cloud::{Cloud, KNOWN};
use crate::oauth::scopes::ScopeSet;

#[rustfmt::skip]
const TOP: &[&str] = &[
    "tenant", "client_id", "login_app", "admin_client_id", "cloud", "authority_host", "graph_host",
    "ca_file", "proxy", "no_proxy", "exchange_audience", "redirect_uri", "key_store", "key_command",
    "audit_days", "notify", "notify_command", "apps", "agents", "apis",
];
#[rustfmt::skip]
const APP: &[&str] = &[
    "client_id", "certificate_file", "key_file", "password_file", "secret_file", "assertion_file",
    "managed_identity", "managed_identity_endpoint", "user_scope", "sign_command",
    "send_certificate_chain",
];
#[rustfmt::skip]
const AGENT: &[&str] = &[
    "acts_as", "app", "identity", "client_id", "user", "account", "tenant", "resources",
    "hand_out_tokens", "apis", "redirect_uri", "audit_mib_per_day", "network", "allow_hosts",
    "pass_env", "approval_timeout",
];

const ID_HINT: &str =
    "give the application (client) ID, a GUID from the app's overview in the portal";
const URL_HINT: &str = "give an https:// URL with no query; plain http is for loopback only";

/// Room for thousands of agents. Parsing can take over a hundred times a file's size.
const MAX_SIZE: usize = 1 << 20;

type Apps = BTreeMap<String, Arc<App>>;

pub(crate) fn load(home: &Path) -> Result<Config> {
    let path = home.join("config.toml");
    let bytes = files::read_trusted(&path)?.ok_or_else(|| errors::no_config(&path))?;
    parse(&bytes, &path)
}

pub(crate) fn parse(bytes: &[u8], path: &Path) -> Result<Config> {
    if bytes.len() > MAX_SIZE {
        let message = format!("{} is larger than the limit of 1 MiB", path.display());
        return Err(misconfigured(
            message,
            "remove what is not used, or check that it is the right file",
        ));
    }
    let text = text::decode(bytes).map_err(|line| {
        let message = format!("{}:{line}: the text is neither UTF-8 nor UTF-16", path.display());
        misconfigured(message, "save the file as UTF-8")
    })?;
    let source = Source { path, text: &text };
    let document =
        toml_edit::Document::parse(text.as_str()).map_err(|error| syntax(&source, &error))?;
    let top = Table::top(&source, document.as_table());
    top.allow(TOP, &[])?;
    let home = path.parent().unwrap_or(path);

    let cloud = Arc::new(cloud(&top)?);
    let tenant = top.parsed("tenant", Tenant::HINT, Tenant::parse)?;
    let tenant = top.required("tenant", "add tenant = \"<GUID or domain>\" at the top", tenant)?;
    let apps = each(&top, "apps", APP, |name, table| app(name, table, home, &cloud).map(Arc::new))?;
    let mut apis = each(&top, "apis", apis::KEYS, |_, table| apis::read(table, home, &cloud))?;
    if let Ok(url) = Url::parse(&cloud.graph_url) {
        apis.entry("graph".into()).or_insert(Api {
            url,
            auth: Auth::Token(ScopeSet::default_of(cloud.graph)),
            headers: Arc::default(),
            cae: true,
        });
    }
    let mut agents =
        each(&top, "agents", AGENT, |name, table| agent(name, table, &apps, &apis, &cloud))?;
    let client_id = top.parsed("client_id", ID_HINT, id)?;
    let admin_client_id = top.parsed("admin_client_id", ID_HINT, id)?;
    let login =
        named_app(&top, "login_app", &apps)?.map(Client::App).or(client_id.map(Client::Public));
    if admin_client_id.is_some() && admin_client_id.as_deref() == login.as_ref().map(Client::id) {
        let hint =
            "register a second public client, or every agent's token would carry the admin scopes";
        return Err(top.error("admin_client_id", "is the client that people sign in to", hint));
    }
    let (key_store, key_command) = commands::key_store(&top, home)?;
    let network = network::read(&top, file(&top, "ca_file", home)?)?;
    let admin = admin_client_id.map(Client::Public);
    own_clients::check(&top, &mut agents, login.as_ref(), admin.as_ref())?;
    own_clients::name_by_guid(&mut agents, login.as_ref());
    let redirects = redirects::read(&top, login.as_ref().map(Client::id))?;
    Ok(Config {
        cloud,
        tenant,
        login,
        admin,
        redirects,
        network,
        key_store,
        key_command,
        audit_days: top.number("audit_days", 1..=36_500)?.unwrap_or(30),
        notify: top.flag("notify")?.unwrap_or(true),
        notify_command: commands::read(&top, "notify_command", home)?,
        apps,
        agents,
        apis,
    })
}

fn syntax(source: &Source<'_>, error: &toml_edit::TomlError) -> Error {
    let number = text::line_at(source.text.as_bytes(), error.span().map_or(0, |span| span.start));
    let line = source.text.lines().nth(number - 1).unwrap_or_default();
    let hint = match line {
        _ if line.contains(['“', '”', '‘', '’']) => {
            "replace the curly quotes with straight ones"
        }
        _ if line.contains('\u{a0}') => "replace the no-break spaces with plain ones",
        _ if line.contains('\\') => BACKSLASH_HINT,
        _ => "write each setting once, as key = \"value\"",
    };
    let key = line.split_once('=').map(|(key, _)| key.trim()).filter(|key| text::is_name(key));
    let key = key.map(|key| format!(" at `{key}`")).unwrap_or_default();
    source.error(error.span(), &format!("not valid TOML{key}: {}", error.message()), hint)
}

fn each<T>(
    top: &Table<'_>,
    key: &str,
    known: &[&str],
    read: impl Fn(&str, &Table<'_>) -> Result<T>,
) -> Result<BTreeMap<String, T>> {
    top.each(key, |name, table| {
        table.allow(known, TOP)?;
        read(name, table)
    })
}

fn cloud(top: &Table<'_>) -> Result<Cloud> {
    let named = top.parsed("cloud", "use public, usgov, china, bleu, delos or govsg", |text| {
        KNOWN.iter().find(|known| known.name == text)
    })?;
    let host = |key| {
        top.parsed(key, URL_HINT, |text| {
            Some(base_url(text)?.as_str().trim_end_matches('/').into())
        })
    };
    let cloud = Cloud::new(named, host("authority_host")?, host("graph_host")?);
    let hint = "give the resource's URI, such as api://AzureADTokenExchange";
    let with_own = top.parsed("exchange_audience", hint, |text| cloud.with_exchange(text))?;
    Ok(with_own.unwrap_or(cloud))
}

fn app(name: &str, table: &Table<'_>, home: &Path, cloud: &Cloud) -> Result<App> {
    let client_id =
        table.required("client_id", ID_HINT, table.parsed("client_id", ID_HINT, id)?)?;
    let credential = credential(table, home)?;
    let send_certificate_chain = table.flag("send_certificate_chain")?.unwrap_or_default();
    if send_certificate_chain && credential != Credential::Saved && !table.has("certificate_file") {
        let hint = "give the app a certificate, or remove this";
        return Err(table.error("send_certificate_chain", "needs a certificate", hint));
    }
    Ok(App {
        name: name.into(),
        client_id: client_id.to_string(),
        credential,
        send_certificate_chain,
        user_scope: scopes(table, "user_scope", cloud)?,
    })
}

fn credential(table: &Table<'_>, home: &Path) -> Result<Credential> {
    let kinds = ["certificate_file", "secret_file", "assertion_file", "managed_identity"];
    let mut given = kinds.into_iter().filter(|key| table.has(key));
    if let (Some(first), Some(second)) = (given.next(), given.next()) {
        let problem = format!("stands beside `{first}`");
        return Err(table.error(second, &problem, "an app has one credential: remove one of them"));
    }
    for (key, needs) in [
        ("key_file", "certificate_file"),
        ("password_file", "certificate_file"),
        ("sign_command", "certificate_file"),
        ("managed_identity_endpoint", "managed_identity"),
    ] {
        if table.has(key) && !table.has(needs) {
            return Err(table.error(key, &format!("needs `{needs}`"), "add that, or remove this"));
        }
    }
    let file = |key| file(table, key, home);
    if let Some(path) = file("certificate_file")? {
        let key_file = file("key_file")?;
        let password_file = file("password_file")?;
        return match (commands::read(table, "sign_command", home)?, key_file) {
            (Some(_), Some(_)) => {
                let hint = "the key is in one place: remove one of them";
                Err(table.error("sign_command", "stands beside `key_file`", hint))
            }
            (Some(command), None) => Ok(Credential::Signer { file: path, password_file, command }),
            (None, key_file) => {
                Ok(Credential::CertificateFile { file: path, key_file, password_file })
            }
        };
    }
    if let Some(client_id) = table.parsed("managed_identity", ID_HINT, id)? {
        let endpoint = table.parsed("managed_identity_endpoint", URL_HINT, base_url)?;
        return Ok(Credential::ManagedIdentity { client_id: client_id.to_string(), endpoint });
    }
    let secret = file("secret_file")?.map(Credential::SecretFile);
    Ok(secret
        .or(file("assertion_file")?.map(Credential::AssertionFile))
        .unwrap_or(Credential::Saved))
}

fn agent(
    name: &str,
    table: &Table<'_>,
    apps: &Apps,
    apis: &BTreeMap<String, Api>,
    cloud: &Cloud,
) -> Result<Agent> {
    let role = role(table, apps)?;
    if table.has("account") && role.acts_as() != ActsAs::User {
        return Err(table.error("account", "is for an agent that acts as `user`", "remove it"));
    }
    let resource = |name: &str| resource::listed(name, cloud.graph);
    let network = agent_network::read(table)?;
    // With no tables, such an agent can call no API.
    let rules = rules::of_agent(table, apis, cloud)?.or((!network.is_open()).then(BTreeMap::new));
    Ok(Agent {
        name: name.into(),
        role,
        login: table.parsed("client_id", ID_HINT, id)?.map(Client::Public),
        account: table.text("account")?.map(str::to_owned),
        tenant: table.parsed("tenant", Tenant::HINT, Tenant::parse)?,
        resources: table.list("resources")?.map(|names| names.into_iter().map(resource).collect()),
        hand_out_tokens: table.flag("hand_out_tokens")?.unwrap_or(rules.is_none()),
        rules,
        network,
        approval_timeout: approval_timeout(table)?,
        audit_mib_per_day: table.number("audit_mib_per_day", 1..=1_000_000)?.unwrap_or(100),
    })
}

fn approval_timeout(table: &Table<'_>) -> Result<Duration> {
    let parse = |text| time::parse_span(text).filter(|seconds| (10..=3600).contains(seconds));
    let seconds = table.parsed(
        "approval_timeout",
        "give a time from \"10s\" to \"1h\", such as \"5m\"",
        parse,
    )?;
    Ok(Duration::from_secs(seconds.unwrap_or(120)))
}

fn role(table: &Table<'_>, apps: &Apps) -> Result<Role> {
    let hint = "set it to \"user\", \"self\" or \"agent-user\"";
    let acts_as = table.required("acts_as", hint, table.parsed("acts_as", hint, ActsAs::parse)?)?;
    let identity = table.parsed("identity", "give the agent identity's ID, a GUID", id)?;
    if table.has("user") && acts_as != ActsAs::AgentUser {
        let hint = "to tie an agent to a person, use `account`";
        return Err(table.error("user", "is for an agent that acts as `agent-user`", hint));
    }
    let app = named_app(table, "app", apps)?;
    if acts_as == ActsAs::User && app.is_none() && identity.is_none() {
        return Ok(Role::Person);
    }
    let app = table.required("app", "name the entry of [apps] that holds its credential", app)?;
    let client = match identity.clone() {
        Some(id) => Client::Identity { blueprint: app.clone(), id },
        None => Client::App(app.clone()),
    };
    Ok(match acts_as {
        ActsAs::User => {
            let resource = format!("api://{}", app.client_id);
            let default = match identity {
                Some(_) => ScopeSet::named(&resource, "access_agent"),
                None => ScopeSet::default_of(&resource),
            };
            Role::ForPerson { client, user_scope: app.user_scope.clone().unwrap_or(default) }
        }
        ActsAs::Itself => Role::Itself { client },
        ActsAs::AgentUser => {
            table.required(
                "identity",
                "give the ID of the agent that the user belongs to",
                identity,
            )?;
            let hint = "give the agent user's object ID or user principal name";
            let user = table.parsed("user", hint, |user| {
                (is_guid(user) || user.contains('@')).then_some(user)
            })?;
            Role::AgentUser {
                client,
                user: table.required("user", hint, user)?.to_lowercase().into(),
            }
        }
    })
}

fn named_app(table: &Table<'_>, key: &str, apps: &Apps) -> Result<Option<Arc<App>>> {
    let find = |name| {
        let found = lookup(apps, "apps", name).cloned();
        found.map_err(|error| table.error(key, "names no entry of [apps]", error.hint))
    };
    table.text(key)?.map(find).transpose()
}

pub(super) fn scopes(table: &Table<'_>, key: &str, cloud: &Cloud) -> Result<Option<ScopeSet>> {
    let parse = |list: Vec<&str>| {
        ScopeSet::parse(Scopes::from(list).as_slice(), cloud).map_err(|error| {
            table.error(key, &format!("is not valid: {}", error.message), error.hint)
        })
    };
    table.list(key)?.map(parse).transpose()
}

pub(super) fn file(table: &Table<'_>, key: &str, home: &Path) -> Result<Option<PathBuf>> {
    table.parsed(key, "`~` needs a home folder: give the full path", |text| {
        match in_user_home(text) {
            Some(below) => Some(std::env::home_dir()?.join(below)),
            None => Some(home.join(text)),
        }
    })
}

/// Entra's client IDs are GUIDs, in any case. Other OpenID servers' need not be.
fn id(text: &str) -> Option<Arc<str>> {
    text::is_name(text)
        .then(|| if is_guid(text) { text.to_lowercase().into() } else { text.into() })
}

fn base_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| is_safe_url(url) && url.query().is_none())
}

/// Whether a secret may be sent to `url`.
pub(crate) fn is_safe_url(url: &Url) -> bool {
    let loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    let plain = url.username().is_empty() && url.password().is_none() && url.fragment().is_none();
    plain && (url.scheme() == "https" || url.scheme() == "http" && loopback)
}
