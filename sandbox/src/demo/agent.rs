//! The demo's agents: separate processes that know only where the daemon and Graph are.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::Stdio;

use entraclaw_client::Client;
use serde_json::Value;

use super::check::{Result, ensure};
use super::environment::{Environment, Process};
use crate::control::{browser, home};
use crate::fixtures;
use crate::wire::jwt::Claims;

const READY: &str = "ready";

/// One agent's life: wait for the word, get a token, call Graph, and print whom Graph saw.
pub(crate) fn run(home: &Path) -> Result {
    let (graph, ca) = home::read(home)?;
    let https = browser::client(Some(&ca))?;
    writeln!(io::stdout(), "{READY}")?;
    io::stdin().read_line(&mut String::new())?;

    let token = Client::new()?.token(format!("{}/.default", fixtures::GRAPH))?;
    let reply = https.get(format!("{graph}/v1.0/me")).bearer_auth(&token.access_token).send()?;
    let me: Value = serde_json::from_reader(reply.error_for_status()?)?;
    Ok(writeln!(io::stdout(), "{}", me.text("userPrincipalName"))?)
}

/// Starts `count` agents, lets them go together once all are up, and returns what each printed.
pub(super) fn at_once(environment: &Environment, count: usize) -> Result<Vec<String>> {
    let mut agents = Vec::new();
    for _ in 0..count {
        let mut command = environment.command(&environment.own_program);
        command.arg("demo-agent").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut agent = Process(command.stderr(Stdio::piped()).spawn()?);
        let printed = BufReader::new(agent.0.stdout.take().ok_or("an agent has no output")?);
        agents.push((agent, printed));
    }
    for (_, printed) in &mut agents {
        // One that has failed already ends this wait too, and is heard below.
        printed.read_line(&mut String::new())?;
    }
    for (agent, _) in &mut agents {
        agent.0.stdin = None;
    }
    let finish = |(mut agent, printed): (Process, _)| {
        let name = io::read_to_string(printed)?;
        let mut said = String::new();
        agent.0.stderr.take().map(|mut stderr| stderr.read_to_string(&mut said)).transpose()?;
        ensure(agent.0.wait()?.success(), format!("an agent failed: {}", said.trim_end()))?;
        Ok(name.trim_end().into())
    };
    agents.into_iter().map(finish).collect()
}
