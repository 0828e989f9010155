//! Ordinary work, in the layouts that ordinary tools make.

use super::user::User;
use crate::support::*;

fn confined(user: &User, folder: &str, flags: &str, command: &str) -> Ran {
    user.sh(&format!(
        "cd {folder}; entraclawctl exec --agent service --confine {flags} -- {command}"
    ))
}

/// `command` must fail with a hint, and then work with the flags of that one hint, which it returns.
#[track_caller]
fn one_hint_is_enough(user: &User, folder: &str, command: &str) -> String {
    let first = confined(user, folder, "", command);
    assert_ne!(first.code, Some(0), "{command} needs no hint in {folder}");
    let hint = first.stderr.lines().find_map(|line| line.split_once("add --"));
    let flags = format!("--{}", hint.unwrap_or_else(|| panic!("no hint: {}", first.stderr)).1);
    let second = confined(user, folder, &flags, command);
    second.ok();
    assert!(!second.stderr.contains("add --"), "{}", second.stderr);
    flags
}

#[test]
#[ignore = "needs root, bubblewrap and git"]
fn git_works_in_each_kind_of_checkout_after_one_hint() {
    let mut user = User::new();
    let path = format!("{}:/usr/local/bin:/usr/bin:/bin", user.away("bin").display());
    user.env.push(("PATH", path.into()));
    let commit =
        "git -c user.name=Ana -c user.email=ana@contoso.example commit -q --allow-empty -m x";
    user.sh(&format!(
        "set -e; cd; git init -q main; cd main; {commit}; mkdir inner; git worktree add -q ../tree
        cd; git clone -q --separate-git-dir apart.git main apart; git clone -q --shared main shared
        git clone -q --bare main bare.git; git -C bare.git worktree add -q ../of-bare
        git init -q super; cd super; git -c protocol.file.allow=always submodule add -q ~/main sub"
    ))
    .ok();
    assert_eq!(confined(&user, "~/main", "", commit).stderr, "");
    for folder in ["~/tree", "~/apart", "~/shared", "~/of-bare", "~/super/sub"] {
        one_hint_is_enough(&user, folder, commit);
    }
    says(&confined(&user, "~/main/inner", "", commit).fails(128), &["Run from", "/main\n"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_virtual_environment_that_uv_made_works_after_one_hint() {
    let user = User::new();
    let make = "set -e; P=~/.local/share/uv/python; mkdir -p $P/3.12.4/bin $P/3.12.4/lib .venv/bin
        cp /bin/sh $P/3.12.4/bin/python3.12; ln -s python3.12 $P/3.12.4/bin/python
        echo true >$P/3.12.4/lib/os; ln -s $P/3.12.4 $P/3.12; touch .venv/pyvenv.cfg
        ln -s $P/3.12/bin/python .venv/bin/python; ln -s python .venv/bin/python3
        echo \"#!$PWD/.venv/bin/python3\" >.venv/bin/tool; chmod +x .venv/bin/tool";
    user.sh(make).ok();
    let flag = format!("--read {}", user.at(".local/share/uv/python/3.12").display());
    for command in [".venv/bin/python ~/.local/share/uv/python/3.12/lib/os", ".venv/bin/tool"] {
        assert_eq!(one_hint_is_enough(&user, ".", command), flag);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn what_nvm_installed_works_after_one_hint() {
    let mut user = User::new();
    let make = "set -e; V=~/.nvm/versions/node/v22; mkdir -p $V/bin $V/lib/node_modules/kit/bin
        ln -s $V ~/.nvm/current; cd $V; cp /bin/sh bin/nodish; C=lib/node_modules/kit/bin/cli.js
        echo '#!/usr/bin/env nodish' >$C; chmod +x $C; ln -s ../$C bin/kit";
    user.sh(make).ok();
    for bin in [".nvm/versions/node/v22/bin", ".nvm/current/bin"] {
        let path = format!("{}:{}:/usr/bin", user.at(bin).display(), user.away("bin").display());
        user.env.push(("PATH", path.into()));
        one_hint_is_enough(&user, ".", "kit");
        one_hint_is_enough(&user, ".", "sh -c 'true && kit'");
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_login_shell_keeps_the_path() {
    let user = User::new();
    user.sh("echo true >$AWAY/bin/tool; chmod +x $AWAY/bin/tool").ok();
    for shell in ["bash", "sh"] {
        confined(&user, ".", "", &format!("{shell} -lc 'tool && entraclawctl token'")).ok();
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn with_only_home_and_path_a_client_finds_the_gateway_and_no_more() {
    let user = User::new();
    let bare =
        |flags, args| user.run(flags, &format!("env -i HOME=$HOME PATH=$PATH entraclawctl {args}"));
    for flags in ["--confine", "--confine --read ~"] {
        assert_eq!(claims(bare(flags, "token").ok().trim())["appid"], WEB_ID);
    }
    bare("--confine", "call tickets /whoami").ok();
    bare("--confine", "token --agent autonomous").fails(4);
    bare("--confine", "stop").fails(4);
    assert!(!user.world.home.join("homes/service/.entraclaw/daemon.sock").exists());
}
