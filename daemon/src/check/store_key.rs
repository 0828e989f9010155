//! Whether the store opens, or one could be made.

use std::path::Path;
use std::sync::Arc;

use entraclaw_common::check::Check;
use entraclaw_common::errors::{Error, Result};
use tokio::time::timeout;

use crate::config::{Config, KeyStore};
use crate::runtime::workers::blocking;
use crate::store::{KEYRING_TIMEOUT, Store, Vault, key_command, keyring, keyring_is_silent};

const CHECK: &str = "keyring";

pub(super) async fn check(home: &Path, store: &Arc<Store>, config: Option<&Config>) -> Check {
    judge(home, store, config).await.unwrap_or_else(|why| Check::failed(CHECK, why))
}

async fn judge(home: &Path, store: &Arc<Store>, config: Option<&Config>) -> Result<Check> {
    let in_a_file = |message| {
        let hint = "set key_store in config.toml: \"keyring\" to use one, \"file\" to accept this";
        Check::warning(CHECK, message, hint)
    };
    let held = Vault::key_store(home);
    if held == Some(KeyStore::Command) && config.is_none() {
        return Ok(Check::skipped(CHECK, "needs the config"));
    }
    store.load().await?;
    let wanted = config.map(|config| config.key_store);
    Ok(match (held, wanted, config.and_then(|config| config.key_command.clone())) {
        (Some(KeyStore::Command), ..) => {
            Check::ok(CHECK, "not used: `key_command` opens the store")
        }
        (_, Some(KeyStore::Command), Some(command)) => {
            let tried = timeout(KEYRING_TIMEOUT, blocking(move || key_command::secret(&command)));
            tried.await.map_err(|_| key_command::is_silent())??;
            Check::ok(CHECK, "not used: `key_command` prints a key, which seals no store yet")
        }
        (.., Some(_)) => Check::warning(
            CHECK,
            "`key_command` is not used, since the store's key is elsewhere",
            "remove it, or set key_store = \"command\"",
        ),
        (Some(KeyStore::Keyring), ..) => Check::ok(CHECK, "holds the store's key"),
        (Some(_), Some(KeyStore::Auto), _) => in_a_file("the store's key is in a file, store.key"),
        (_, Some(KeyStore::File), _) => Check::ok(CHECK, "not used: key_store is \"file\""),
        (_, None, _) => Check::skipped(CHECK, "needs the config"),
        (_, Some(wanted), _) => {
            let reach = blocking(move || {
                match keyring::Entry::for_new_key("check", wanted == KeyStore::Auto)? {
                    Some(entry) => entry.read().map(|_| true),
                    None => Ok::<_, Error>(false),
                }
            });
            match timeout(KEYRING_TIMEOUT, reach).await.map_err(|_| keyring_is_silent())?? {
                true => Check::ok(CHECK, "answers, and holds no key of ours yet"),
                false => in_a_file("there is none, so the store's key will go in a file"),
            }
        }
    })
}
