//! The `entraclaw-sandbox` command.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Parser;
use serde_json::{Value, json};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::control::command::Command;
use crate::control::{browser, home};
use crate::sandbox::{Options, Sandbox};
use crate::tenant::state::Approval;
use crate::wire::jwt::Claims;
use crate::{demo, fixtures};

/// An offline Microsoft Entra and Graph tenant, for trying and testing entraclaw.
#[derive(Parser)]
#[command(
    name = "entraclaw-sandbox",
    version,
    after_help = "Examples:
  entraclaw-sandbox demo
  entraclaw-sandbox serve --home ./try --auto-approve

  export ENTRACLAW_HOME=./try        # in another terminal
  entraclawctl login --device-code
  entraclawctl call tickets whoami --agent reviewer
  entraclaw-sandbox fault outage --times 3
  entraclaw-sandbox counters"
)]
struct Arguments {
    /// The sandbox's home. Commands that steer a running sandbox default to ENTRACLAW_HOME.
    #[arg(long, global = true, value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Watch entraclaw work: one sign-in, 32 agents, a crash, every flow and a claims challenge.
    Demo,
    #[command(hide = true)]
    DemoAgent,
    #[command(hide = true)]
    DemoUnchanged { graph: String, elsewhere: String },
    /// Run the tenant, and write a home for entraclaw that points at it.
    #[command(after_help = "Examples:
  entraclaw-sandbox serve --home ./try --auto-approve
  entraclaw-sandbox serve --home ./ci --empty --json")]
    Serve(Serve),
    #[command(flatten)]
    Control(Command),
}

#[derive(clap::Args)]
struct Serve {
    /// The HTTPS port; by default a free one.
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Approve every sign-in at once, with no page.
    #[arg(long)]
    auto_approve: bool,
    /// Start with no apps or agents, for `entraclawctl provision` to make.
    #[arg(long)]
    empty: bool,
    /// Print one line of JSON with the URLs, the CA file and the fixtures.
    #[arg(long)]
    json: bool,
}

/// Runs the `entraclaw-sandbox` command.
pub fn main() -> ExitCode {
    let Arguments { home, action } = Arguments::parse();
    let inherited = std::env::var_os("ENTRACLAW_HOME").map(PathBuf::from);
    let result = match (action, home, inherited) {
        (Action::Demo, None, _) => return run_demo(),
        (Action::Demo, Some(_), _) => {
            eprintln!("entraclaw-sandbox: the demo makes a scratch home of its own; drop --home");
            return ExitCode::from(2);
        }
        (Action::DemoAgent, _, Some(home)) => demo::agent::run(&home).map_err(into_io),
        (Action::DemoUnchanged { graph, elsewhere }, ..) => {
            demo::unchanged::agent(&graph, &elsewhere).map_err(into_io)
        }
        (Action::Serve(options), Some(home), _) => serve(&home, &options),
        (Action::Control(command), Some(home), _)
        | (Action::Control(command), None, Some(home)) => send(&home, &command),
        _ => {
            eprintln!("entraclaw-sandbox: name the sandbox's home with --home DIR");
            return ExitCode::from(2);
        }
    };
    report(result)
}

fn report(result: io::Result<()>) -> ExitCode {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("entraclaw-sandbox: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run_demo() -> ExitCode {
    let stop = match stop_flag() {
        Ok(stop) => stop,
        Err(error) => return report(Err(error)),
    };
    // A daemon takes a closed terminal's hang-up as a reload, and would stay.
    #[cfg(unix)]
    if let Err(error) = signal_hook::flag::register(signal_hook::consts::SIGHUP, stop.clone()) {
        return report(Err(error));
    }
    match demo::run(&stop) {
        // Ctrl-C reaches the demo's children too, so whatever failed then says nothing.
        Err(_) if stop.load(Ordering::Relaxed) => ExitCode::from(130),
        result => report(result.map_err(into_io)),
    }
}

fn into_io(error: Box<dyn std::error::Error>) -> io::Error {
    error.downcast().map_or_else(|other| io::Error::other(other.to_string()), |error| *error)
}

/// Set by a signal to stop. A flag is the one way to hear of a signal that Windows has too.
fn stop_flag() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

fn serve(home: &Path, options: &Serve) -> io::Result<()> {
    let home = std::path::absolute(home)?;
    home::check(&home)?;
    if call(&home, &Command::Faults).is_ok() {
        return Err(io::Error::other(format!("a sandbox already serves {}", home.display())));
    }
    let stop = stop_flag()?;
    let port = options.port.unwrap_or_default();
    let approval = if options.auto_approve { Approval::Auto } else { Approval::Manual };
    let sandbox = Sandbox::start_with(Options { port, empty: options.empty, approval })
        .map_err(|error| io::Error::other(format!("cannot listen on port {port}: {error}")))?;
    sandbox.write_home(&home)?;

    let greeting = if options.json {
        let facts = json!({
            "url": sandbox.url(),
            "authority": format!("{}/{}", sandbox.url(), fixtures::TENANT_ID),
            "control_url": format!("{}/sandbox", sandbox.url()),
            "managed_identity_url": sandbox.managed_identity_url(),
            "home": home.to_string_lossy(),
            "ca_file": home.join(home::CA_FILE).to_string_lossy(),
            "fixtures": fixtures::to_json(),
        });
        facts.to_string()
    } else {
        instructions(sandbox.url(), &home, options)
    };
    writeln!(io::stdout(), "{greeting}")?;
    while !stop.load(Ordering::Relaxed) {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    Ok(())
}

fn instructions(url: &str, home: &Path, options: &Serve) -> String {
    let home = home.to_string_lossy();
    let set_home = if cfg!(windows) {
        format!("$env:ENTRACLAW_HOME = '{}'", home.replace('\'', "''"))
    } else {
        format!("export ENTRACLAW_HOME='{}'", home.replace('\'', r"'\''"))
    };
    let steps = if options.empty {
        "entraclawctl provision client"
    } else {
        "entraclawctl login --device-code\n  entraclawctl call tickets whoami --agent reviewer"
    };
    let approval = if options.auto_approve {
        format!("Sign-ins are approved at once, as {}.", fixtures::ANA)
    } else {
        "Approve a device code with `entraclaw-sandbox approve CODE`, or on its page\n\
         (your browser will warn, since it does not know the sandbox's CA)."
            .into()
    };
    format!(
        "The tenant {} is running at {url}.\nIn another terminal:\n\n  {set_home}\n  {steps}\n\n\
         {approval}\nCtrl-C stops the tenant, and it forgets everything.\n\
         A daemon that is still running from an earlier tenant needs `entraclawctl reload`.",
        fixtures::TENANT_DOMAIN
    )
}

fn send(home: &Path, command: &Command) -> io::Result<()> {
    match call(home, command)? {
        Value::Null => Ok(()),
        Value::String(text) => writeln!(io::stdout(), "{text}"),
        value => writeln!(io::stdout(), "{value:#}"),
    }
}

fn call(home: &Path, command: &Command) -> io::Result<Value> {
    let absent = |what: &str| {
        let home = home.display();
        io::Error::other(format!("{what} {home}; run `entraclaw-sandbox serve --home {home}`"))
    };
    let (url, ca) = home::read(home).map_err(|_| absent("no sandbox has written"))?;
    let body = json!(command);
    let reply = (browser::client(Some(&ca))?)
        .post(format!("{url}/sandbox/{}", body.text("command")))
        .body(body.to_string())
        .send()
        .map_err(|_| absent("no sandbox is running for"))?;
    let succeeded = reply.status().is_success();
    let value: Value = serde_json::from_reader(reply)?;
    if succeeded { Ok(value) } else { Err(io::Error::other(value.text("error"))) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tenant::faults::Fault;

    #[test]
    fn arguments_are_consistent() {
        <Arguments as clap::CommandFactory>::command().debug_assert();
    }

    #[test]
    fn a_fault_survives_the_trip_from_arguments_through_json() {
        let line = "x fault oauth-error invalid_grant 50173 --suberror bad_token --times 2";
        let Action::Control(sent) = Arguments::parse_from(line.split(' ')).action else { panic!() };
        let Command::Fault(rule) = serde_json::from_value(json!(sent)).unwrap() else { panic!() };
        assert_eq!(rule.times, Some(2));
        assert!(matches!(rule.fault, Fault::OauthError(error) if error.code == 50173));
    }

    #[test]
    fn a_sign_in_frequency_can_be_set_from_the_command_line() {
        let line = ["x", "fault", "sign-in-frequency", "600", "--resource", fixtures::TICKETS];
        let Action::Control(Command::Fault(rule)) = Arguments::parse_from(line).action else {
            panic!()
        };
        assert_eq!(rule, Fault::SignInFrequency { seconds: 600 }.for_resource(fixtures::TICKETS));
    }
}
