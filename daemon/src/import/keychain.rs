//! macOS: a cache in the Keychain.

use apple_native_keyring_store::keychain::Store;
use entraclaw_common::errors::{Error, ErrorKind, Result};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::accounts::ImportRequest;
use keyring_core::api::CredentialStoreApi;

use super::source::{Bytes, Source, default_names, is_entraclaws};

/// The JSON that `file` stands for, and the entry that holds it.
pub(super) fn open(
    request: &ImportRequest,
    file: &[u8],
) -> Result<Option<(Bytes, Option<Source>)>> {
    if !file.is_empty() {
        return Ok(None);
    }
    let failed = |error: keyring_core::Error| {
        let message = format!("the Keychain is locked ({})", excerpt(&error.to_string(), 160));
        Error::new(ErrorKind::StoreLocked, message, "unlock it, allow entraclawd, and import again")
    };
    let names = default_names(request);
    let mut entries: Vec<_> = names.iter().map(|name| ("msal-extensions", name.as_str())).collect();
    if is_entraclaws(request) {
        // Spelled as that program spells it.
        entries.push(("OpencalwTokenCache", "com.entraclaw.agent"));
    }
    let store = Store::new().map_err(failed)?;
    for (service, account) in entries {
        let json = match store.build(service, account, None).and_then(|entry| entry.get_secret()) {
            Err(keyring_core::Error::NoEntry) => continue,
            read => read.map_err(failed)?,
        };
        let remove = format!("security delete-generic-password -s {service} -a {account}");
        return Ok(Some((json.into(), Some(Source { place: "the Keychain".into(), remove }))));
    }
    Ok(None)
}
