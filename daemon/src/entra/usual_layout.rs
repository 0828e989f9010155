//! Remembers, over a restart, the tenants whose discovery named the usual token endpoint, so that a
//! first token need not wait for discovery.
//!
//! No address is ever taken from the file. It only says whether to try the address that the settings
//! themselves spell, so no edit to it can send a secret to another host or tenant.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use entraclaw_common::tenant::Tenant;
use entraclaw_common::{files, lock};
use url::Url;

use super::endpoints::Endpoints;
use crate::oauth::cloud::Cloud;
use crate::runtime::workers::{Queue, blocking_in_queue};

const FILE: &str = "discovered";
/// Callers can name any tenant. The oldest is forgotten first.
const MAX_TENANTS: usize = 64;

#[derive(Default)]
pub(super) struct UsualLayout {
    /// With none, nothing is remembered.
    path: Option<PathBuf>,
    /// Each as its token endpoint.
    tenants: Arc<Mutex<Vec<String>>>,
    saving: Queue,
}

fn token_endpoint(cloud: &Cloud, tenant: &str) -> String {
    format!("{}/{tenant}/oauth2/v2.0/token", cloud.authority)
}

/// Entra answers to a tenant's domain with an address that has its ID.
pub(super) fn is_usual(cloud: &Cloud, tenant: &Tenant, endpoints: &Endpoints) -> bool {
    [tenant.as_str(), &endpoints.tenant]
        .iter()
        .any(|name| token_endpoint(cloud, name) == endpoints.token.as_str())
}

impl UsualLayout {
    /// Blocks. A file that cannot be read costs one discovery.
    pub(super) fn load(home: &Path) -> Self {
        let path = home.join(FILE);
        let bytes =
            path.is_file().then(|| files::read_trusted(&path).ok()?).flatten().unwrap_or_default();
        let text = String::from_utf8_lossy(&bytes);
        let lines = text.lines().filter(|line| Url::parse(line).is_ok()).take(MAX_TENANTS);
        Self {
            path: Some(path),
            tenants: Arc::new(Mutex::new(lines.map(From::from).collect())),
            saving: Queue::default(),
        }
    }

    pub(super) fn token_endpoint(&self, cloud: &Cloud, tenant: &Tenant) -> Option<Url> {
        let usual = token_endpoint(cloud, tenant.as_str());
        lock(&self.tenants).contains(&usual).then(|| Url::parse(&usual).ok())?
    }

    pub(super) fn learn(&self, cloud: &Cloud, tenant: &Tenant, endpoints: &Endpoints) {
        let Some(path) = self.path.clone() else { return };
        let usual = token_endpoint(cloud, tenant.as_str());
        let mut tenants = lock(&self.tenants);
        match (is_usual(cloud, tenant, endpoints), tenants.contains(&usual)) {
            (true, false) => {
                tenants.truncate(MAX_TENANTS - 1);
                tenants.insert(0, usual);
            }
            (false, true) => tenants.retain(|known| *known != usual),
            _ => return,
        }
        let tenants = self.tenants.clone();
        tokio::spawn(blocking_in_queue(self.saving.clone(), move || {
            let text: String = lock(&tenants).iter().map(|line| format!("{line}\n")).collect();
            // If this fails, the next daemon waits for discovery.
            let _ = files::replace(&path, text.as_bytes());
            Ok(())
        }));
    }
}
