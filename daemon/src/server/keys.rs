//! Keys that are made here for `provision`. They never leave the store: only certificates do.
//!
//! A new key waits beside the app's credential until Entra has accepted it, and the certificate that
//! it replaces is remembered until it is gone from the tenant. So a run that is cut off loses nothing.

use std::sync::Arc;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Error, Result, bad_request};
use entraclaw_common::text;
use entraclaw_common::wire::credentials::{
    CERTIFICATE_DAYS, KeyAction, KeyRequest, Keys, MAX_CERTIFICATE_DAYS,
};

use crate::config::{App, Credential};
use crate::credentials::{generate, lifetime_days};
use crate::runtime::workers::blocking;
use crate::state::Context;
use crate::store::{Material, SavedCredential, Stage};

impl Context<'_> {
    pub(crate) async fn keys(&self, request: KeyRequest) -> Result<Keys> {
        if !text::is_name(&request.app) {
            Err(bad_request("that is not the name of an app", text::NAME_HINT))?;
        }
        // No key is ever made for an app whose key is outside.
        if let Some(app) = self.config.apps.get(&request.app) {
            let tried = self.daemon.entra.credentials.try_signer(app.clone()).await;
            if let current @ Some(_) = tried.map_err(Error::from)? {
                return Ok(Keys { current, ..Keys::default() });
            }
        }
        self.load_store().await?;
        match (request.action, self.saved(&request, Stage::Pending)) {
            (KeyAction::Make, None) => self.make_key(&request, CERTIFICATE_DAYS, None).await?,
            (KeyAction::MakeFor(days), pending) => self.make_key(&request, days, pending).await?,
            (KeyAction::Discard, Some(_)) => self.save(&request, vec![(Stage::Pending, None)])?,
            (KeyAction::Adopt, Some(pending)) => self.adopt_key(&request, pending).await?,
            (KeyAction::ForgetRetired, _) => self.save(&request, vec![(Stage::Retired, None)])?,
            _ => {}
        }
        // No certificate goes to the tenant before its key is on disk.
        self.daemon.store.flush().await?;
        let certificate = |stage| match self.saved(&request, stage)? {
            Material::Certificate { certificate, .. } => Some(certificate),
            Material::Secret { .. } => None,
        };
        let current = certificate(Stage::Current);
        let pending = certificate(Stage::Pending);
        Ok(Keys {
            has_secret: current.is_none() && self.saved(&request, Stage::Current).is_some(),
            current_days: current.as_deref().and_then(lifetime_days),
            pending_days: pending.as_deref().and_then(lifetime_days),
            current,
            pending,
            retired: certificate(Stage::Retired),
        })
    }

    async fn make_key(
        &self,
        request: &KeyRequest,
        days: u32,
        replaced: Option<Material>,
    ) -> Result<()> {
        if !(1..=MAX_CERTIFICATE_DAYS).contains(&days) {
            let hint = format!("choose from 1 to {MAX_CERTIFICATE_DAYS}");
            return Err(bad_request(format!("a certificate cannot last {days} days"), hint));
        }
        self.prepare_store().await?;
        let name = format!("entraclaw {}", request.app);
        let now = self.daemon.entra.now();
        let material = blocking(move || generate(&name, now, days)).await?;
        // Another request may have been quicker, and its certificate may be on its way.
        if self.saved(request, Stage::Pending) == replaced {
            self.save(request, vec![(Stage::Pending, Some(material))])?;
        }
        Ok(())
    }

    async fn adopt_key(&self, request: &KeyRequest, pending: Material) -> Result<()> {
        let app = Arc::new(App {
            name: request.app.clone(),
            client_id: request.client_id.clone(),
            credential: Credential::Saved,
            send_certificate_chain: false,
            user_scope: None,
        });
        let entra = &self.daemon.entra;
        let config = &self.config;
        entra.try_credential(config, &config.tenant, app, Some(pending.clone())).await?;
        if self.saved(request, Stage::Pending).as_ref() != Some(&pending) {
            return Ok(());
        }
        let mut stages = vec![(Stage::Current, Some(pending)), (Stage::Pending, None)];
        if let Some(Material::Certificate { certificate, .. }) = self.saved(request, Stage::Current)
        {
            let retired = Material::Certificate { certificate, chain: Vec::new(), key: "".into() };
            stages.push((Stage::Retired, Some(retired)));
        }
        self.save(request, stages)?;
        self.daemon.broker.start_afresh();
        let detail = Some(format!("set {}", request.app));
        let saved = self.daemon.store.flush().await;
        self.record(AuditEntry { detail, ..self.entry("credential") }, &saved);
        saved
    }

    fn saved(&self, request: &KeyRequest, stage: Stage) -> Option<Material> {
        let name = stage.name(&request.app);
        self.daemon.store.read(|contents| contents.credential(&name, &request.client_id).cloned())
    }

    /// All or none, or a full store could leave the certificate in use marked as retired.
    fn save(&self, request: &KeyRequest, stages: Vec<(Stage, Option<Material>)>) -> Result<()> {
        self.daemon.store.add(|contents| {
            for (stage, material) in stages {
                let app = stage.name(&request.app);
                let client_id = request.client_id.clone();
                contents.credentials.retain(|old| old.app != app || old.client_id != client_id);
                let saved = material.map(|material| SavedCredential { app, client_id, material });
                contents.credentials.extend(saved);
            }
        })
    }
}
