//! What Azure's own tools must find under `exec`, to work as the agent and never as the person.

use std::io;
use std::path::Path;

use entraclaw_common::wire::gateway::AzProfile;
use entraclaw_common::{files, text};
use serde_json::{Map, Value, json};

const PROFILE: &str = "azureProfile.json";

/// Each of these would win over our endpoint in a tool's chain of credentials.
const CREDENTIALS: [&str; 14] = [
    "AZURE_CLIENT_SECRET",
    "AZURE_CLIENT_CERTIFICATE_PATH",
    "AZURE_CLIENT_CERTIFICATE_PASSWORD",
    "AZURE_FEDERATED_TOKEN_FILE",
    "AZURE_USERNAME",
    "AZURE_PASSWORD",
    "AZURE_DEVOPS_EXT_PAT",
    "AZD_AUTH_ENDPOINT",
    "AZD_AUTH_KEY",
    "IDENTITY_SERVER_THUMBPRINT",
    "IMDS_ENDPOINT",
    "MSI_ENDPOINT",
    "MSI_SECRET",
    "ARM_MSI_ENDPOINT",
];

/// Whether the variable holds a credential, or leads to one. Terraform and AzCopy have many, so
/// theirs go by their words.
pub(crate) fn is_credential(name: &str) -> bool {
    const WORDS: [&str; 7] = ["SECRET", "CERT", "CERTIFICATE", "PASSWORD", "TOKEN", "KEY", "OIDC"];
    let name = name.to_ascii_uppercase();
    let own = name.strip_prefix("ARM_").or(name.strip_prefix("AZCOPY_"));
    CREDENTIALS.contains(&&*name)
        || own.is_some_and(|own| own.split('_').any(|word| WORDS.contains(&word)))
}

/// Whether `az` would ask for a login. One that has only ever run there has left an empty profile.
pub(crate) fn needs_profile(folder: &Path) -> bool {
    let is_empty = |profile: Map<String, Value>| {
        profile.contains_key("installationId")
            && profile.get("subscriptions").is_none_or(|listed| *listed == json!([]))
    };
    let path = folder.join(PROFILE);
    match path.symlink_metadata() {
        Err(error) => error.kind() == io::ErrorKind::NotFound,
        // A confined command may have left anything there, such as a pipe.
        Ok(file) if !file.is_file() || file.len() > 1024 => false,
        Ok(_) => {
            let text = std::fs::read(path).ok().and_then(|bytes| text::decode(&bytes).ok());
            text.and_then(|text| serde_json::from_str(&text).ok()).is_some_and(is_empty)
        }
    }
}

/// Tells `az` that it runs on a host with a managed identity.
pub(crate) fn write_profile(
    folder: &Path,
    AzProfile { tenant_id, cloud }: &AzProfile,
) -> io::Result<()> {
    let user = json!({ "name": "systemAssignedIdentity", "type": "servicePrincipal", "assignedIdentityInfo": "MSI" });
    let account = json!({
        "id": tenant_id, "tenantId": tenant_id, "name": "N/A(tenant level account)",
        "state": "Enabled", "isDefault": true, "environmentName": cloud, "user": user,
    });
    files::create_dir(folder)?;
    let settings = folder.join("config");
    if !settings.exists() {
        files::replace(&settings, format!("[cloud]\nname = {cloud}\n").as_bytes())?;
    }
    files::replace(
        &folder.join(PROFILE),
        json!({ "subscriptions": [account] }).to_string().as_bytes(),
    )
}
