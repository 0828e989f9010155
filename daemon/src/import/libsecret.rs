//! Linux: a cache in the Secret Service.

use entraclaw_common::errors::{Error, ErrorKind, Result};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::accounts::ImportRequest;
use secret_service::EncryptionType;
use secret_service::blocking::SecretService;

use super::source::{Bytes, Source, default_names, is_entraclaws};

const SCHEMA: &str = "xdg:schema";

/// The JSON that `file` stands for, and the entry that holds it.
pub(super) fn open(
    request: &ImportRequest,
    file: &[u8],
) -> Result<Option<(Bytes, Option<Source>)>> {
    if !file.is_empty() {
        return Ok(None);
    }
    let failed = |error: secret_service::Error| {
        let path = request.path.display();
        let why = excerpt(&error.to_string(), 160);
        let message = format!("{path} is empty, and the keyring is locked or out of reach ({why})");
        let hint = "unlock it, or run `entraclawctl stop` and import from the desktop session";
        Error::new(ErrorKind::StoreLocked, message, hint)
    };
    let names = default_names(request);
    let mut searches: Vec<_> = names.iter().map(|name| vec![(SCHEMA, name.as_str())]).collect();
    if is_entraclaws(request) {
        searches.push(vec![(SCHEMA, "com.entraclaw.tokencache"), ("app", "entraclaw")]);
    }
    let service = SecretService::connect(EncryptionType::Dh).map_err(failed)?;
    for attributes in searches {
        let found = service.search_items(attributes.iter().copied().collect()).map_err(failed)?;
        let Some(item) = found.unlocked.first().or(found.locked.first()) else { continue };
        if found.unlocked.is_empty() {
            item.unlock().map_err(failed)?;
        }
        let words: Vec<_> = attributes.iter().flat_map(|(name, value)| [*name, *value]).collect();
        let remove = format!("secret-tool clear {}", words.join(" "));
        let entry = Source { place: "the keyring".into(), remove };
        return Ok(Some((item.get_secret().map_err(failed)?.into(), Some(entry))));
    }
    Ok(None)
}
