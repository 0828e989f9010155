//! What `doctor`, `provision` and `exec` ask about the settings and the agents.

use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::http::{self, Reply};
use entraclaw_common::internal::{AppSettings, AzProfile, Person, Proved, Settings};
use entraclaw_common::jwt::Claims;

use super::context::{Answer, Context, done};
use crate::config::{self, Credential};
use crate::policy::Purpose;
use crate::runtime::workers::blocking;

impl Context<'_> {
    pub(crate) async fn settings(&self) -> Answer {
        let (config, home) = (&self.config, self.daemon.home.clone());
        let in_file = blocking(move || config::load(&home)).await;
        let (route, authority) = (self.daemon.net.route().await?, config.cloud.authority.parse());
        let apps = config.apps.values().map(|app| AppSettings {
            name: app.name.clone(),
            client_id: app.client_id.clone(),
            saved: app.credential == Credential::Saved,
            has_signer: matches!(app.credential, Credential::Signer { .. }),
        });
        Ok(http::ok(&Settings {
            stale: !in_file.is_ok_and(|in_file| in_file == **config),
            graph: config.cloud.graph.into(),
            graph_url: config.cloud.graph_url.clone(),
            client_id: config.login.as_ref().map(|client| client.id().into()),
            admin_client_id: config.admin.as_ref().map(|client| client.id().into()),
            apps: apps.collect(),
            people: self.people(),
            proxy: authority.ok().map(|url| route.describe(&url).unwrap_or_default()),
        }))
    }

    pub(crate) async fn az_profile(&self) -> Answer {
        let (config, agent) = (&self.config, self.allowed.agent(&self.config, None)?);
        let tenant = agent.and_then(|agent| agent.tenant.as_ref()).unwrap_or(&config.tenant);
        let tenant_id = if tenant.is_guid() {
            tenant.to_string()
        } else if tenant.is_any() {
            self.load_store().await?;
            self.daemon.store.read(|contents| {
                let account =
                    contents.account_id(agent.and_then(|agent| agent.account.as_deref())).ok();
                let sign_in = contents.sign_ins.iter().find(|one| Some(&one.account) == account);
                sign_in.map_or(tenant.as_str(), |sign_in| sign_in.home_tenant()).into()
            })
        } else {
            let endpoints = self.daemon.entra.endpoints(&config.cloud, tenant).await;
            endpoints.map_err(Error::from)?.tenant.to_string()
        };
        let cloud = match config.cloud.graph.rsplit('.').next() {
            Some("us") => "AzureUSGovernment",
            Some("cn") => "AzureChinaCloud",
            Some("fr") => "AzureBleuCloud",
            Some("com") => "AzureCloud",
            // It would take the token to the public cloud's Resource Manager.
            _ => Err(misconfigured("`az` does not know this cloud", "az cloud register"))?,
        };
        Ok(http::ok(&AzProfile { tenant_id, cloud: cloud.into() }))
    }

    fn people(&self) -> Vec<Person> {
        let Some(shared) = &self.config.login else { return Vec::new() };
        let realm = self.config.realm(shared);
        self.daemon.store.read(|contents| {
            let working = contents.sign_ins.iter().filter(|one| one.works_in(realm));
            let people = working.map(|sign_in| Person {
                account: sign_in.account.to_string(),
                username: sign_in.username.clone(),
                object_id: sign_in.object_id.clone(),
                default: contents.default_account.as_ref() == Some(&sign_in.account),
            });
            people.collect()
        })
    }

    /// After a change to an agent identity in the tenant, its tokens no longer tell the truth.
    pub(crate) fn drop_tokens(&self, identity: &str) -> Reply {
        self.daemon.broker.forget(|key| key.client.identity() == Some(identity));
        done()
    }

    /// Gets a token and keeps it in, so it also serves an agent that may see none.
    pub(crate) async fn prove(&self, body: &[u8]) -> Answer {
        let request = http::parse_json(body)?;
        // Whoever asks has just mended something, so a remembered failure is no answer.
        self.daemon.broker.start_afresh();
        let mut entry = self.entry("check");
        let granted = self.obtain(&request, Purpose::Api, &mut entry).await;
        self.record(entry, &granted);
        let permissions = Claims::of(granted?.token.expose()).map(|claims| {
            [claims.scopes(), claims.list("roles")].concat().into_iter().map(From::from).collect()
        });
        Ok(http::ok(&Proved { permissions }))
    }
}
