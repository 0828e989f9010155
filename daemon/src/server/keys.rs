//! Keys that are made here for `provision`. They never leave the store: only certificates do.
//!
//! A new key waits beside the app's credential until Entra has accepted it, and the certificate that
//! it replaces is remembered until it is gone from the tenant. So a run that is cut off loses nothing.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, bad_request, internal};
use entraclaw_common::internal::{AuditEntry, KeyAction, KeyRequest, Keys};
use entraclaw_common::{http, text};
use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PKCS_RSA_SHA256};
use zeroize::Zeroizing;

use super::{Answer, Context};
use crate::blocking;
use crate::check::try_credential;
use crate::config::{App, Credential};
use crate::entra::certificate::Certificate;
use crate::store::{Material, SavedCredential};

const LIFETIME: u64 = 365 * 86_400;
/// What follows the app's name in the store. No app's own name has a space.
const CURRENT: &str = "";
const PENDING: &str = " pending";
const RETIRED: &str = " retired";

impl Context<'_> {
    pub(crate) async fn keys(&self, body: &[u8]) -> Answer {
        let request: KeyRequest = http::parse_json(body)?;
        if !text::is_name(&request.app) {
            Err(bad_request("that is not the name of an app", text::NAME_HINT))?;
        }
        self.load_store().await?;
        match (request.action, self.saved(&request, PENDING)) {
            (KeyAction::Make, None) => self.make_key(&request).await?,
            (KeyAction::Adopt, Some(pending)) => self.adopt_key(&request, pending).await?,
            (KeyAction::ForgetRetired, _) => self.save(&request, RETIRED, None),
            _ => {}
        }
        // No certificate goes to the tenant before its key is on disk.
        self.daemon.broker.store.flush().await?;
        let certificate = |slot| match self.saved(&request, slot)? {
            Material::Certificate { certificate, .. } => Some(certificate),
            Material::Secret { .. } => None,
        };
        Ok(http::ok(&Keys {
            has_secret: matches!(self.saved(&request, CURRENT), Some(Material::Secret { .. })),
            current: certificate(CURRENT),
            pending: certificate(PENDING),
            retired: certificate(RETIRED),
        }))
    }

    async fn make_key(&self, request: &KeyRequest) -> Result<()> {
        self.prepare_store().await?;
        let (name, now) = (format!("entraclaw {}", request.app), self.daemon.entra.now());
        let material = blocking(move || generate(&name, now)).await?;
        // Another request may have been quicker, and its certificate may be on its way.
        if self.saved(request, PENDING).is_none() {
            self.save(request, PENDING, Some(material));
        }
        Ok(())
    }

    async fn adopt_key(&self, request: &KeyRequest, pending: Material) -> Result<()> {
        let (name, client_id) = (request.app.clone(), request.client_id.clone());
        let app =
            Arc::new(App { name, client_id, credential: Credential::Saved, user_scope: None });
        let (entra, config) = (&self.daemon.entra, &self.config);
        try_credential(entra, config, &config.tenant, app, Some(pending.clone())).await?;
        if self.saved(request, PENDING).as_ref() != Some(&pending) {
            return Ok(());
        }
        if let Some(Material::Certificate { certificate, .. }) = self.saved(request, CURRENT) {
            self.save(
                request,
                RETIRED,
                Some(Material::Certificate { certificate, key: "".into() }),
            );
        }
        self.save(request, CURRENT, Some(pending));
        self.save(request, PENDING, None);
        self.daemon.broker.start_afresh();
        let detail = Some(format!("set {}", request.app));
        self.record(AuditEntry { detail, ..self.entry("credential") }, &Ok(()));
        Ok(())
    }

    fn saved(
        &self,
        KeyRequest { app, client_id, .. }: &KeyRequest,
        slot: &str,
    ) -> Option<Material> {
        let name = format!("{app}{slot}");
        self.daemon.broker.store.read(|contents| contents.credential(&name, client_id).cloned())
    }

    fn save(&self, request: &KeyRequest, slot: &str, material: Option<Material>) {
        let (app, client_id) = (format!("{}{slot}", request.app), request.client_id.clone());
        self.daemon.broker.store.change(|contents| {
            contents.credentials.retain(|saved| saved.app != app || saved.client_id != client_id);
            let saved = material.map(|material| SavedCredential { app, client_id, material });
            contents.credentials.extend(saved);
        });
    }
}

/// `now` is Entra's time. Blocks.
fn generate(name: &str, now: u64) -> Result<Material> {
    let failed = |error: rcgen::Error| internal(format!("cannot make a certificate: {error}"));
    let at = |epoch| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(epoch);
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    (params.not_before, params.not_after) = (at(now.saturating_sub(600)), at(now + LIFETIME));
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256).map_err(failed)?;
    let certificate = params.self_signed(&key).map_err(failed)?;
    let key = Zeroizing::new(key.serialize_der());
    Ok(Certificate::parse(certificate.der(), &key, &"".into())?.to_saved())
}
