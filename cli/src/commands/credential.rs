//! `credential set` and `credential remove`.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use entraclaw_common::errors::bad_request;
use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::is_guid;
use entraclaw_common::wire::credentials::{NewCredential, REMOVE_CREDENTIAL, SET_CREDENTIAL};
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
  entraclawctl credential set blueprint --certificate blueprint.pfx --password-stdin")]
    Set(SetArgs),
    /// Remove a saved credential
    #[command(after_help = "Examples:\n  entraclawctl credential remove web")]
    Remove {
        /// An entry of [apps]
        app: String,
    },
}

#[derive(clap::Args)]
pub(crate) struct SetArgs {
    /// An entry of [apps]
    app: String,
    /// A PEM or PFX file
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// The private key, if the certificate's file lacks it
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
    /// Read the password of the PFX or the key from stdin
    #[arg(long, requires = "certificate")]
    password_stdin: bool,
}

pub(crate) fn run(command: Command, out: Output) -> Result {
    let (Command::Set(SetArgs { app, .. }) | Command::Remove { app }) = &command;
    if !text::is_name(app) {
        Err(bad_request("that is not the name of an app", text::NAME_HINT))?;
    }
    let session = Session::new()?;
    let Command::Set(args) = &command else {
        session.ask(REMOVE_CREDENTIAL.of(app), &())?;
        return out.done(
            &json!({ "app": app, "saved": false }),
            &format!("Removed the credential of app `{app}`."),
        );
    };
    // The app was most likely added to config.toml a moment ago.
    reload(&session)?;
    session.ask(SET_CREDENTIAL.of(app), &read(args)?)?;
    let message = format!(
        "Saved the credential of app `{app}` in the encrypted store. You can delete your copy."
    );
    out.done(&json!({ "app": app, "saved": true }), &message)
}

fn read(args: &SetArgs) -> Result<NewCredential> {
    let Some(certificate) = &args.certificate else {
        let secret = input::secret("secret")?;
        if is_guid(secret.expose()) {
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
