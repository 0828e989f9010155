//! The main job: one sign-in, many callers.

use crate::support::*;

#[test]
fn a_token_is_fetched_once_and_then_served_from_memory() {
    let world = World::signed_in();
    let ask = || world.http("POST", "/v1/token", json!({ "scopes": "User.Read" })).json();
    let (first, second) = (ask(), ask());
    assert_eq!((&first["cached"], &second["cached"]), (&json!(false), &json!(true)));
    assert_eq!(world.requests(), 1);
    assert_eq!(first["tenant"], TENANT_ID);
    assert_eq!(first["account"], format!("{ANA_ID}.{TENANT_ID}"));
    assert_eq!(first["refresh_at"].as_u64().unwrap() + 300, first["expires_at"].as_u64().unwrap());
    says(&first["scopes"], &["User.Read"]);
    assert_eq!(
        world.ctl("token User.Read").ok(),
        format!("{}\n", second["access_token"].as_str().unwrap())
    );
    says(&world.ctl("call graph /v1.0/me").ok(), &[ANA]);
}
