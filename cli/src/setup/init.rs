//! `init`: a first `config.toml`.

use std::io::{ErrorKind, Write};

use entraclaw_common::errors::{self, bad_request, misconfigured};
use entraclaw_common::files;
use entraclaw_common::tenant::{Tenant, is_guid};
use serde_json::json;

use crate::Result;
use crate::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The tenant's GUID or domain
    #[arg(long)]
    tenant: String,
    /// The application (client) ID of the public client that people sign in to
    #[arg(long)]
    client_id: String,
    /// The Microsoft cloud that the tenant is in
    #[arg(long, value_parser = ["public", "usgov", "china"], default_value = "public")]
    cloud: String,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let tenant = Tenant::parse(&args.tenant)
        .ok_or_else(|| bad_request("`--tenant` is not a tenant", Tenant::HINT))?;
    let client_id = args.client_id.trim();
    if !is_guid(client_id) {
        Err(bad_request(
            "`--client-id` is not a GUID",
            "copy the application (client) ID from the app's overview",
        ))?;
    }
    let home = errors::home()?;
    let path = home.join("config.toml");
    let write = || {
        files::create_dir(&home)?;
        let text = config(&tenant, client_id, &args.cloud);
        files::private().create_new(true).open(&path)?.write_all(text.as_bytes())
    };
    write().map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => bad_request(
            format!("{} exists already", path.display()),
            "edit it, then run `entraclawctl reload`",
        ),
        _ => misconfigured(
            format!("cannot write {}: {error}", path.display()),
            "check ENTRACLAW_HOME",
        ),
    })?;
    out.done(
        &json!({ "config": path }),
        &format!("Wrote {}. Next: entraclawctl login", path.display()),
    )
}

fn config(tenant: &Tenant, client_id: &str, cloud: &str) -> String {
    format!(
        r#"# entraclaw's settings. After a change, run `entraclawctl reload`. No secret belongs here.

tenant = "{tenant}"
client_id = "{client_id}"  # the public client that people sign in to
cloud = "{cloud}"

# ca_file = "corp.pem"         # trusted beside the system's roots
# proxy = "http://proxy:8080"  # otherwise HTTPS_PROXY and NO_PROXY
# key_store = "auto"           # or "keyring", or "file"

# An agent that gets the person's own tokens, for Graph alone:
# [agents.assistant]
# acts_as = "user"
# resources = ["https://graph.microsoft.com"]
"#
    )
}
