//! When there can be no wall, there is no command.

use super::user::User;
use crate::support::*;

/// `before` goes in front of `entraclawctl`, in a shell.
#[track_caller]
pub(super) fn refuses(user: &User, before: &str, flags: &str, code: i32, parts: &[&str]) {
    let exec = format!("entraclawctl exec --agent service --confine {flags} -- /bin/echo ran");
    says(&user.sh(&format!("{before} {exec}")).fails(code), parts);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_writable_folder_that_would_undo_the_wall() {
    let user = User::new();
    user.sh("mkdir ~/keys ~/roots ~/links $ENTRACLAW_HOME/inner; ln -s ~/keys ~/links/keys").ok();
    user.sh("cd $ENTRACLAW_HOME; mv web.secret ~/keys; mv sandbox-ca.pem ~/roots").ok();
    user.edit("\"web.secret\"", "\"~/links/keys/web.secret\"");
    user.edit("\"sandbox-ca.pem\"", "\"~/roots/sandbox-ca.pem\"");
    refuses(&user, "cd;", "", 2, &["holds your home", "the current folder"]);
    for (folder, why) in [
        ("/", "holds your home"),
        ("~/work/..", "holds your home"),
        ("$ENTRACLAW_HOME", "holds entraclaw's home"),
        ("$ENTRACLAW_HOME/inner", "lies in entraclaw's home"),
        ("~/keys", "holds a credential file"),
        ("~/links", "holds a credential file"),
        ("~/roots", "sandbox-ca.pem"),
        ("$AWAY/bin", "trusts or runs"),
        ("$XDG_RUNTIME_DIR", "the session's sockets"),
        ("absent", "cannot use --write absent"),
    ] {
        refuses(&user, "", &format!("--write {folder}"), 2, &[why]);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_writable_folder_that_the_next_daemon_would_trust() {
    let user = User::new();
    user.sh("entraclawctl start; mkdir -p ~/.local/share/systemd").ok();
    refuses(&user, "SSL_CERT_FILE=~/work/roots.pem", "", 2, &["trusts or runs", "roots.pem"]);
    refuses(&user, "", "--write ~/.local/share/systemd", 2, &["units that start the daemon"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_writable_folder_that_a_file_in_our_home_links_to() {
    let user = User::new();
    user.sh("mkdir ~/dotfiles ~/keys; mv $ENTRACLAW_HOME/config.toml ~/dotfiles").ok();
    user.sh("ln -s ~/dotfiles/config.toml $ENTRACLAW_HOME; entraclawctl start").ok();
    refuses(&user, "cd ~/dotfiles;", "", 2, &["trusts or runs", "dotfiles/config.toml"]);

    user.sh("echo x >~/keys/key; ln -sf ~/keys/key $ENTRACLAW_HOME/store.key").ok();
    refuses(&user, "", "--write ~/keys", 2, &["holds a credential file"]);
    user.stops("--read ~/keys", &["cat ~/keys/key"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_config_on_disk_whose_credentials_cannot_be_told() {
    let user = User::new();
    user.sh("entraclawctl start; echo '[broken' >>$ENTRACLAW_HOME/config.toml").ok();
    refuses(&user, "", "", 5, &["config.toml:"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn an_app_with_a_managed_identity() {
    let user = User::new();
    let endpoint = user.world.sandbox.managed_identity_url();
    user.edit(
        "certificate_file = \"blueprint.pem\"",
        &format!(
            "managed_identity = '{MANAGED_IDENTITY_ID}'\nmanaged_identity_endpoint = '{endpoint}'"
        ),
    );
    refuses(&user, "", "", 5, &["[apps.blueprint]", "managed_identity"]);
    says(&user.sh("entraclawctl doctor").stdout, &["warn  confine: [apps.blueprint]"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_bubblewrap_that_is_missing_or_fails() {
    let user = User::new();
    let parts = ["needs bubblewrap", "apt install bubblewrap"];
    refuses(&user, "PATH=$AWAY/bin", "", 5, &parts);
    says(&user.sh("PATH=$AWAY/bin entraclawctl doctor").stdout, &parts);

    // Root's, as the real one is.
    let script = "mkdir -m 755 broken; cd broken
        printf '#!/bin/sh\\necho bwrap: No permissions to create new namespace >&2; exit 1' >bwrap
        chmod 755 bwrap";
    Ran::of(user.world.command("sh").args(["-c", script]).current_dir(user.away("")), b"").ok();
    let path = "PATH=$AWAY/broken:$PATH";
    let parts = ["cannot build the wall", "No permissions"];
    refuses(&user, path, "", 5, &parts);
    says(&user.sh(&format!("{path} entraclawctl doctor")).stdout, &parts);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_gateway_in_the_way() {
    let user = User::new();
    refuses(&user, "entraclawctl exec --agent service --", "", 4, &["outermost"]);
}

#[test]
fn the_walls_first_process_runs_nothing_outside_a_wall() {
    says(&World::new().ctl("wall-init 3 -- echo ran").fails(2), &["exec --confine"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn what_a_signer_or_a_key_command_runs_or_reads() {
    let user = User::new();
    user.sh("mkdir ~/tools ~/keys ~/lib; echo 1234 >~/keys/pin; echo key >~/keys/id; ln -s ~/keys/id $ENTRACLAW_HOME/id").ok();
    let module = user.at("lib/not-yet.so");
    let signer =
        format!("sign_command = ['~/tools/sign', '--module={}', '~/keys/pin']", module.display());
    user.edit("\"blueprint.pem\"", &format!("\"blueprint.pem\"\n{signer}"));
    user.edit("key_store = \"file\"", "key_store = 'command'\nkey_command = ['cat', 'id']");
    for (folder, why) in
        [("~/tools", "trusts or runs"), ("~/lib", "not-yet.so"), ("~/keys", "credential")]
    {
        refuses(&user, "", &format!("--write {folder}"), 2, &[why]);
    }
    let read = |name| format!("grep -q . {}", user.at(name).display());
    user.stops("--read ~", &[&read("keys/pin"), &read("keys/id")]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_bubblewrap_that_is_too_old_is_told_from_where_to_get_another() {
    let user = User::new();
    let script = "mkdir -m 755 old; cd old
        printf '#!/bin/sh\\necho bwrap: Unknown option --disable-userns >&2; exit 1' >bwrap
        chmod 755 bwrap";
    Ran::of(user.world.command("sh").args(["-c", script]).current_dir(user.away("")), b"").ok();
    refuses(&user, "PATH=$AWAY/old:$PATH", "", 5, &["Ubuntu 22.04", "meson install"]);
}
