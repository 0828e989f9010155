//! Names of guests and files that servers read in different ways.

use super::rig::*;
use crate::support::*;

const GUEST: &str = "kim_partner.example%23EXT%23@contoso.com";
/// A full-width dot and slash.
const DOT: &str = "%EF%BC%8E";
const SLASH: &str = "%EF%BC%8F";

/// An API that is not taken for Graph.
fn other_api(rules: &str) -> Rig {
    let rig = Rig::new(rules);
    rig.world.edit(
        "/root'\nscopes = ['User.Read']",
        &format!("/root'\nscopes = ['{TICKETS}/.default']"),
    );
    rig.world.ctl("reload").ok();
    rig
}

#[track_caller]
fn passes(rig: &Rig, path: &str) {
    rig.get(path).json();
    assert_eq!(rig.api.take()[0].target, format!("/root{path}"));
}

#[test]
fn a_guest_matches_a_narrow_rule_and_the_hint_names_that_guest_alone() {
    let rig = Rig::new(
        "allow = ['GET /v1.0/users/*/photo', 'GET /v1.0/users/kim_partner.example#EXT#@contoso.com']",
    );
    passes(&rig, &format!("/v1.0/users/{GUEST}"));
    passes(&rig, &format!("/v1.0/users/{GUEST}/photo"));
    passes(&rig, &format!("/v1.0/users('{GUEST}')/photo"));
    rig.get("/v1.0/users/ben%23/photo").error(403, "denied");
    rig.get(&format!("/v1.0/users/ben%2F{GUEST}/photo")).error(403, "denied");

    for rig in [rig, other_api("allow = ['GET /a']")] {
        let denial = rig.get(&format!("/v1.0/users/{GUEST}/manager")).error(403, "denied");
        let rule = format!("GET /v1.0/users/{GUEST}/manager");
        says(&denial["hint"], &[&format!("--allow '{rule}'")]);
        Ran::of(rig.world.ctl_command("agent allow triage --api rec --allow").arg(rule), b"").ok();
        passes(&rig, &format!("/v1.0/users/{GUEST}/manager"));
        rig.get(&format!("/v1.0/users/x{GUEST}/manager")).error(403, "denied");
    }
}

#[test]
fn on_graph_a_files_name_is_text_under_presets_and_path_rules() {
    let names =
        ["a;b.txt", "a%3Bb.txt", &format!("1{DOT}%EF%BC%A1{SLASH}b.txt"), "50%25%20off%20%231"];
    for rule in ["files.read", "GET /v1.0/me/drive/root:/Notes/*:/content", "GET /v1.0/me/**"] {
        let rig = Rig::new(&format!("allow = ['{rule}']"));
        for name in names {
            passes(&rig, &format!("/v1.0/me/drive/root:/Notes/{name}:/content"));
        }
        for path in [
            &format!("drive/root:/Notes/{DOT}{DOT}{SLASH}a:/content"),
            "drive/root:/Notes/a:/content;x",
            "drive/root:/Notes/a:;x/content",
            "drive/items/a;x:/b:/content",
            "messages;x",
            &format!("messages{SLASH}a"),
        ] {
            rig.get(&format!("/v1.0/me/{path}")).error(403, "denied");
        }
    }
}

#[test]
fn elsewhere_a_name_passes_only_if_each_reading_of_it_does() {
    let rig = other_api(
        "allow = ['GET /files/*', 'GET /texts/*.txt', 'GET /users/*/photo', 'GET /all/**', 'GET /all/a']\n\
         limits = { 'GET /all/a' = '1/day' }",
    );
    for path in [
        "/files/a;b.txt",
        &format!("/files/a{DOT}b"),
        "/files/50%25%20off",
        &format!("/all/b;c/d{SLASH}e"),
    ] {
        passes(&rig, path);
    }
    for path in [
        "/files/;a",
        &format!("/files/a{SLASH}b"),
        &format!("/files/{DOT}{DOT}"),
        &format!("/all/{DOT}{DOT};x/b"),
        "/texts/secret.key;.txt",
        "/users/ben;x/photo",
        &format!("/users/{GUEST}/photo"),
    ] {
        rig.get(path).error(403, "denied");
    }
    passes(&rig, "/all/a;x");
    rig.get("/all/a").error(429, "throttled");
}
