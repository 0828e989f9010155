//! `entraclawd --check`: all that can be checked without serving.
//!
//! It takes no lock and writes nothing, so it can run beside the daemon.

mod credentials;
mod modes;
mod network;
mod store_key;
pub(crate) mod warnings;

use std::io::{self, Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use entraclaw_common::check::Check;
use entraclaw_common::errors::{self, Result, internal};
use entraclaw_common::files;
use entraclaw_common::text::printable;

use crate::entra::Entra;
use crate::net::{Net, read_roots};
use crate::store::{HomeDisk, Store, Vault};
use crate::{config, platform, subprocess};

/// How far to check a config that `init` is about to write.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Draft {
    Offline,
    Online,
}

pub(crate) fn main(draft: Option<Draft>, json: bool) -> ExitCode {
    let checks = run(draft).unwrap_or_else(|error| vec![Check::failed("config", error)]);
    let line = |check: &Check| {
        let fix = check.hint.as_deref().map(|hint| format!("\n      fix: {}", printable(hint)));
        let label = check.state.label();
        let message = printable(&check.message);
        format!("{label:4}  {}: {message}{}", check.title(), fix.unwrap_or_default())
    };
    let text = match json {
        true => serde_json::json!(checks).to_string(),
        false => checks.iter().map(line).collect::<Vec<_>>().join("\n"),
    };
    let _ = writeln!(io::stdout(), "{text}");
    checks.iter().find_map(|check| check.kind).map_or(0, errors::exit_code).into()
}

fn run(draft: Option<Draft>) -> Result<Vec<Check>> {
    let failed = |error: io::Error| internal(format!("cannot start: {error}"));
    platform::prepare(false).map_err(failed)?;
    let home = files::home()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(failed)?;
    let checks = match draft {
        Some(draft) => {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes).map_err(failed)?;
            let config = config::parse(&bytes, &home.join("config.toml"))?;
            config.network.ca_file.as_deref().map(read_roots).transpose()?;
            let net = Net::new(config.network.clone());
            let route = runtime.block_on(net.route())?;
            let entra = Entra::new(net);
            let online = || runtime.block_on(network::authority(&config, &entra, &route));
            (draft == Draft::Online).then(online).into_iter().collect()
        }
        None => runtime.block_on(all(&home))?,
    };
    // A keyring that never answers must not keep us from ending.
    runtime.shutdown_background();
    subprocess::end_all();
    Ok(checks)
}

async fn all(home: &Path) -> Result<Vec<Check>> {
    let config = config::load(home);
    let mut checks = vec![match &config {
        Ok(_) => Check::ok("config", home.join("config.toml").to_string_lossy()),
        Err(error) => Check::failed("config", error.clone()),
    }];
    let config = config.ok();
    checks.extend(modes::check(home, config.as_ref()));
    let command = config.as_ref().and_then(|config| config.key_command.clone());
    let store = Store::new(Arc::new(HomeDisk::new(home, None, command)));
    let key = store_key::check(home, &store, config.as_ref()).await;
    let store = (!key.has_failed()).then_some(&*store);
    checks.push(key);
    checks.extend(Vault::stores_set_aside(home).iter().map(|path| set_aside(path)));
    let Some(config) = config else {
        checks.extend(["network", "clock"].map(|name| Check::skipped(name, "needs the config")));
        return Ok(checks);
    };
    let net = Net::new(config.network.clone());
    let route = net.route().await?;
    let entra = Entra::new(net);
    checks.extend(network::proxy(&config, &route));
    let authority = network::authority(&config, &entra, &route).await;
    let online = !authority.has_failed();
    checks.push(authority);
    checks.push(match online {
        true => network::clock(entra.report().clock_skew),
        false => Check::skipped("clock", "needs the network"),
    });
    for app in config.apps.values() {
        let check = credentials::check(&config, app, store, &entra, online).await;
        checks.push(check.about(&app.name));
    }
    Ok(checks)
}

fn set_aside(path: &Path) -> Check {
    Check::warning(
        "store",
        format!("{} was set aside, and may hold sign-ins that still work", path.display()),
        "to bring it back, run `entraclawctl stop` and rename it store.bin; else delete it",
    )
}
