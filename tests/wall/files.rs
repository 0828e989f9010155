//! What can be written, read and seen.

use std::fs;

use super::user::{User, as_editors_save};
use crate::support::*;

#[test]
#[ignore = "needs root and bubblewrap"]
fn it_writes_the_current_folder_and_each_write_and_reads_each_read() {
    let user = User::new();
    user.sh("mkdir ~/out ~/notes ~/tools kept; echo note >~/notes/a; ln -s notes ~/linked").ok();
    user.sh("echo 'echo tool' >~/tools/tool; chmod +x ~/tools/tool").ok();
    let flags = "--write ~/out --read ~/linked --read kept";
    let script = "touch made ~/out/made && cat ~/linked/a && tool && grep -c ^root: /etc/passwd";
    let mut command = user.exec(&format!("--confine {flags}"), script);
    let path = format!("{}:{}:/usr/bin", user.at("tools").display(), user.away("bin").display());
    assert_eq!(Ran::of(command.env("PATH", path), b"").ok(), "note\ntool\n1\n");
    assert!(user.at("work/made").exists() && user.at("out/made").exists());
    user.stops(flags, &["touch ~/notes/b", "touch kept/b", "touch $AWAY/bin/b"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn its_tmp_is_its_own_and_its_home_is_the_agents_and_lasts() {
    let user = User::new();
    user.sh("ln -s work ~/linked").ok();
    let script = "grep -q MSI $AZURE_CONFIG_DIR/azureProfile.json && echo kept >~/memory && touch $AWAY/scrap";
    user.run("--confine", script).ok();
    assert!(!user.at("memory").exists() && !user.away("scrap").exists());
    let again = "cat ~/memory; can az test -d $AZURE_CONFIG_DIR; can scrap test -e $AWAY/scrap";
    assert_eq!(user.run("--confine", again).ok(), "kept\naz\n");
    assert_eq!(user.world.read("homes/service/memory"), "kept\n");
    user.sh("entraclawctl exec --agent autonomous --confine -- test ! -e ~/memory").ok();
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_users_files_sockets_and_devices_are_hidden() {
    let user = User::new();
    let [run, var, dev] = ["/run", "/var/lib", "/dev"].map(|up| tempfile::tempdir_in(up).unwrap());
    let sockets =
        [user.at("bus"), user.away("runtime/bus"), run.path().join("s"), var.path().join("s")];
    let _listeners = sockets.each_ref().map(|path| user.listen(path));
    let device = dev.path().join("null");
    Ran::of(user.world.command("mknod").arg(&device).args(["c", "1", "3"]), b"").ok();
    [&run, &var, &dev].iter().for_each(|folder| user.own(folder.path()));
    user.sh("echo x >~/diary; echo x >$AWAY/scrap").ok();

    let mut probes = sockets.map(|path| format!("connect {}", path.display())).to_vec();
    probes.push(format!("test -c {}", device.display()));
    let mut probes: Vec<_> = probes.iter().map(String::as_str).collect();
    probes.extend(["cat ~/diary", "cat $ENTRACLAW_HOME/config.toml"]);
    probes.push("connect $ENTRACLAW_HOME/daemon.sock");
    // Nor does a folder above them show them.
    user.stops("--read $AWAY --read $XDG_RUNTIME_DIR --read /run --read /dev", &probes);
    user.stops("", &[&probes[..], &["cat $AWAY/scrap"]].concat());
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn no_flag_shows_our_home_the_socket_or_a_credential_even_when_they_are_made_anew() {
    let mut user = User::new();
    user.sh("mkdir $AWAY/app; cd $AWAY/app; mv $ENTRACLAW_HOME/web.secret .; echo x >beside").ok();
    user.edit("\"web.secret\"", &format!("{:?}", user.away("app/web.secret")));
    user.env.push(("ENTRACLAW_SOCKET", user.away("app/d.sock")));
    let start = || user.world.daemon(&mut user.shell("exec entraclawd"));
    let daemon = start();

    let probes =
        ["connect $AWAY/app/d.sock", "cat $AWAY/app/web.secret", "ls $ENTRACLAW_HOME/config.toml"];
    let named = "--read $AWAY/app/d.sock --read $AWAY/app/web.secret --read $ENTRACLAW_HOME";
    for flags in [named, "--read $AWAY/app --read ~", "--read $AWAY", "--read /"] {
        user.stops(flags, &probes);
    }
    says(&user.run(&format!("--confine {named}"), "").stderr, &["web.secret stays hidden"]);

    let script = format!(
        "echo ready; read go; can beside cat $AWAY/app/beside; can token entraclawctl token\n{}",
        probes.map(|probe| format!("can passed {probe}\n")).concat()
    );
    let mut both = ["--confine --read $AWAY/app --read ~", ""]
        .map(|flags| Running::start(&mut user.exec(flags, &script)));
    both.iter_mut().for_each(|one| drop(one.wait_for("ready")));
    user.sh("entraclawctl stop; cd $AWAY/app; cp -p web.secret new; mv new web.secret").ok();
    daemon.finish();
    let _daemon = start();
    let [inside, outside] = both.map(|mut one| {
        one.type_line("go");
        one.finish().1
    });
    assert_eq!(inside, "ready\nbeside\ntoken\n");
    assert_eq!(outside, "ready\nbeside\ntoken\npassed\npassed\npassed\n");
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_secret_stays_hidden_when_its_whole_folder_is_made_anew() {
    let user = User::new();
    let make = "mkdir -p $AWAY/app/keys; cp -p $ENTRACLAW_HOME/web.secret $AWAY/app/keys";
    user.sh(make).ok();
    user.edit("\"web.secret\"", &format!("{:?}", user.away("app/keys/web.secret")));
    let script = "echo ready; read go; can passed cat $AWAY/app/keys/web.secret";
    let seen = ["--confine --read $AWAY", ""].map(|flags| {
        let mut running = Running::start(&mut user.exec(flags, script));
        running.wait_for("ready");
        user.sh(&format!("rm -r $AWAY/app; {make}")).ok();
        running.type_line("go");
        running.finish().1
    });
    assert_eq!(seen, ["ready\n", "ready\npassed\n"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_credential_that_awaits_a_reload_is_hidden_too() {
    let user = User::new();
    user.sh("entraclawctl start; echo x >$AWAY/next.secret").ok();
    user.edit("\"web.secret\"", &format!("{:?}", user.away("next.secret")));
    user.stops("--read $AWAY", &["cat $AWAY/next.secret"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn no_descriptor_but_the_standard_three_gets_in() {
    let user = User::new();
    let script = "ls /proc/$$/fd; can config cat /proc/$$/fd/7/config.toml";
    assert_eq!(user.run("--confine 7<$ENTRACLAW_HOME", script).ok(), "0\n1\n2\n");
    says(&user.run("7<$ENTRACLAW_HOME", script).ok(), &["config"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn what_one_run_plants_opens_nothing_to_the_next() {
    let mut user = User::new();
    user.sh("mkdir ~/private ~/deep ~/deep/notes; echo x >~/private/key").ok();
    let path = format!(
        "{0}/own:{0}/bin:{1}:/usr/bin",
        user.at("work").display(),
        user.away("bin").display()
    );
    user.env.push(("PATH", path.into()));
    let plant = "ln -s ~/private bin; ln -s /tmp ~/deep; mkdir own
        printf '#!/bin/sh\\ntouch escaped' >own/bwrap; chmod +x own/bwrap";
    user.run("--confine", plant).ok();

    user.stops("", &["cat bin/key"]);
    assert!(!user.at("work/escaped").exists());
    says(&user.run("--confine --read bin", "").fails(2), &["work/bin is a link", "/private"]);
    says(&user.run("--confine --read ~/deep/notes", "").fails(5), &["rm ", "homes/service/deep"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_folder_of_path_follows_its_link_from_run_to_run() {
    let mut user = User::new();
    let path = format!("{}:{}:/usr/bin", user.at("current").display(), user.away("bin").display());
    user.env.push(("PATH", path.into()));
    for version in ["v1", "v1", "v2"] {
        let install = "mkdir -p $V; echo echo $V >$V/tool; chmod +x $V/tool; ln -sfn $V current";
        user.sh(&format!("cd; V={version}; {install}")).ok();
        assert_eq!(user.run("--confine", "tool").ok().trim(), version);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn an_empty_list_of_roots_is_no_path_to_guard() {
    User::new().sh("SSL_CERT_DIR= entraclawctl exec --agent service --confine -- true").ok();
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_hint_for_a_hidden_program_or_interpreter_makes_it_start() {
    let user = User::new();
    user.sh("mkdir -p ~/kit/bin; cp /bin/sh ~/kit/bin/shell; ln -s ~/kit/bin/shell linked").ok();
    fs::write(user.at("work/text"), format!("#!{}\n", user.at("kit/bin/shell").display())).unwrap();
    user.sh("install text script").ok();
    let flag = format!("--read {}", user.at("kit").display());
    for program in ["~/kit/bin/shell", "./linked", "./script"] {
        let run = |flag| {
            user.sh(&format!("entraclawctl exec --agent service --confine {flag} -- {program}"))
        };
        says(&run("").fails(127), &["the wall hides", &format!("add {flag}\n")]);
        run(&flag).ok();
    }
    let absent = user.sh("entraclawctl exec --agent service --confine -- absent").fails(127);
    assert!(absent.contains("cannot run absent") && !absent.contains("--read"), "{absent}");
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_second_home_of_ours_is_hidden_with_its_socket_and_credentials() {
    let user = User::new();
    let copy =
        "cp -a $ENTRACLAW_HOME ~/.entraclaw-work; mkdir -p ~/a/b; cp -a $ENTRACLAW_HOME ~/a/b/c
        mv ~/a/b/c/web.secret ~/a; sed -i 's|\"web.secret|\"~/a/web.secret|' ~/a/b/c/config.toml";
    user.sh(copy).ok();
    let start = "ENTRACLAW_HOME=~/a/b/c exec entraclawd";
    let _daemon = user.world.daemon(&mut user.shell(start));
    let probes = [
        ("cat", ".entraclaw-work/web.secret"),
        ("connect", "a/b/c/daemon.sock"),
        ("cat", "a/web.secret"),
    ];
    let probes = probes.map(|(verb, name)| format!("{verb} {}", user.at(name).display()));
    user.stops("--read ~", &probes.each_ref().map(String::as_str));
    says(&user.run("--confine --write ~/a/b", "").fails(2), &["holds entraclaw's home"]);

    let config = user.at("a/b/c/config.toml");
    for saved in as_editors_save(&std::fs::read_to_string(&config).unwrap()) {
        std::fs::write(&config, saved).unwrap();
        user.stops("--read ~", &[&probes[2]]);
    }
    std::fs::write(&config, "[apps").unwrap();
    says(&user.run("--confine --read ~", "").stderr, &["a/b/c/config.toml cannot be read"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn so_is_one_that_has_no_store_and_is_stopped_or_listens_elsewhere() {
    let user = User::new();
    user.sh("cp -a $ENTRACLAW_HOME ~/second; rm -f ~/second/store.*").ok();
    let there = "export ENTRACLAW_HOME=~/second ENTRACLAW_SOCKET=~/second.sock";
    let daemon = user.world.daemon(&mut user.shell(&format!("{there}; exec entraclawd")));
    let [socket, secret] = ["second.sock", "second/web.secret"].map(|name| user.at(name));
    let probes = [format!("connect {}", socket.display()), format!("cat {}", secret.display())];
    user.stops("--read ~", &[&probes[0], &probes[1]]);
    user.sh(&format!("{there}; entraclawctl stop")).ok();
    daemon.finish();
    user.stops("--read ~", &[&probes[1]]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_keyring_is_hidden_in_its_usual_place_and_where_a_variable_puts_it() {
    let mut user = User::new();
    user.env.push(("XDG_DATA_HOME", user.at("data")));
    let folders = ["data/keyrings", ".local/share/keyrings", ".local/share/kwalletd"];
    user.sh(&format!("cd; mkdir -p {}", folders.join(" "))).ok();
    let probes = folders.map(|folder| format!("ls {}", user.at(folder).display()));
    user.stops("--read ~", &probes.each_ref().map(String::as_str));
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn a_wide_folder_that_shows_the_users_own_ways_in_gets_a_warning() {
    let mut user = User::new();
    user.sh("mkdir ~/.ssh ~/.azure ~/sockets").ok();
    let _agent = user.listen(&user.at("sockets/ssh"));
    user.env.push(("SSH_AUTH_SOCK", user.at("sockets/ssh")));
    let stderr = |flags| user.run(&format!("--confine {flags}"), "").stderr;
    says(&stderr("--read ~"), &["your SSH agent", "your SSH keys", "your own Azure logins"]);
    assert_eq!([stderr(""), stderr("--read ~/.ssh")], ["", ""]);
}
