//! The first token after a start, with the tenant far away or slow, beside MSAL.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use entraclaw_client::TokenRequest;
use entraclaw_sandbox::Fault;
use entraclaw_sandbox::fixtures::{AGENT_ID, BLUEPRINT_ID, CLIENT_ID};

use crate::relay::Relay;
use crate::rig::{Process, Rig};
use crate::table::{at, in_turns, row};

const UNIT: Duration = Duration::from_millis(100);

pub(crate) fn run() {
    for (work, agent, floor) in
        [("the person's own", "assistant", 3.0), ("Agent ID, for the person", "reviewer", 4.0)]
    {
        let [ours, msal] = first_token(agent, UNIT, Duration::ZERO);
        let work = format!("First token: {work}");
        let unit = "round trips";
        row(
            &work,
            &format!("{ours:.2} {unit}"),
            &format!("MSAL {msal:.2}"),
            ours - floor,
            &format!("over the floor of {floor}"),
            ..=0.5,
        );
    }
    let [ours, msal] = first_token("reviewer", Duration::ZERO, 3 * UNIT);
    let work = "The same, in Entra's answering times";
    row(work, &format!("{ours:.2}"), &format!("MSAL {msal:.2}"), ours.floor(), "whole", ..=2.0);
}

/// Ours and MSAL's, in units of the one delay that is not zero.
fn first_token(agent: &str, round_trip: Duration, answer: Duration) -> [f64; 2] {
    let rig = Rig::new();
    let relay = Relay::to(rig.sandbox.url(), round_trip);
    rig.configure(&format!("proxy = '{}'", relay.url), "");
    let mut python = rig.python("first_token.py");
    python.args([&relay.url, CLIENT_ID]).stdin(Stdio::piped());
    if agent == "reviewer" {
        python.args([BLUEPRINT_ID, AGENT_ID]).arg(rig.home.join("blueprint.pem"));
    }
    let mut python = Process(python.spawn().unwrap());
    let mut said = BufReader::new(python.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(said.next().unwrap(), "signed in");
    rig.sandbox.fault(Fault::Latency { ms: answer.as_millis() as u64 });

    let mut ours = || {
        let _daemon = rig.daemon();
        let began = Instant::now();
        rig.client().token(TokenRequest::new("User.Read").agent(agent)).unwrap();
        vec![began.elapsed().as_secs_f64()]
    };
    let mut msal = || {
        writeln!(python.0.stdin.as_mut().unwrap()).unwrap();
        vec![said.next().unwrap().parse().unwrap()]
    };
    in_turns(7, [&mut ours, &mut msal])
        .map(|all| at(50, &all) / (round_trip + answer).as_secs_f64())
}
