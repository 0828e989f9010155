//! What a host's managed identity answers in place of a token.

use entraclaw_sandbox::{Endpoint, Fault, HostReply};

use crate::support::*;

const TOKEN: &str = "token --agent service";

fn on_a_vm() -> World {
    let world = World::new();
    let endpoint = world.sandbox.managed_identity_url();
    world.edit(
        "secret_file = \"web.secret\"",
        &format!(
            "managed_identity = '{MANAGED_IDENTITY_ID}'\nmanaged_identity_endpoint = '{endpoint}'"
        ),
    );
    world
}

#[test]
fn an_update_of_the_service_and_a_new_identity_are_waited_out() {
    let replies = [HostReply::Updating, HostReply::Gone, HostReply::Unassigned];
    at_once(replies.len(), |at| {
        let world = on_a_vm();
        world.sandbox.fault(Fault::HostIdentity { reply: replies[at] }.times(2));
        world.ctl(TOKEN).ok();
        assert_eq!(world.sandbox.counters().managed_identity, 3);
    });
}

#[test]
fn trouble_that_lasts_is_told_in_the_services_own_words() {
    let cases = [
        (HostReply::Gone, "unavailable", ["410: The resource requested is no longer", "70 s"]),
        (HostReply::Unassigned, "misconfigured", ["400: Identity not found", "assign"]),
        (HostReply::Arc, "misconfigured", ["Azure Arc", "certificate_file"]),
    ];
    at_once(cases.len(), |at| {
        let world = on_a_vm();
        let (reply, kind, parts) = cases[at];
        world.sandbox.fault(Fault::HostIdentity { reply });
        says(&world.error(TOKEN, kind), &parts);
    });
}

#[test]
fn one_agent_cannot_take_all_that_the_service_answers_at_once() {
    let world = on_a_vm();
    world.append("[agents.modest]\nacts_as = 'self'\napp = 'web'");
    world.ctl("start").ok();
    let busy = Gateway::start(&world, "--agent service");
    world.sandbox.fault(Fault::Hold.on(Endpoint::ManagedIdentity).times(4));
    let ask = |n| {
        let body = json!({ "scopes": [format!("{}/.default", resource(n))] });
        mischief::begin(&busy, "POST", "/v1/token", &[], &body.to_string())
    };
    let _asked: Vec<_> = (0..20).map(ask).collect();
    world.sandbox.wait_for_held(4);
    world.http("POST", "/as/modest/v1/token", json!({ "scopes": [".default"] })).json();
    // The rest of the busy agent's requests wait behind its own four.
    assert_eq!(world.requests(), 1);
    world.sandbox.release();
}
