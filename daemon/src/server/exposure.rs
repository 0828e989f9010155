//! What `exec --confine` must keep from its command.

use std::env;
use std::path::{Path, PathBuf};

use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::wire::gateway::Exposure;

use crate::config::{self, Config, Credential};
use crate::runtime::workers::blocking;
use crate::state::Context;
use crate::store;
use crate::subprocess::{Command, named_paths};

impl Context<'_> {
    pub(crate) async fn exposure(&self) -> Result<Exposure, Error> {
        let home = self.daemon.home.clone();
        let roots = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().filter_map(env::var_os);
        let roots = roots.flat_map(|paths| env::split_paths(&paths).collect::<Vec<_>>());
        let roots = roots.filter(|path| !path.as_os_str().is_empty());
        let mut exposure = Exposure {
            home: home.clone(),
            socket: absolute(Path::new(&self.daemon.socket)),
            trusted: roots.chain(env::current_exe()).map(|path| absolute(&path)).collect(),
            ..Exposure::default()
        };
        // Each may be a link that leads out of the home, as into a folder of dotfiles.
        exposure.trusted.push(home.join("config.toml"));
        exposure.credential_files.extend([store::FILE, store::KEY_FILE].map(|it| home.join(it)));
        let in_force = self.config.clone();
        let exposure = blocking(move || {
            add(&mut exposure, &in_force);
            // The next reload or restart may come while the command runs.
            add(&mut exposure, &config::load(&home)?);
            Ok::<_, Error>(exposure)
        });
        let exposure = exposure.await?;
        serde_json::to_value(&exposure).map_err(|_| {
            misconfigured("one of the daemon's paths is not UTF-8", "rename it, to use --confine")
        })?;
        Ok(exposure)
    }
}

/// Blocks.
fn add(exposure: &mut Exposure, config: &Config) {
    let commands = config.key_command.iter().chain(&config.notify_command);
    commands.for_each(|command| add_command(exposure, command));
    exposure.trusted.extend(config.network.ca_file.clone());
    exposure.credential_files.extend(config.key_files());
    for app in config.apps.values() {
        let files = &mut exposure.credential_files;
        // With no `..`, so that a new kind of file or command cannot be forgotten here.
        match &app.credential {
            Credential::Saved => {}
            Credential::SecretFile(file) | Credential::AssertionFile(file) => {
                files.push(file.clone())
            }
            Credential::CertificateFile { file, key_file, password_file } => {
                files.extend([file].into_iter().chain(key_file).chain(password_file).cloned());
            }
            Credential::Signer { file, password_file, command } => {
                files.extend([file].into_iter().chain(password_file).cloned());
                add_command(exposure, command);
            }
            Credential::ManagedIdentity { client_id: _, endpoint: _ } => {
                exposure.managed_identity_apps.push(app.name.clone());
            }
        }
    }
}

fn add_command(exposure: &mut Exposure, command: &Command) {
    let named = named_paths(command);
    exposure.trusted.extend(named.trusted);
    exposure.credential_files.extend(named.secret);
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.into())
}
