//! `provision list`, `disable`, `enable`, `delete` and `rotate`.

use super::tenant::*;
use crate::support::*;

#[test]
fn the_list_has_every_page() {
    let world = World::new();
    world.sandbox.set_page_size(1);
    let listed = world.ctl("provision list --json").json()["identities"].take();
    assert_eq!(
        (&listed[0]["identity"], &listed[1]["identity"]),
        (&json!(AGENT_ID), &json!(AGENT_2_ID))
    );
    says(&world.ctl("provision list").ok(), &["Agent Two", "enabled", "autonomous-2"]);
}

#[test]
fn a_disabled_agent_gets_no_token_not_even_a_cached_one() {
    let world = World::new();
    world.sandbox.set_replication_delay(2);
    world.token("--agent autonomous");
    apply(&world, "provision disable autonomous");
    world.error("token --agent autonomous", "blocked");
    world.token("--agent autonomous-2");
    changes_nothing(&world, &format!("provision disable {AGENT_ID}"));
    let again = "provision agent autonomous --acts-as self --scope Mail.Read --yes";
    says(&world.error(again, "misconfigured")["hint"], &["provision enable"]);
    apply(&world, "provision enable autonomous");
    world.token("--agent autonomous");
}

#[test]
fn deleting_asks_and_takes_only_that_agent() {
    let world = World::new();
    let before = census(&world);
    let asked = world.ctl_with("provision delete teammate", "n\n").fails(2);
    says(&asked, &["Agent One", "agent's user", "[agents.reviewer]", "[y/N]"]);
    assert_eq!(census(&world), before);

    world.ctl_with("provision delete teammate", "y\n").ok();
    assert_eq!(census(&world)[..3], [before[0] - 1, before[1], before[2] - 1]);
    world.error("token --agent teammate", "bad_request");
    world.token("--agent autonomous-2");
    changes_nothing(&world, &format!("provision delete {AGENT_ID}"));
}

#[test]
fn only_what_provision_can_manage_is_taken() {
    let world = World::new();
    says(&world.error("provision delete service --yes", "bad_request"), &["provision list"]);
    says(
        &world.error(&format!("provision disable {WEB_ID} -y"), "bad_request"),
        &["no such agent"],
    );
    says(&world.error("provision rotate --yes", "bad_request"), &["no certificate in the store"]);
    assert_eq!(world.sandbox.graph_writes().len(), 0);
}
