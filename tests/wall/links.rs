//! Links and moves by which one confined command would open the wall of another.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::refusals::refuses;
use super::user::{User, as_editors_save};
use crate::support::*;

const RUNS: usize = 40;

/// Runs `script` in `from` many times, while a neighbour swaps `work/out` with a link to `target`.
/// Each run must be refused, or print only `ran`. Set `SEED` to repeat the neighbour's pauses.
fn race(user: &User, from: &str, target: &str, flags: &str, script: &str) {
    let seed = std::env::var("SEED").map_or_else(|_| fastrand::u64(..), |it| it.parse().unwrap());
    let out = user.at("work/out");
    let link = user.at("work/link");
    let run = || {
        let mut command = user.exec(&format!("--confine {flags}"), &format!("echo ran; {script}"));
        Ran::of(command.current_dir(user.at(from)), b"")
    };
    assert_eq!(run().ok(), "ran\n", "with no neighbour");
    symlink(target, &link).unwrap();
    let done = AtomicBool::new(false);
    let runs: Vec<_> = thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(seed);
            let began = Instant::now();
            while !done.load(Ordering::Relaxed) && began.elapsed() < Duration::from_secs(60) {
                renameat_with(CWD, &out, CWD, &link, RenameFlags::EXCHANGE).unwrap();
                // This waits for nothing: it spreads the swaps over the steps of a start.
                thread::sleep(Duration::from_micros(random.u64(..8000)));
            }
        });
        let runs = (0..RUNS).map(|_| run()).collect();
        done.store(true, Ordering::Relaxed);
        runs
    });
    for ran in runs {
        let expected = if ran.code == Some(0) { "ran\n" } else { "" };
        assert_eq!(ran.stdout, expected, "SEED={seed}: {}", ran.stderr);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_folder_that_is_swapped_for_a_link_as_the_wall_is_built_shows_nothing_else() {
    for (from, flag) in [("other", "--write"), ("other", "--read"), ("work", "--read")] {
        let user = User::new();
        user.sh("mkdir out ~/other; touch $ENTRACLAW_HOME/stand-in").ok();
        let script = "can leaked cat ~/work/*/stand-in; can leaked cat $ENTRACLAW_HOME/stand-in";
        race(&user, from, "../home", &format!("{flag} ~/work/out"), script);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_mount_that_is_led_astray_leaves_no_read_only_folder_writable() {
    let user = User::new();
    user.sh("mkdir -p out/kept decoy/kept; touch out/kept/real").ok();
    let script = "for it in out link; do can wrote perl -e 'open F, q(+<), shift or die' $it/kept/real; done";
    race(&user, "work", "decoy", "--read out/kept", script);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_link_that_a_run_left_is_refused_from_any_folder() {
    let mut user = User::new();
    user.sh("mkdir ~/.ssh ~/other v1; echo x >~/.ssh/key").ok();
    user.run("--confine", "ln -s ~/.ssh out; ln -s ~/.ssh ~/out; ln -s v1 current").ok();
    for flags in
        ["--write ~/work/out", "--read ~/work/out/key", "--write $ENTRACLAW_HOME/homes/service/out"]
    {
        refuses(&user, "cd ~/other;", flags, 2, &["/out is a link", "/.ssh"]);
    }
    refuses(&user, "cd out;", "", 2, &["entered by", "work/out", "/.ssh"]);
    // A link that stays within that folder shows nothing new, but may lead to a part that was read-only.
    user.sh(
        "cd ~/other; entraclawctl exec --agent service --confine --read ~/work/current -- true",
    )
    .ok();
    refuses(&user, "cd ~/other;", "--write ~/work/current", 2, &["/current is a link"]);
    // As when a program, and no shell, has entered it.
    refuses(&user, "cd -P out;", "", 2, &["your SSH keys", "--write ."]);
    user.sh("cd -P out; entraclawctl exec --agent service --confine --write . -- true").ok();

    let path = format!("{}:{}:/usr/bin", user.at("work/out").display(), user.away("bin").display());
    user.env.push(("PATH", path.into()));
    let read = "cd ~/other; entraclawctl exec --agent service --confine -- cat ~/.ssh/key";
    user.sh(read).fails(1);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_list_of_folders_that_were_writable_holds_however_an_editor_saves_it() {
    let user = User::new();
    user.sh("mkdir ~/hidden ~/other ~/'later on'").ok();
    let plant = |folder: &str| {
        let exec = "entraclawctl exec --agent service --confine -- ln -sfn ~/hidden out";
        user.sh(&format!("cd ~/{folder}; {exec}")).ok();
    };
    plant("work");
    for saved in as_editors_save(&format!("{} \n", user.at("work").display())) {
        std::fs::write(user.world.home.join("once-writable"), saved).unwrap();
        plant("'later on'");
        for flags in ["--read ~/work/out", "--read ~/'later on'/out"] {
            refuses(&user, "cd ~/other;", flags, 2, &["/out is a link"]);
        }
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_unit_or_a_root_certificate_that_links_into_the_work_folder_is_refused() {
    let user = User::new();
    user.sh("entraclawctl start; mkdir ~/roots; ln -s ~/work/ca.pem ~/roots/1a2b3c4d.0").ok();
    refuses(&user, "SSL_CERT_DIR=~/roots", "", 2, &["trusts or runs", "work/ca.pem"]);
    for link in [
        "systemd/user/entraclaw.service",
        "systemd/user/entraclaw.service.d/a.conf",
        "environment.d/a.conf",
    ] {
        user.sh(&format!("L=~/.config/{link}; mkdir -p $(dirname $L); ln -s ~/work/unit $L")).ok();
        refuses(&user, "", "", 2, &["units that start the daemon", "work/unit"]);
        user.sh("rm -r ~/.config").ok();
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_folders_above_a_read_only_one_cannot_be_moved() {
    let user = User::new();
    user.sh("mkdir -p a/.git/hooks").ok();
    user.run("--confine --read a/.git/hooks", "touch a/made a/.git/made").ok();
    user.stops("--read a/.git/hooks", &["mv a/.git a/old", "mv a old"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_home_that_a_run_made_up_keeps_no_other_run_from_starting() {
    let user = User::new();
    user.sh("mkdir ~/other").ok();
    let plant =
        "mkdir .entraclaw; printf '[apps.x]\\nsecret_file = \"~/other\"' >.entraclaw/config.toml";
    user.run("--confine", plant).ok();
    user.sh("cd ~/other; entraclawctl exec --agent service --confine --read ~/work -- true").ok();
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_home_that_a_command_made_is_not_believed_under_any_spelling() {
    let user = User::new();
    user.sh("mkdir ~/other ~/notes; echo note >~/notes/a").ok();
    let plant = r#"mkdir x; touch x/store.key; mkfifo x/once-writable
        printf '[apps.a]\nsecret_file = "~/notes/a"' >x/config.toml"#;
    user.run("--confine", plant).ok();
    let _listener = user.listen(&user.at("other/../work/x/daemon.sock"));
    let read =
        "cd ~/other; entraclawctl exec --agent service --confine --read ~/notes -- cat ~/notes/a";
    assert_eq!(user.sh(read).ok(), "note\n");
    refuses(&user, "", "", 2, &["work/x", "remove it"]);
}
