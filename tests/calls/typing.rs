//! What people type, and what they mean by it.

use super::server::*;
use crate::support::*;

#[test]
fn quoted_text_and_a_stray_percent_arrive_as_typed() {
    let api = Server::start(|_| reply(200, &[], ""));
    let world = api.world();
    for (typed, sent) in [
        (
            "/users?$filter=mail eq 'kim+r&d@contoso.example'&$top=1",
            "/users?$filter=mail%20eq%20%27kim%2Br%26d@contoso.example%27&$top=1",
        ),
        ("/root:/50% off.txt", "/root:/50%25%20off.txt"),
        ("/root:/100%", "/root:/100%25"),
    ] {
        Ran::of(world.ctl_command("call own").arg(typed), b"").ok();
        assert_eq!(api.lines().pop().unwrap(), format!("GET /api{sent}"));
    }
}

#[test]
fn a_files_name_as_the_body_brings_a_hint() {
    let api = Server::start(|_| reply(400, &[], ""));
    let world = api.world();
    world.write("body.json", "{}");
    let call = |args| Ran::of(world.ctl_command(args).current_dir(&world.home), b"").fails(22);
    says(&call("call own /a -d body.json"), &["--data @body.json"]);
    assert!(!call("call own /a -d other.json").contains('@'));
}

#[test]
fn a_bare_mail_scope_brings_a_warning_with_the_whole_one() {
    let world = World::signed_in();
    let warned = world.ctl("token IMAP.AccessAsUser.All").stderr;
    says(&warned, &["warning", "https://outlook.office.com/IMAP.AccessAsUser.All"]);
    assert_eq!(world.ctl("token User.Read").stderr, "");
}
