//! The way to the authority, and its clock.

use entraclaw_common::check::Check;
use entraclaw_common::errors::{ErrorKind, misconfigured};
use entraclaw_common::time;
use url::Url;

use crate::config::Config;
use crate::entra::Entra;
use crate::net::Route;

/// Seconds. Most APIs and libraries allow five minutes.
const SKEW_WARNING: u64 = 120;
const SKEW_LIMIT: u64 = 300;

pub(super) async fn authority(config: &Config, entra: &Entra, route: &Route) -> Check {
    let url = Url::parse(&config.cloud.authority).ok();
    let proxy = url.and_then(|url| route.proxy_for(&url).ok().flatten());
    let proxy = proxy.map(|proxy| format!(" (the proxy is {proxy})")).unwrap_or_default();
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

/// Nothing, where no proxy is set.
pub(super) fn proxy(config: &Config, route: &Route) -> Vec<Check> {
    let url = Url::parse(&config.cloud.authority).ok();
    let in_use = url.and_then(|url| route.describe(&url)).map(|way| match route.fault() {
        Some(error) => Check::failed("proxy", error.clone()),
        None => Check::ok("proxy", way),
    });
    let unused = route.unused.iter().map(|one| Check::warning("proxy", &one.message, &one.hint));
    in_use.into_iter().chain(unused).collect()
}

/// `skew` is the seconds by which Entra's clock is ahead of ours.
pub(super) fn clock(skew: i64) -> Check {
    let size = skew.unsigned_abs();
    let way = if skew > 0 { "behind" } else { "ahead of" };
    let message = format!("this machine's clock is {} {way} Entra's", time::span(size));
    let hint = "set the clock, or turn on time synchronisation";
    match size {
        0..SKEW_WARNING => Check::ok("clock", format!("within {}s of Entra's", size + 1)),
        SKEW_WARNING..SKEW_LIMIT => Check::warning("clock", message, hint),
        _ => Check::failed("clock", misconfigured(message, hint)),
    }
}
