//! Without a terminal. The interop tests answer its questions on one.

use entraclaw_sandbox::Options;

use crate::support::*;

/// `init` for the sandbox, with these flags too.
pub(super) fn init(world: &World, flags: &str) -> Ran {
    let url = world.sandbox.url();
    let folder = world.scratch.path();
    entraclaw_common::files::replace(&folder.join("ca.pem"), world.sandbox.ca_pem().as_bytes())
        .unwrap();
    let hosts = format!("--authority-host {url} --graph-host {url} --ca-file ca.pem");
    let args = format!("init --tenant {TENANT_DOMAIN} {hosts} --key-store file {flags}");
    Ran::of(world.ctl_command(&args).current_dir(folder), b"")
}

#[test]
fn it_asks_the_network_nothing_and_its_config_works() {
    let world = World::bare(Options::default());
    let ran = init(&world, &format!("--client-id {CLIENT_ID}"));
    ran.ok();
    says(&ran.stderr, &["entraclawctl login"]);
    assert_eq!(world.sandbox.counters().discovery, 0);
    world.ctl("login").ok();
    assert_eq!(world.claims("User.Read")["oid"], ANA_ID);
}

#[test]
fn it_never_overwrites() {
    let world = World::new();
    let before = world.read("config.toml");
    says(&init(&world, &format!("--client-id {CLIENT_ID}")).fails(2), &["exists already"]);
    assert_eq!(world.read("config.toml"), before);
}

#[test]
fn a_mistake_is_named_and_nothing_is_written() {
    let world = World::bare(Options::default());
    let good = format!("--tenant {TENANT_DOMAIN} --client-id {CLIENT_ID}");
    for (args, named) in [
        (format!("--client-id {CLIENT_ID}"), "`--tenant` is missing"),
        (format!("--tenant contoso --client-id {CLIENT_ID}"), "not a tenant"),
        (format!("--tenant {TENANT_DOMAIN} --client-id app"), "not a GUID"),
        (format!("--tenant {TENANT_DOMAIN}"), "az ad app create"),
        (format!("{good} --admin-client-id {CLIENT_ID}"), "admin scopes"),
        (format!("{good} --authority-host 127.0.0.1"), "error: `authority_host` is not valid"),
        (format!("{good} --ca-file missing.pem"), "missing.pem does not exist"),
    ] {
        says(&world.ctl(&format!("init {args}")).fails(2), &[named]);
        assert!(!world.home.exists(), "{args}");
    }
}
