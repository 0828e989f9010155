//! `credential set` and `credential remove`.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use entraclaw_common::errors::bad_request;
use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::is_guid;
use entraclaw_common::wire::credentials::{
    NewCredential, REMOVE_API_KEY, REMOVE_CREDENTIAL, SET_API_KEY, SET_CREDENTIAL,
};
use entraclaw_common::{jwt, text};
use serde_json::json;

use super::shared::reload::reload;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;
use crate::terminal::{input, output};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Save a secret read from stdin, or a certificate
    #[command(after_help = "Examples:
  entraclawctl credential set web < secret.txt
  entraclawctl credential set --api model < key.txt
  entraclawctl credential set blueprint --certificate blueprint.pfx --password-stdin")]
    Set(SetArgs),
    /// Remove a saved credential
    #[command(after_help = "Examples:\n  entraclawctl credential remove web")]
    Remove(Owner),
}

#[derive(clap::Args)]
pub(crate) struct Owner {
    /// An entry of [apps]
    #[arg(required_unless_present = "api")]
    app: Option<String>,
    /// An entry of [apis] that takes a key, in place of an app
    #[arg(long, value_name = "NAME", conflicts_with = "app")]
    api: Option<String>,
}

#[derive(clap::Args)]
pub(crate) struct SetArgs {
    #[command(flatten)]
    owner: Owner,
    /// A PEM or PFX file
    #[arg(long, value_name = "FILE", conflicts_with = "api")]
    certificate: Option<PathBuf>,
    /// The private key, if the certificate's file lacks it
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
    /// Read the password of the PFX or the key from stdin
    #[arg(long, requires = "certificate")]
    password_stdin: bool,
}

pub(crate) fn run(command: Command, out: Output) -> Result {
    let (Command::Set(SetArgs { owner, .. }) | Command::Remove(owner)) = &command;
    let (kind, name, set, remove) = match (&owner.api, &owner.app) {
        (Some(api), _) => ("API", api.as_str(), SET_API_KEY, REMOVE_API_KEY),
        (None, app) => {
            ("app", app.as_deref().unwrap_or_default(), SET_CREDENTIAL, REMOVE_CREDENTIAL)
        }
    };
    if !text::is_name(name) {
        Err(bad_request(format!("that is not the name of an {kind}"), text::NAME_HINT))?;
    }
    let session = Session::new()?;
    let result = |saved: bool| json!({ kind.to_lowercase(): name, "saved": saved });
    let Command::Set(args) = &command else {
        session.ask(remove.of(name), &())?;
        return out.done(&result(false), &format!("Removed the credential of {kind} `{name}`."));
    };
    // It was most likely added to config.toml a moment ago.
    reload(&session)?;
    session.ask(set.of(name), &read(args)?)?;
    let message = format!(
        "Saved the credential of {kind} `{name}` in the encrypted store. You can delete your copy."
    );
    out.done(&result(true), &message)
}

fn read(args: &SetArgs) -> Result<NewCredential> {
    let Some(certificate) = &args.certificate else {
        let secret = input::secret("secret")?;
        if args.owner.app.is_some() && is_guid(secret.expose()) {
            output::warn("this looks like the secret's ID. Entra needs its Value.");
        }
        return Ok(NewCredential::Secret(secret));
    };
    let encode = |path: &Path| input::file(path).map(|bytes| Secret::from(jwt::to_base64(bytes)));
    Ok(NewCredential::Certificate {
        file: encode(certificate)?,
        key: args.key.as_deref().map_or(Ok("".into()), encode)?,
        password: if args.password_stdin { input::password()? } else { "".into() },
    })
}
