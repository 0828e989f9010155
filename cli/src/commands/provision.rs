//! `provision`: makes and manages agent identities in the tenant.

use clap::Subcommand;
use clap::builder::RangedI64ValueParser;
use entraclaw_client::Client;
use entraclaw_common::errors::bad_request;
use entraclaw_common::report::ActsAs;
use entraclaw_common::text::{count, printable, shell_quote};
use entraclaw_common::time;
use entraclaw_common::wire::credentials::MAX_CERTIFICATE_DAYS;
use entraclaw_proto::{Account, Login, LoginRequest};
use serde_json::{Value, json};

use super::shared::sign_in::Method;
use crate::provision::context::Context;
use crate::provision::operator::{Operator, Progress};
use crate::provision::run::Applied;
use crate::provision::{agent, certificate, client, manage};
use crate::terminal::failure::Result;
use crate::terminal::output::{self, Output, columns};
use crate::terminal::{input, sign_in};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make an agent identity with all that it needs, and add it to config.toml
    // The name goes first, since after `--scope` it would be read as one more scope.
    #[command(
        override_usage = "entraclawctl provision agent <NAME> --acts-as <WHOM> <--scope <SCOPE>...|--resource <URI>...> [OPTIONS]"
    )]
    #[command(after_help = "Examples:
  entraclawctl provision agent reviewer --acts-as user --scope Mail.Read
  entraclawctl provision agent nightly --acts-as self --scope api://tickets/Tickets.Read.All
  entraclawctl provision agent keeper --acts-as self --resource https://vault.azure.net
  entraclawctl provision agent teammate --acts-as agent-user --scope Mail.Send --dry-run")]
    Agent(AgentArgs),
    /// Make the public client that people sign in to
    #[command(after_help = "Examples:\n  entraclawctl provision client")]
    Client(ApplyArgs),
    /// List the tenant's agent identities
    #[command(after_help = "Examples:\n  entraclawctl provision list")]
    List(Method),
    /// Stop Entra from giving an agent tokens
    #[command(after_help = "Examples:\n  entraclawctl provision disable reviewer")]
    Disable(IdentityArgs),
    /// Undo `disable`
    #[command(after_help = "Examples:\n  entraclawctl provision enable reviewer")]
    Enable(IdentityArgs),
    /// Delete an agent identity and its user. The blueprint stays
    #[command(after_help = "Examples:\n  entraclawctl provision delete reviewer")]
    Delete(IdentityArgs),
    /// Replace this machine's certificate for a blueprint
    #[command(
        after_help = "Examples:\n  entraclawctl provision rotate\n  entraclawctl provision rotate --days 90"
    )]
    Rotate(RotateArgs),
}

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct ApplyArgs {
    /// Show the plan, and change neither the tenant nor config.toml
    #[arg(long, conflicts_with = "yes")]
    dry_run: bool,
    /// Do not ask before making the changes
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    method: Method,
}

#[derive(clap::Args)]
pub(crate) struct AgentArgs {
    /// Its name in config.toml and in the tenant
    name: String,
    /// Whose tokens it gets: the signed-in person's, its own, or its own user's
    #[arg(long, value_name = "WHOM", value_parser = ActsAs::ALL.map(ActsAs::as_str))]
    acts_as: String,
    /// Permissions to grant: app roles for `self`, else delegated scopes
    #[arg(long = "scope", value_name = "SCOPE", required_unless_present = "resources", num_args = 1..)]
    scopes: Vec<String>,
    /// For `self`: resources to allow with nothing granted, such as those that go by Azure roles
    #[arg(long = "resource", value_name = "URI", num_args = 1..)]
    resources: Vec<String>,
    /// The user who answers for it [default: the signed-in person, else the admin]
    #[arg(long, value_name = "USER")]
    sponsor: Option<String>,
    /// The name of its user, for `agent-user` [default: NAME at the tenant's default domain]
    #[arg(long, value_name = "UPN")]
    user: Option<String>,
    /// The blueprint's entry of [apps] [default: blueprint]
    #[arg(long)]
    app: Option<String>,
    /// How long a new certificate lasts [default: 365, or 170 if the tenant refuses that]
    #[arg(long, value_parser = days())]
    days: Option<u32>,
    #[command(flatten)]
    apply: ApplyArgs,
}

#[derive(clap::Args)]
pub(crate) struct IdentityArgs {
    /// An entry of [agents], or an agent identity's ID
    agent: String,
    #[command(flatten)]
    apply: ApplyArgs,
}

#[derive(clap::Args)]
pub(crate) struct RotateArgs {
    /// The blueprint's entry of [apps], or an agent that uses it
    #[arg(default_value = "blueprint")]
    app: String,
    /// How long it lasts [default: as the old one, up to 365, or 170 if the tenant refuses that]
    #[arg(long, value_parser = days())]
    days: Option<u32>,
    #[command(flatten)]
    apply: ApplyArgs,
}

fn days() -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(MAX_CERTIFICATE_DAYS))
}

pub(crate) fn run(command: Command, out: Output) -> Result {
    match command {
        Command::Agent(args) => agent(&args, out),
        Command::Client(apply) => client(apply, out),
        Command::List(method) => list(method, out),
        Command::Disable(args) => set_enabled(&args, false, out),
        Command::Enable(args) => set_enabled(&args, true, out),
        Command::Delete(args) => delete(&args, out),
        Command::Rotate(args) => rotate(&args, out),
    }
}

fn agent(args: &AgentArgs, out: Output) -> Result {
    let request = agent::Request {
        name: &args.name,
        acts_as: ActsAs::parse(&args.acts_as).unwrap_or_default(),
        scopes: &args.scopes,
        resources: &args.resources,
        sponsor: args.sponsor.as_deref(),
        user: args.user.as_deref(),
        app: args.app.as_deref(),
        days: args.days,
    };
    let applied = agent::provision(&context(args.apply, out)?, &request)?;
    show(applied, out, |agent::Provisioned { app, identity, object_id, scope }| {
        let name = &args.name;
        if !args.resources.is_empty() && request.acts_as == ActsAs::Itself && !out.json {
            output::note("`--resource` grants nothing. To give the agent an Azure role:");
            output::note(&format!(
                "  az role assignment create --assignee-object-id {object_id} \
                 --assignee-principal-type ServicePrincipal --role <ROLE> --scope <AZURE RESOURCE ID>"
            ));
        }
        let command = format!("entraclawctl token {} --agent {name}", shell_quote(&scope));
        let ids =
            json!({ "agent": name, "app": app, "identity": identity, "object_id": object_id });
        (ids, format!("Agent `{name}` works. Try: {command}"))
    })
}

fn client(apply: ApplyArgs, out: Output) -> Result {
    show(client::provision(&context(apply, out)?)?, out, |id| {
        let message = format!("People can sign in to {id}. Next: entraclawctl login");
        (json!({ "client_id": id }), message)
    })
}

fn list(method: Method, out: Output) -> Result {
    let context = context(ApplyArgs { dry_run: false, yes: false, method }, out)?;
    let found = manage::list(&context)?;
    let result = json!({ "identities": found });
    if found.is_empty() {
        return out.done(&result, "The tenant has no agent identities.");
    }
    let row = |one: &manage::Listed| {
        let state = if one.enabled { "enabled" } else { "disabled" };
        [one.name.as_deref().unwrap_or_default(), &one.identity, state, &one.agents.join(", ")]
            .map(String::from)
    };
    let head = ["NAME", "IDENTITY", "STATE", "IN CONFIG.TOML"].map(String::from);
    out.show(&result, || columns([head].into_iter().chain(found.iter().map(row))).join("\n"))
}

fn set_enabled(args: &IdentityArgs, enabled: bool, out: Output) -> Result {
    let applied = manage::set_enabled(&context(args.apply, out)?, &args.agent, enabled)?;
    let state = match enabled {
        true => "enabled.",
        false => "disabled. Tokens that it holds already last until they expire.",
    };
    let message = format!("Agent `{}` is {state}", args.agent);
    show(applied, out, |id| (json!({ "identity": id, "enabled": enabled }), message))
}

fn delete(args: &IdentityArgs, out: Output) -> Result {
    show(manage::delete(&context(args.apply, out)?, &args.agent)?, out, |id| {
        (json!({ "identity": id, "deleted": true }), format!("The tenant has no agent {id} now."))
    })
}

fn rotate(args: &RotateArgs, out: Output) -> Result {
    show(certificate::rotate(&context(args.apply, out)?, &args.app, args.days)?, out, |app| {
        (json!({ "app": app }), format!("App `{app}` has a new certificate."))
    })
}

/// `describe` gives an object for `--json`, and a message. A dry run has shown its plan already.
fn show<T>(
    applied: Option<Applied<T>>,
    out: Output,
    describe: impl FnOnce(T) -> (Value, String),
) -> Result {
    let Some(Applied { value, changes }) = applied else { return Ok(()) };
    let (mut result, message) = describe(value);
    result["changes"] = changes.into();
    out.done(&result, &message)
}

fn context(apply: ApplyArgs, out: Output) -> Result<Context> {
    Context::read(Box::new(Console { apply, out }))
}

struct Console {
    apply: ApplyArgs,
    out: Output,
}

impl Operator for Console {
    fn login_request(&self) -> LoginRequest {
        self.apply.method.request()
    }

    fn wait_for_sign_in(&self, client: &Client, login: &Login) -> Result<Account> {
        if !self.out.json {
            output::note(
                "Sign in as an admin. The sign-in is not saved, and ends with this command.",
            );
        }
        sign_in::wait(client, login, self.out)
    }

    fn approve(&self, plan: &[String], admin: &str) -> Result<bool> {
        let text = || match plan.is_empty() {
            true => "Nothing needs to change.".into(),
            false => plan.iter().fold(String::from("The plan:"), |text, change| {
                format!("{text}\n  - {}", printable(change))
            }),
        };
        if self.apply.dry_run {
            self.out.show(&json!({ "dry_run": true, "changes": plan }), text)?;
            return Ok(false);
        }
        output::say(&format!("{}\n", text()));
        if plan.is_empty() || self.apply.yes {
            return Ok(true);
        }
        let changes = count(plan.len() as u64, "change");
        let answer = input::ask(&format!("Make {changes} as {}? [y/N]", printable(admin)));
        match answer.unwrap_or_default().to_lowercase().as_str() {
            "y" | "yes" => Ok(true),
            _ => Err(bad_request("nothing was changed", "answer yes, or add --yes").into()),
        }
    }

    fn report(&self, progress: Progress) {
        output::note(&match progress {
            Progress::Step { number, change } => format!("[{number}] {change}"),
            Progress::Setback(error) => match &error.correlation_id {
                Some(id) if error.aadsts.is_some() => {
                    format!("    {} (correlation ID {id})", error.message)
                }
                Some(id) => format!("    {} (request ID {id})", error.message),
                None => format!("    {}", error.message),
            },
            Progress::Retrying { why, spent, wait } => {
                let spent = time::span(spent.as_secs());
                let next = wait.as_secs().max(1);
                format!("    {why}: {spent} so far, trying again within {next}s")
            }
            Progress::TestingToken { resource } => format!("Getting a token for {resource}."),
        });
    }
}
