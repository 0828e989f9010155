//! Apps' credentials and APIs' keys in the store.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::http::Refusal;
use entraclaw_common::jwt;
use entraclaw_common::secret::Secret;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::Done;
use entraclaw_common::wire::credentials::NewCredential;
use zeroize::Zeroizing;

use super::accounts::undone;
use crate::config::{ApiKey, Credential};
use crate::credentials::Certificate;
use crate::runtime::workers::blocking;
use crate::state::Context;
use crate::store::{Material, SavedCredential};

const REMOVED: &str = "the credential is removed";

impl Context<'_> {
    pub(crate) async fn set_credential(&self, name: &str, new: NewCredential) -> Result<Done> {
        let app = self.config.app(name)?;
        if app.credential != Credential::Saved {
            Err(bad_request(
                format!(
                    "app `{name}` takes its credential from elsewhere, so a saved one would go unused"
                ),
                format!(
                    "remove that line under [apps.{name}], run `entraclawctl reload`, and try again"
                ),
            ))?;
        }
        let now = self.daemon.entra.now();
        let material = blocking(move || material(new, now)).await?;
        self.prepare_store().await?;
        let saved =
            SavedCredential { app: name.into(), client_id: app.client_id.clone(), material };
        self.replace_credential(name, Some(saved)).await?;
        Ok(Done {})
    }

    pub(crate) async fn set_api_key(&self, name: &str, new: NewCredential) -> Result<Done> {
        let api = self.config.api(name)?;
        let (Some(ApiKey { file: None, .. }), NewCredential::Secret(secret)) = (api.key(), new)
        else {
            let message = format!("API `{name}` would not use a saved key");
            let hint =
                format!("give [apis.{name}] a `secret_header`, and no `scopes` or `secret_file`");
            return Err(bad_request(message, hint));
        };
        if secret.expose().contains(char::is_control) {
            return Err(bad_request(
                "the key is not one line of text",
                "give the key, and nothing else",
            ));
        }
        self.prepare_store().await?;
        let [app, client_id] = SavedCredential::names_of_key(name, &api.url);
        let saved =
            SavedCredential { app: app.clone(), client_id, material: Material::Secret { secret } };
        self.replace_credential(&app, Some(saved)).await?;
        Ok(Done {})
    }

    pub(crate) async fn remove_api_key(&self, name: &str) -> Result<Done, Refusal> {
        self.remove_saved(&SavedCredential::name_of_key(name), "API", name).await
    }

    pub(crate) async fn remove_credential(&self, name: &str) -> Result<Done, Refusal> {
        self.remove_saved(name, "app", name).await
    }

    async fn remove_saved(&self, name: &str, kind: &str, shown: &str) -> Result<Done, Refusal> {
        self.load_store().await?;
        let store = &self.daemon.store;
        if !store.read(|contents| contents.credentials.iter().any(|saved| saved.app == name)) {
            // It may be gone from memory alone.
            store.flush().await.map_err(undone(REMOVED))?;
            let message = format!("no credential is saved for {kind} `{}`", excerpt(shown, 64));
            return Err(Refusal::not_found(
                message,
                format!("check the name under [{}s] in config.toml", kind.to_lowercase()),
            ));
        }
        self.replace_credential(name, None).await?;
        Ok(Done {})
    }

    pub(crate) async fn replace_credential(
        &self,
        name: &str,
        new: Option<SavedCredential>,
    ) -> Result<()> {
        let (verb, change) =
            if new.is_some() { ("set", "the credential is in use") } else { ("remove", REMOVED) };
        self.daemon.store.add(|contents| {
            // With it goes any key that `provision` has left waiting.
            contents.credentials.retain(|saved| !saved.is_of(name));
            contents.credentials.extend(new);
        })?;
        self.daemon.broker.forget(|key| key.client.app().is_some_and(|app| app.name == name));
        self.daemon.recheck();
        let saved = self.daemon.store.flush().await.map_err(undone(change));
        let detail = Some(format!("{verb} {name}"));
        self.record(AuditEntry { detail, ..self.entry("credential") }, &saved);
        saved
    }
}

fn material(new: NewCredential, now: u64) -> Result<Material> {
    let bytes = |text: &Secret| Zeroizing::new(jwt::from_base64(text.expose()).unwrap_or_default());
    match new {
        NewCredential::Secret(secret) => Ok(Material::Secret { secret }),
        NewCredential::Certificate { file, key, password } => {
            let certificate = Certificate::parse(&bytes(&file), &bytes(&key), &password)?;
            certificate.check_expiry(now)?;
            certificate.to_saved()
        }
    }
}
