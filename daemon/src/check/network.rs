//! The way to the authority, and its clock.

use entraclaw_common::check::Check;
use entraclaw_common::errors::{ErrorKind, misconfigured};
use entraclaw_common::time;
use url::{Position, Url};

use crate::config::Config;
use crate::entra::Entra;

/// Seconds. Most APIs and libraries allow five minutes.
const SKEW_WARNING: u64 = 120;
const SKEW_LIMIT: u64 = 300;

pub(super) async fn authority(config: &Config, entra: &Entra) -> Check {
    let proxy = proxy(config).map(|host| format!(" (the proxy is {host})")).unwrap_or_default();
    match entra.endpoints(&config.cloud, &config.tenant).await {
        Ok(found) => {
            let authority = &config.cloud.authority;
            Check::ok("network", format!("{authority} knows tenant {}{proxy}", found.tenant))
        }
        Err(mut failure) => {
            if failure.error.kind == ErrorKind::Unavailable {
                failure.error.message += &proxy;
            }
            Check::failed("network", *failure.error)
        }
    }
}

/// Its host and port alone, since its URL may hold a password.
fn proxy(config: &Config) -> Option<String> {
    let from_environment = || {
        let names = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
        let text = names.iter().find_map(|name| std::env::var(name).ok())?;
        Url::parse(&if text.contains("://") { text } else { format!("http://{text}") }).ok()
    };
    let url = config.network.proxy.clone().or_else(from_environment)?;
    let host = &url[Position::BeforeHost..Position::AfterPort];
    // An unescaped `/` in a password makes the user and the password's start read as the host.
    let sound = !url[Position::AfterPort..].contains('@');
    (sound && config.cloud.authority.starts_with("https:")).then(|| host.into())
}

/// `skew` is the seconds by which Entra's clock is ahead of ours.
pub(super) fn clock(skew: i64) -> Check {
    let (size, way) = (skew.unsigned_abs(), if skew > 0 { "behind" } else { "ahead of" });
    let message = format!("this machine's clock is {} {way} Entra's", time::span(size));
    let hint = "set the clock, or turn on time synchronisation";
    match size {
        0..SKEW_WARNING => Check::ok("clock", format!("within {}s of Entra's", size + 1)),
        SKEW_WARNING..SKEW_LIMIT => Check::warning("clock", message, hint),
        _ => Check::failed("clock", misconfigured(message, hint)),
    }
}
