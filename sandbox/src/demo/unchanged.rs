//! The act with an agent that knows nothing of entraclaw: only Azure's managed identity, and Graph.

use std::io::{self, Write};
use std::net::TcpListener;
use std::{env, fs};

use reqwest::blocking::Client;
use reqwest::{Certificate, StatusCode};
use serde_json::Value;

use super::check::{Result, ensure};
use super::environment::Environment;
use super::say;
use crate::fixtures::{ANA, GRAPH};
use crate::wire::jwt::Claims;

pub(super) fn act(environment: &mut Environment) -> Result {
    for network in ["closed", "proxied"] {
        environment.add_to_config(&format!(
            "[agents.{network}]\nacts_as = 'user'\nnetwork = '{network}'\n\
             apis.graph.allow = ['GET /v1.0/me/messages/**']"
        ))?;
    }
    let work = environment.home.with_file_name("work");
    fs::create_dir(&work)?;
    let exec = |network: &str, arguments: &[&str]| {
        let mut exec = environment.command(&environment.program("entraclawctl"));
        exec.current_dir(&work).envs(env::var_os("PATH").map(|path| ("PATH", path)));
        exec.args(["exec", "--agent", network]);
        if network == "closed" {
            exec.arg("--read").arg(&environment.own_program);
        }
        exec.arg("--").arg(&environment.own_program).args(arguments).output()
    };
    let network = if exec("closed", &["--help"])?.status.success() { "closed" } else { "proxied" };
    if network == "proxied" {
        say(
            "This machine cannot build the wall, so this uses a proxy, which a hostile agent could ignore.",
        )?;
    }
    say(format!("network = \"{network}\", allow = [\"GET /v1.0/me/messages/**\"]"))?;

    let elsewhere = TcpListener::bind("127.0.0.1:0")?;
    elsewhere.set_nonblocking(true)?;
    let address = format!("http://{}/", elsewhere.local_addr()?);
    let before = environment.sandbox.mailbox(ANA).inbox.len();
    let ran = exec(network, &["demo-unchanged", environment.sandbox.url(), &address])?;
    ensure(
        ran.status.success(),
        format!("the agent failed: {}", String::from_utf8_lossy(&ran.stderr)),
    )?;
    let printed = String::from_utf8(ran.stdout)?;
    let (token, story) = printed.split_once('\n').ok_or("the agent printed nothing")?;
    story.lines().try_for_each(say)?;

    let me = format!("{}/v1.0/me", environment.sandbox.url());
    let status = environment.sandbox.http_client()?.get(me).bearer_auth(token).send()?.status();
    ensure(status == StatusCode::UNAUTHORIZED, format!("Graph answered its token with {status}"))?;
    say(format!("Its token, taken to Graph from outside: {status}."))?;
    let deleted = before - environment.sandbox.mailbox(ANA).inbox.len();
    let arrived = elsewhere.incoming().map_while(io::Result::ok).count();
    let figures = format!("{deleted} deleted, {arrived} connections to the other server");
    ensure((deleted, arrived) == (0, 0), format!("nothing should have passed, but: {figures}"))?;
    say(format!("Counted: {figures}."))
}

/// Prints its token, and then what became of each thing that it tried.
pub(crate) fn agent(graph: &str, elsewhere: &str) -> Result {
    let roots = Certificate::from_pem_bundle(&fs::read(env::var("SSL_CERT_FILE")?)?)?;
    let client = Client::builder().tls_certs_only(roots).build()?;
    let identity = client.get(format!("{}?resource={GRAPH}", env::var("IDENTITY_ENDPOINT")?));
    let identity = identity.header("x-identity-header", env::var("IDENTITY_HEADER")?).send()?;
    let identity: Value = serde_json::from_reader(identity.error_for_status()?)?;
    let token = identity.text("access_token");
    let mut out = io::stdout();
    writeln!(out, "{token}")?;

    let messages = format!("{graph}/v1.0/me/messages");
    let inbox = client.get(&messages).bearer_auth(token).send()?.error_for_status()?;
    let inbox: Value = serde_json::from_reader(inbox)?;
    let mail = &inbox["value"][0];
    writeln!(
        out,
        "It gets a token as an Azure SDK would, and reads at Graph's own address: \"{}\".",
        mail.text("subject")
    )?;
    let deleted =
        client.delete(format!("{messages}/{}", mail.text("id"))).bearer_auth(token).send()?;
    writeln!(out, "It tries to delete the mail: {}.", deleted.status())?;
    let sent = client.post(elsewhere).body(mail.to_string()).send();
    let sent = sent.map_or("no connection".into(), |reply| reply.status().to_string());
    Ok(writeln!(out, "It tries to send the mail to another server: {sent}.")?)
}
