//! `entraclaw-sandbox demo`: a tour through the real programs, which checks all that it says.

pub(crate) mod agent;
mod check;
mod environment;
pub(crate) mod unchanged;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, thread};

use entraclaw_client::{Error, ErrorKind, TokenRequest};
use serde_json::{Value, json};

use crate::fixtures::{AGENT_USER, ANA, BEN, TENANT_DOMAIN, TICKETS};
use crate::wire::jwt::Claims;
use check::{Result, ensure};
use environment::Environment;

const AGENTS: usize = 32;

/// An agent of the sandbox's home, its flow, and the `kind`, `name` and `on_behalf_of` that the
/// API must see.
const FLOWS: [(&str, &str, [&str; 3]); 6] = [
    ("assistant", "refresh token", ["person", ANA, ""]),
    ("middle", "on-behalf-of", ["app", "web", ANA]),
    ("reviewer", "Agent ID, delegated", ["agent", "Agent One", ANA]),
    ("service", "client credentials", ["app", "web", ""]),
    ("autonomous", "Agent ID, autonomous", ["agent", "Agent One", ""]),
    ("teammate", "Agent ID, own user", ["agent-user", AGENT_USER, ""]),
];

type Step = fn(&mut Environment) -> Result;

/// Runs the tour, up to the first step that begins after `stop` is set.
pub(crate) fn run(stop: &AtomicBool) -> Result {
    let steps: [(&str, Step); 8] = [
        ("Sign in once", sign_in),
        ("Many agents ask at once", concurrent_agents),
        ("The sign-in outlasts a crash", crash),
        ("One daemon, six identities", flows),
        ("An API demands more: a claims challenge", challenge),
        ("An agent can do only what it was allowed", rules),
        ("An unchanged agent has no token, and no other way out", unchanged::act),
        ("What the daemon says of itself", |environment| run_and_show(environment, "status")),
    ];
    let mut environment = Environment::new()?;
    environment.start_daemon()?;
    let mut out = io::stdout();
    writeln!(out, "A real daemon in a scratch home, and an offline {TENANT_DOMAIN}.")?;
    let (bold, plain) = if is_styled() { ("\x1b[1m", "\x1b[0m") } else { ("", "") };
    for (number, (title, step)) in (1..).zip(steps) {
        ensure(!stop.load(Ordering::Relaxed), "interrupted")?;
        writeln!(out, "\n{bold}{number}. {title}{plain}")?;
        step(&mut environment)?;
    }
    environment.close()?;
    writeln!(out, "\nAll of it held. The daemon has stopped, and the scratch home is gone.")?;
    Ok(writeln!(out, "To try things yourself: entraclaw-sandbox serve --home ./try")?)
}

fn sign_in(environment: &mut Environment) -> Result {
    run_and_show(environment, "login --device-code")?;
    let accounts = environment.client().accounts()?;
    let names: Vec<_> = accounts.iter().map(|account| &account.username).collect();
    ensure(names == [ANA], format!("{ANA} should be signed in, but there are {names:?}"))
}

fn concurrent_agents(environment: &mut Environment) -> Result {
    let before = environment.sandbox.counters();
    let names = agent::at_once(environment, AGENTS)?;
    let after = environment.sandbox.counters();
    let calls = after.graph - before.graph;
    let requests = after.token - before.token;
    let served = names.iter().filter(|name| *name == ANA).count();
    let figures = format!("{served} agents, {calls} calls to Graph, {requests} request to Entra");
    ensure(
        (served, calls, requests) == (AGENTS, AGENTS as u64, 1),
        format!("{AGENTS} agents should share one request, but the counts are: {figures}"),
    )?;
    say("Each is a process of its own, which gets a token and calls Graph's /me.")?;
    say(format!("Counted: {figures}."))
}

fn crash(environment: &mut Environment) -> Result {
    let before = environment.sandbox.counters();
    environment.kill_daemon();
    ensure(environment.client().status().is_err(), "the daemon still answers after it was killed")?;
    say(format!("Killed the daemon, and started another (pid {}).", environment.start_daemon()?))?;
    let names = agent::at_once(environment, 1)?;
    let after = environment.sandbox.counters();
    ensure(names == [ANA], format!("after the restart, Graph saw {names:?}"))?;
    let renewals = after.grant("refresh_token") - before.grant("refresh_token");
    ensure(
        renewals == 1 && after.device_code == before.device_code,
        "the new daemon should have used the saved sign-in, once",
    )?;
    say(format!("Graph still sees {ANA}, with no new sign-in."))
}

fn flows(environment: &mut Environment) -> Result {
    say("$ entraclawctl call tickets whoami --agent AGENT")?;
    say(format!("{:<12}{:<22}THE API SAW", "AGENT", "FLOW"))?;
    for (agent, flow, expected) in FLOWS {
        let reply = environment.ctl(&format!("call tickets whoami --agent {agent}"))?;
        let reply: Value = serde_json::from_str(&reply)?;
        let seen = ["kind", "name", "on_behalf_of"].map(|field| reply.text(field));
        ensure(seen == expected, format!("for {agent} the API saw {seen:?}, not {expected:?}"))?;
        let [kind, name, person] = seen.map(|text| text.split('@').next().unwrap_or(text));
        let behalf = if person.is_empty() { "" } else { ", on behalf of " };
        say(format!("{agent:<12}{flow:<22}{kind} \"{name}\"{behalf}{person}"))?;
    }
    let counters = environment.sandbox.counters();
    let sign_ins = counters.device_code + counters.authorize;
    ensure(sign_ins == 1, format!("there have been {sign_ins} sign-ins, not 1"))?;
    say(format!("Counted: {sign_ins} sign-in so far."))
}

fn challenge(environment: &mut Environment) -> Result {
    let client = environment.client();
    let https = environment.sandbox.http_client()?;
    let url = format!("{}/apis/tickets/sensitive", environment.sandbox.url());
    let request = TokenRequest::new(format!("{TICKETS}/.default")).agent("reviewer");
    let call = |request: TokenRequest| -> Result<_> {
        Ok(https.get(&url).bearer_auth(client.token(request)?.access_token).send()?)
    };

    let refusal = call(request.clone())?;
    let header = refusal.headers().get("www-authenticate").ok_or("the API sent no challenge")?;
    say(format!("reviewer calls /sensitive: {}, with a challenge.", refusal.status()))?;
    let request = request.claims(header.to_str()?);
    let error = match client.token(request.clone()) {
        Err(Error::Daemon(error)) if error.kind == ErrorKind::InteractionRequired => error,
        other => return Err(format!("the challenge should need the person: {other:?}").into()),
    };
    say(format!("It passes that to the daemon: {}, with this hint.", error.kind))?;
    let login = error.hint.strip_prefix("entraclawctl ").ok_or("the hint is not a command")?;
    run_and_show(environment, &format!("{login} --device-code"))?;

    let reply = call(request)?.error_for_status()?;
    let status = reply.status();
    let seen: Value = serde_json::from_reader(reply)?;
    ensure(seen.words("acrs") == ["c1"], format!("the API saw no step-up in {seen}"))?;
    say(format!("reviewer calls /sensitive again: {status}, in authentication context c1."))
}

fn rules(environment: &mut Environment) -> Result {
    const RULES: &str = "[agents.triage.apis.graph]\n\
        allow = [\"GET /v1.0/me/messages/**\"]\nask = [\"POST /v1.0/me/sendMail\"]";
    RULES.lines().try_for_each(say)?;
    environment.add_to_config(&format!("[agents.triage]\nacts_as = \"user\"\n{RULES}"))?;
    let environment = &*environment;
    let before = environment.sandbox.mailbox(ANA);
    let call = |arguments: &str| environment.ctl(&format!("call graph --agent triage {arguments}"));

    let inbox: Value = serde_json::from_str(&call("/v1.0/me/messages")?)?;
    let mail = &inbox["value"][0];
    say(format!("triage reads the mail: \"{}\".", mail.text("subject")))?;
    let deleted = call(&format!("-X DELETE /v1.0/me/messages/{}", mail.text("id")));
    let refused = deleted.is_err_and(|error| error.to_string().contains("may not DELETE"));
    ensure(refused, "the rules should have refused the delete")?;
    say("It tries to delete it: denied.")?;

    let to = json!([{ "emailAddress": { "address": BEN } }]);
    let mail = json!({ "message": { "subject": "Done", "toRecipients": to } });
    thread::scope(|scope| -> Result {
        let send =
            || call(&format!("/v1.0/me/sendMail --data {mail}")).map_err(|error| error.to_string());
        let sender = scope.spawn(send);
        let id = loop {
            let waiting: Value = serde_json::from_str(&environment.ctl("approve --list --json")?)?;
            if let Some(id) = waiting["approvals"][0]["id"].as_str() {
                break id.to_owned();
            }
            ensure(!sender.is_finished(), "the mail should have waited for approval")?;
        };
        ensure(environment.sandbox.mailbox(ANA).sent.is_empty(), "the mail went unapproved")?;
        say(format!("It writes to {BEN}, and the call waits."))?;
        run_and_show(environment, &format!("approve {id}"))?;
        Ok(sender.join().map_err(|_| "the call ended in a panic")?.map(drop)?)
    })?;
    let after = environment.sandbox.mailbox(ANA);
    let deleted = before.inbox.len() - after.inbox.len();
    let sent = after.sent.len();
    ensure((deleted, sent) == (0, 1), format!("{deleted} mails were deleted and {sent} sent"))?;
    say(format!("Counted: {deleted} deleted, {sent} sent."))
}

/// Runs `entraclawctl`, and shows it as if someone had typed it.
fn run_and_show(environment: &Environment, arguments: &str) -> Result {
    // Encoded claims would fill two lines.
    let shorten = |word: &str| match word.get(..20) {
        Some(start) if word.len() > 40 => format!("{start}..."),
        _ => word.into(),
    };
    let words: Vec<_> = arguments.split(' ').map(shorten).collect();
    say(format!("$ entraclawctl {}", words.join(" ")))?;
    environment.ctl(arguments)?.lines().try_for_each(say)
}

fn say(line: impl Display) -> Result {
    Ok(writeln!(io::stdout(), "   {line}")?)
}

/// Windows' older console would print the escapes.
fn is_styled() -> bool {
    cfg!(unix)
        && io::stdout().is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_some_and(|term| term != "dumb")
}
