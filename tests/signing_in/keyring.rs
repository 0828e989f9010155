//! A real gnome-keyring, on a D-Bus of the test's own.

use std::fs;

use rustix::process::Signal;

use crate::support::*;

/// Its keyring daemon ends before its bus.
struct Desktop {
    keyring: Running,
    _bus: Running,
}

impl Desktop {
    fn start(world: &World) -> Self {
        let bus = Self::bus(world);
        Self { keyring: Self::unlocked_keyring(world), _bus: bus }
    }

    fn bus(world: &World) -> Running {
        let socket = world.scratch.path().join("bus");
        let config = world.scratch.path().join("bus.conf");
        let _ = fs::remove_file(&socket);
        // No services are listed, so the bus starts no prompt and no second keyring.
        let policy = "<policy context='default'><allow own='*'/><allow send_destination='*'/><allow receive_sender='*'/></policy>";
        let listen = format!("<type>session</type><listen>unix:path={}</listen>", socket.display());
        fs::write(&config, format!("<busconfig>{listen}{policy}</busconfig>")).unwrap();
        let mut bus = Running::start(
            world
                .command("dbus-daemon")
                .args(["--nofork", "--print-address", "--config-file"])
                .arg(config),
        );
        bus.wait_for("unix:");
        bus
    }

    fn unlocked_keyring(world: &World) -> Running {
        let mut command = world.command("gnome-keyring-daemon");
        command
            .args(["--foreground", "--unlock", "--components=secrets"])
            .env("XDG_RUNTIME_DIR", world.scratch.path());
        let mut keyring = Running::start(&mut command);
        keyring.type_line("password");
        drop(keyring.child.stdin.take());
        let locked = [
            "/org/freedesktop/secrets/aliases/default",
            "org.freedesktop.DBus.Properties.Get",
            "string:org.freedesktop.Secret.Collection",
            "string:Locked",
        ];
        until("the keyring is unlocked", || ask(world, &locked).stdout.contains("false"));
        keyring
    }

    fn lock(world: &World) {
        let login = "array:objpath:/org/freedesktop/secrets/collection/login";
        ask(world, &["/org/freedesktop/secrets", "org.freedesktop.Secret.Service.Lock", login])
            .ok();
    }

    fn unlock(&mut self, world: &World) {
        self.restart(world, || ());
    }

    fn restart(&mut self, world: &World, meanwhile: impl FnOnce()) {
        self.keyring.signal(Signal::TERM);
        self.keyring.child.wait().unwrap();
        meanwhile();
        self.keyring = Self::unlocked_keyring(world);
    }
}

fn ask(world: &World, message: &[&str]) -> Ran {
    Ran::of(
        world
            .command("dbus-send")
            .args(["--session", "--print-reply", "--dest=org.freedesktop.secrets"])
            .args(message),
        b"",
    )
}

fn keys(world: &World) -> usize {
    let found = Ran::of(
        world.command("secret-tool").args(["search", "--all", "service", "entraclaw"]),
        b"",
    );
    found.stdout.matches("secret = ").count()
}

fn clear_keys(world: &World) {
    Ran::of(world.command("secret-tool").args(["clear", "service", "entraclaw"]), b"").ok();
}

/// Signed in with the key in the keyring, and no daemon running.
fn sealed() -> (World, Desktop, Vec<u8>) {
    let world = World::new();
    let desktop = Desktop::start(&world);
    world.edit("\"file\"", "\"auto\"");
    world.ctl("login").ok();
    assert_eq!(world.status()["store"]["key_store"], "keyring");
    world.ctl("stop").ok();
    let store = fs::read(world.home.join("store.bin")).unwrap();
    (world, desktop, store)
}

fn is_locked_and_unharmed(world: &World, store: &[u8]) {
    for command in ["token", "login", "logout --all"] {
        world.error(command, "store_locked");
    }
    assert_eq!(world.status()["store"]["state"], "locked");
    world.token("--agent service");
    assert_eq!(fs::read(world.home.join("store.bin")).unwrap(), store);
    assert!(!world.home.join("store.key").exists());
}

fn recovers_with_no_restart(world: &World, mend: impl FnOnce()) {
    let pid = world.pid();
    mend();
    until("the store opens", || world.ctl("token").code == Some(0));
    assert_eq!((world.pid(), keys(world)), (pid, 1));
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_locked_keyring_is_waited_out() {
    let (world, mut desktop, store) = sealed();
    Desktop::lock(&world);
    is_locked_and_unharmed(&world, &store);
    recovers_with_no_restart(&world, || desktop.unlock(&world));

    Desktop::lock(&world);
    world.token("Mail.Read");
    assert_eq!(world.status()["store"]["state"], "open", "the key is kept once read");
    world.ctl("stop").ok();
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_keyring_that_comes_up_late_is_found() {
    let (world, desktop, store) = sealed();
    drop(desktop);
    is_locked_and_unharmed(&world, &store);
    let mut desktop = None;
    recovers_with_no_restart(&world, || desktop = Some(Desktop::start(&world)));
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_keyring_that_hangs_hangs_no_one() {
    let (world, desktop, store) = sealed();
    desktop.keyring.signal(Signal::STOP);
    is_locked_and_unharmed(&world, &store);
    recovers_with_no_restart(&world, || desktop.keyring.signal(Signal::CONT));
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_locked_keyring_is_no_reason_to_fall_back_to_a_file() {
    let world = World::new();
    let _desktop = Desktop::start(&world);
    Desktop::lock(&world);
    world.edit("\"file\"", "\"auto\"");
    world.error("login", "store_locked");
    assert!(!world.home.join("store.key").exists());
}

#[test]
#[ignore = "needs gnome-keyring"]
fn another_provider_on_the_bus_is_waited_out() {
    let (world, mut desktop, store) = sealed();
    let [keyrings, away] =
        [".local/share/keyrings", "away"].map(|name| world.scratch.path().join(name));
    desktop.restart(&world, || fs::rename(&keyrings, &away).unwrap());
    for command in ["token", "login", "logout"] {
        says(&world.error(command, "store_locked"), &["not in the keyring", "logout --all"]);
    }
    assert_eq!((fs::read(world.home.join("store.bin")).unwrap(), keys(&world)), (store, 0));
    recovers_with_no_restart(&world, || {
        desktop.restart(&world, || {
            fs::remove_dir_all(&keyrings).unwrap();
            fs::rename(&away, &keyrings).unwrap();
        });
    });
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_store_whose_key_is_gone_for_good_is_given_up_by_logout_of_all() {
    let (world, _desktop, _) = sealed();
    clear_keys(&world);
    world.error("login", "store_locked");
    world.ctl("logout --all").ok();
    world.ctl("login").ok();
    says(&world.ctl("doctor").ok(), &["warn  store", "store.bin.damaged-"]);
    world.crash();
    world.token("");
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_key_that_goes_while_the_daemon_runs_is_put_back() {
    let (world, _desktop, _) = sealed();
    for command in ["status", "stop"] {
        world.token("");
        clear_keys(&world);
        world.ctl(command).ok();
        assert_eq!(keys(&world), 1, "{command}");
        world.ctl("stop").ok();
    }
    world.token("");
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_key_moves_though_its_old_place_has_lost_it() {
    let (world, _desktop, _) = sealed();
    world.token("");
    clear_keys(&world);
    world.edit("\"auto\"", "\"file\"");
    world.ctl("reload").ok();
    fs::remove_file(world.home.join("store.key")).unwrap();
    world.edit("\"file\"", "\"keyring\"");
    world.ctl("reload").ok();
    world.crash();
    world.token("");
}

#[test]
#[ignore = "needs gnome-keyring"]
fn the_key_moves_to_a_command_and_back() {
    let (world, _desktop, _) = sealed();
    world.ctl("start").ok();
    let command = format!("'command'\nkey_command = ['echo', '{}']", "k".repeat(32));
    for (from, to, in_keyring) in [("\"auto\"", &*command, 0), (&command, "'keyring'", 1)] {
        world.edit(from, to);
        world.ctl("reload").ok();
        world.crash();
        world.token("");
        assert_eq!((keys(&world), world.home.join("store.key").exists()), (in_keyring, false));
    }
}

#[test]
#[ignore = "needs gnome-keyring"]
fn a_changed_setting_moves_the_key() {
    let (world, _desktop, _) = sealed();
    world.ctl("start").ok();
    for (from, to, in_keyring) in [("\"auto\"", "\"file\"", 0), ("\"file\"", "\"keyring\"", 1)] {
        world.edit(from, to);
        world.ctl("reload").ok();
        world.crash();
        world.token("");
        assert_eq!(
            (keys(&world), world.home.join("store.key").exists()),
            (in_keyring, in_keyring == 0)
        );
    }
}

#[test]
#[ignore = "needs dbus-daemon and gnome-keyring"]
fn a_keyring_with_no_collection_means_a_file_only_where_there_is_no_desktop() {
    let world = World::new();
    let _bus = Desktop::bus(&world);
    let mut command = world.command("gnome-keyring-daemon");
    let _keyring = Running::start(command.args(["--foreground", "--components=secrets"]));
    let alias = ["/org/freedesktop/secrets", "org.freedesktop.Secret.Service.ReadAlias"];
    until("it answers", || ask(&world, &[alias[0], alias[1], "string:default"]).code == Some(0));

    for (key_store, display) in [("keyring", ""), ("auto", ":0")] {
        world.edit("\"file\"", &format!("{key_store:?}"));
        let ran =
            Ran::of(world.ctl_command("login --json --device-code").env("DISPLAY", display), b"");
        says(&ran.stdout, &["store_locked", "nowhere to keep", "gnome-keyring-daemon --unlock"]);
        world.ctl("stop").ok();
        world.edit(&format!("{key_store:?}"), "\"file\"");
    }
    world.edit("\"file\"", "\"auto\"");
    says(&world.ctl("doctor").stdout, &["will go in a file"]);
    world.ctl("login").ok();
    assert_eq!(world.status()["store"]["key_store"], "file");
}
