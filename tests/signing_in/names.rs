//! People are renamed, and names are used again.

use entraclaw_sandbox::Command;

use crate::support::*;

const NEW_NAME: &str = "ana.okafor@contoso.onmicrosoft.com";

/// Ana has signed in, and the agent `pinned` is tied to her name.
fn pinned() -> World {
    let world = World::new();
    world.append(&format!("[agents.pinned]\nacts_as = 'user'\naccount = '{ANA}'"));
    world.ctl("login").ok();
    world
}

fn rename(world: &World, user: &str, name: &str) {
    world.sandbox.control(Command::RenameUser { user: user.into(), name: name.into() }).unwrap();
}

fn recreate_ana(world: &World) {
    world.sandbox.control(Command::RecreateUser { user: ANA.into() }).unwrap();
}

fn names(world: &World) -> Vec<String> {
    world.client().accounts().unwrap().into_iter().map(|account| account.username).collect()
}

#[test]
fn a_user_who_is_made_again_takes_the_place_of_the_deleted_one() {
    let world = pinned();
    recreate_ana(&world);
    world.follow(&world.error("token Mail.Read", "login_required"));
    for caller in ["Mail.Read", "--agent pinned", &format!("--account {ANA}")] {
        assert_ne!(world.claims(caller)["oid"], ANA_ID, "{caller}");
    }
    assert_eq!(names(&world), [ANA]);
    world.ctl(&format!("logout {ANA}")).ok();
    assert!(names(&world).is_empty());
}

#[test]
fn the_name_moves_at_a_sign_in_even_if_no_refusal_came_first() {
    let world = pinned();
    recreate_ana(&world);
    world.ctl("login").ok();
    world.crash();
    let new = world.claims("--agent pinned")["oid"].take();
    assert_ne!(new, ANA_ID);

    // The default is an identity, so it moves only once Entra has ended it.
    world.follow(&world.error("token Mail.Read", "login_required"));
    assert_eq!(world.claims("Mail.Read")["oid"], new);
    assert_eq!(names(&world), [ANA]);
}

#[test]
fn the_warning_about_a_deleted_user_can_be_cleared() {
    let world = pinned();
    recreate_ana(&world);
    world.ctl("login").ok();
    world.ctl(&format!("accounts --default {ANA}")).ok();
    world.error(&format!("token Mail.Read --account {ANA_ID}.{TENANT_ID}"), "login_required");
    let ended = || {
        let warnings = world.status()["warnings"].take();
        let mut warnings = warnings.as_array().into_iter().flatten();
        warnings.find(|warning| warning.to_string().contains("has ended")).cloned()
    };
    world.follow(&ended().unwrap());
    assert_eq!((ended(), names(&world)), (None, vec![ANA.into()]));
}

#[test]
fn a_renamed_user_answers_to_both_names() {
    let world = pinned();
    rename(&world, ANA, NEW_NAME);
    world.token("Mail.Read --force-refresh");
    assert_eq!(names(&world), [NEW_NAME]);
    says(&world.status()["agents"], &[NEW_NAME]);
    world.crash();
    assert_eq!(world.claims(&format!("--account {NEW_NAME}"))["oid"], ANA_ID);

    world.sandbox.revoke_sign_ins(ANA_ID);
    let token = format!("token --agent pinned {TICKETS}/.default");
    let error = world.error(&token, "login_required");
    world.follow(&error);
    world.ctl(&token).ok();
    let mut login = Running::start(&mut world.ctl_command("login --browser --agent pinned"));
    says(&login.wait_for("/authorize"), &["login_hint=ana.okafor"]);
}

#[test]
fn a_name_that_passes_to_someone_else_takes_no_default_with_it() {
    for noticed in [false, true] {
        let world = pinned();
        rename(&world, ANA, NEW_NAME);
        if noticed {
            world.token("Mail.Read --force-refresh");
        }
        rename(&world, BEN, ANA);
        world.sandbox.sign_in_as(BEN_ID);
        world.ctl("login").ok();
        assert_eq!(world.claims("--agent pinned")["oid"], BEN_ID);
        assert_eq!(world.claims("Mail.Read --force-refresh")["oid"], ANA_ID);
        assert_eq!(names(&world), [NEW_NAME, ANA]);
        world.ctl(&format!("logout {ANA}")).ok();
        world.error("token --agent pinned", "login_required");
    }
}
