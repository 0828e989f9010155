//! What `doctor` and `provision` ask about the settings and the agents.

use entraclaw_common::errors::Result;
use entraclaw_common::jwt::Claims;
use entraclaw_common::wire::settings::{AppSettings, Person, Proved, Settings};
use entraclaw_proto::TokenRequest;

use crate::config::{self, Credential};
use crate::policy::Purpose;
use crate::runtime::workers::blocking;
use crate::state::Context;

impl Context<'_> {
    pub(crate) async fn settings(&self) -> Result<Settings> {
        let config = &self.config;
        let home = self.daemon.home.clone();
        let in_file = blocking(move || config::load(&home)).await;
        let route = self.daemon.net.route().await?;
        let authority = config.cloud.authority.parse();
        let apps = config.apps.values().map(|app| AppSettings {
            name: app.name.clone(),
            client_id: app.client_id.clone(),
            saved: app.credential == Credential::Saved,
            has_signer: matches!(app.credential, Credential::Signer { .. }),
        });
        Ok(Settings {
            stale: !in_file.is_ok_and(|in_file| in_file == **config),
            graph: config.cloud.graph.into(),
            graph_url: config.cloud.graph_url.clone(),
            client_id: config.login.as_ref().map(|client| client.id().into()),
            admin_client_id: config.admin.as_ref().map(|client| client.id().into()),
            apps: apps.collect(),
            people: self.people(),
            proxy: authority.ok().map(|url| route.describe(&url).unwrap_or_default()),
        })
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

    /// Gets a token and keeps it in, so it also serves an agent that may see none.
    pub(crate) async fn prove(&self, request: &TokenRequest) -> Result<Proved> {
        // Whoever asks has just mended something, so a remembered failure is no answer.
        self.daemon.broker.start_afresh();
        self.daemon.entra.credentials.retry_signers_for(self.caller.pid);
        let mut entry = self.entry("check");
        let granted = self.obtain(request, Purpose::Api, &mut entry).await;
        self.record(entry, &granted);
        let permissions = Claims::of(granted?.token.expose()).map(|claims| {
            [claims.scopes(), claims.list("roles")].concat().into_iter().map(From::from).collect()
        });
        Ok(Proved { permissions })
    }
}
