//! `init`: a first `config.toml`.

use std::io;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use entraclaw_common::check::Check;
use entraclaw_common::errors::{Error, ErrorKind, bad_request, misconfigured};
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::{errors, files};
use serde_json::json;

use crate::daemon::check;
use crate::terminal::failure::Result;
use crate::terminal::input::ask;
use crate::terminal::output;
use crate::terminal::output::Output;

const ID_HINT: &str = "copy the application (client) ID from the app's overview";

const REGISTER: &str = r#"
People sign in to an app registration in your tenant. To make one:

  1. Open the Entra admin center, https://entra.microsoft.com, and go to
     Entra ID > App registrations > New registration.
  2. Name it entraclaw, and keep it to this tenant alone.
  3. Under Redirect URI, pick "Public client/native", enter http://localhost, and press Register.
  4. Under Authentication, turn on "Allow public client flows", and save.
  5. Copy the Application (client) ID from its Overview.

Or, with the Azure CLI:

  az ad app create --display-name entraclaw --sign-in-audience AzureADMyOrg --is-fallback-public-client true --public-client-redirect-uris http://localhost --query appId --output tsv

`entraclawctl provision` signs in to a second one, made in the same way under another name.

"#;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The tenant's GUID or domain
    #[arg(long)]
    tenant: Option<String>,
    /// The application (client) ID of the public client that people sign in to
    #[arg(long)]
    client_id: Option<String>,
    /// A second public client, for `provision` alone, which can then make the first
    #[arg(long, value_name = "CLIENT_ID")]
    admin_client_id: Option<String>,
    /// The Microsoft cloud that the tenant is in [default: public]
    #[arg(long, value_parser = ["public", "usgov", "china", "bleu", "delos", "govsg"])]
    cloud: Option<String>,
    /// The login host of some other cloud
    #[arg(long, value_name = "URL")]
    authority_host: Option<String>,
    /// That cloud's Graph
    #[arg(long, value_name = "URL")]
    graph_host: Option<String>,
    /// A certificate authority to trust beside the system's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Where the store's key goes [default: auto]
    #[arg(long, value_parser = ["auto", "keyring", "file"])]
    key_store: Option<String>,
}

pub(crate) fn run(mut args: Args, out: Output) -> Result {
    let home = files::home()?;
    let path = home.join("config.toml");
    if path.exists() {
        Err(exists(&path))?;
    }
    args.normalize()?;
    if io::stdin().is_terminal() && io::stderr().is_terminal() && !out.json {
        args.ask_for_tenant()?;
        args.ask_for_client();
    }
    if args.tenant.is_none() {
        Err(bad_request("`--tenant` is missing", Tenant::HINT))?;
    }
    if args.client_id.is_none() && args.admin_client_id.is_none() {
        output::say(if out.json || io::stdin().is_terminal() { "" } else { REGISTER });
        let hint = "register an app, and give its ID as --client-id, or as --admin-client-id";
        Err(bad_request("there is no client to sign in to, so nothing was written", hint))?;
    }
    if args.authority_host.is_some() || args.graph_host.is_some() || args.ca_file.is_some() {
        args.check("offline")?;
    }
    let write = || {
        files::create_dir(&home)?;
        files::private().create_new(true).open(&path)?.write_all(args.config().as_bytes())
    };
    write().map_err(|error| {
        match path.exists() && error.kind() == io::ErrorKind::AlreadyExists {
            true => exists(&path),
            false => misconfigured(
                format!("cannot write {}: {error}", path.display()),
                "check ENTRACLAW_HOME",
            ),
        }
    })?;
    let next = if args.client_id.is_some() { "login" } else { "provision client" };
    let message = format!("Wrote {}. Next: entraclawctl {next}", path.display());
    out.done(&json!({ "config": path }), &message)
}

fn exists(path: &Path) -> Error {
    let message = format!("{} exists already", path.display());
    bad_request(message, "edit it, then run `entraclawctl reload`")
}

impl Args {
    fn normalize(&mut self) -> errors::Result<()> {
        if let Some(tenant) = &mut self.tenant {
            let wrong = || bad_request("`--tenant` is not a tenant", Tenant::HINT);
            *tenant = Tenant::parse(tenant).ok_or_else(wrong)?.to_string();
        }
        for (flag, id) in
            [("--client-id", &mut self.client_id), ("--admin-client-id", &mut self.admin_client_id)]
        {
            if let Some(id) = id {
                let wrong = || bad_request(format!("`{flag}` is not a GUID"), ID_HINT);
                *id = guid(id).ok_or_else(wrong)?;
            }
        }
        if self.client_id.is_some() && self.client_id == self.admin_client_id {
            let hint = "register a second one, or every agent's token would carry the admin scopes";
            return Err(bad_request("`--admin-client-id` is the same as `--client-id`", hint));
        }
        // In config.toml, a relative path would start at the home.
        self.ca_file = self.ca_file.take().map(|file| std::path::absolute(&file).unwrap_or(file));
        Ok(())
    }

    /// Asks for a tenant until the authority knows it. One that was given is only checked.
    fn ask_for_tenant(&mut self) -> errors::Result<()> {
        let given = self.tenant.is_some();
        loop {
            if !given {
                let question = "Your tenant (its GUID, or a domain such as contoso.com):";
                let Some(answer) = ask(question) else {
                    self.tenant = None;
                    return Ok(());
                };
                self.tenant = Tenant::parse(&answer).map(|tenant| tenant.to_string());
            }
            if self.tenant.is_none() {
                output::warn(&format!("that is not a tenant: {}", Tenant::HINT));
                continue;
            }
            let Some(found) = self.check("online")? else { return Ok(()) };
            let hint = "check the tenant's spelling, and `--cloud`";
            match found.kind {
                None => output::note(&format!("{}.", found.message)),
                Some(ErrorKind::Unavailable | ErrorKind::Throttled) => output::warn(&format!(
                    "the tenant is not checked: {}. Run `entraclawctl doctor` later.",
                    found.message
                )),
                Some(_) if given => return Err(bad_request(found.message, hint)),
                Some(_) => {
                    output::warn(&format!("{} ({hint})", found.message));
                    continue;
                }
            }
            return Ok(());
        }
    }

    fn ask_for_client(&mut self) {
        if self.client_id.is_some() || self.admin_client_id.is_some() {
            return;
        }
        self.client_id = ask_id("The client ID that people sign in to (Enter if you have none):");
        if self.client_id.is_none() {
            output::say(REGISTER);
            self.client_id = ask_id("Its client ID (Enter to let `provision client` make it):");
        }
        if self.client_id.is_none() {
            self.admin_client_id = ask_id("The client ID for `provision` (Enter to stop):");
        }
    }

    /// Has the daemon read the config as it would be. Online, the result is the tenant's discovery.
    fn check(&self, how: &str) -> errors::Result<Option<Check>> {
        match check::run(&["--draft", how], &self.config())?.pop() {
            Some(Check { check, message, hint, .. }) if check == "config" => {
                // The file and line that it names do not exist.
                let problem = message.split_once("config.toml:").map_or(&*message, |(_, line)| {
                    line.split_once(' ').map_or(line, |(_, problem)| problem)
                });
                Err(bad_request(problem, hint.unwrap_or_default()))
            }
            found => Ok(found),
        }
    }

    fn config(&self) -> String {
        let ca_file = self.ca_file.as_ref().map(|file| file.to_string_lossy().into_owned());
        #[rustfmt::skip]
        let settings = [
            ("tenant", &self.tenant, None, ""),
            ("client_id", &self.client_id, None, "the public client that people sign in to"),
            ("admin_client_id", &self.admin_client_id, Some("<GUID>"), "a second public client, for `provision` alone"),
            ("cloud", &self.cloud, Some("public"), "public, usgov, china, bleu, delos or govsg"),
            ("authority_host", &self.authority_host, None, ""),
            ("graph_host", &self.graph_host, None, ""),
            ("ca_file", &ca_file, Some("corp.pem"), "trusted beside the system's roots"),
            ("proxy", &None, Some("http://proxy:8080"), "otherwise HTTPS_PROXY and NO_PROXY"),
            ("key_store", &self.key_store, Some("auto"), "auto, keyring or file"),
        ];
        let mut set = String::new();
        let mut unset = String::new();
        for (key, value, example, about) in settings {
            let about = if about.is_empty() { String::new() } else { format!("  # {about}") };
            let line = |value: &str| format!("{key} = {}{about}\n", toml_edit::value(value));
            match (value, example) {
                (Some(value), _) => set += &line(value),
                (None, Some(example)) => unset += &format!("# {}", line(example)),
                (None, None) => {}
            }
        }
        format!(
            r#"# entraclaw's settings. After a change, run `entraclawctl reload`. No secret belongs here.

{set}
{unset}
# An agent that gets the person's own tokens, for Graph alone:
# [agents.assistant]
# acts_as = "user"
# resources = ["https://graph.microsoft.com"]
"#
        )
    }
}

fn guid(text: &str) -> Option<String> {
    Some(text.trim().to_lowercase()).filter(|id| is_guid(id))
}

fn ask_id(question: &str) -> Option<String> {
    loop {
        match guid(&ask(question).filter(|answer| !answer.is_empty())?) {
            None => output::warn(&format!("that is not a GUID: {ID_HINT}")),
            id => return id,
        }
    }
}
