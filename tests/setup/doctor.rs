use entraclaw_sandbox::Fault;

use crate::support::*;

/// Seeds a fault in a world that works. The first check to fail must be `title`, and say `parts`.
#[track_caller]
fn names(title: &str, parts: &[&str], seed: impl FnOnce(&World)) {
    let world = World::signed_in();
    world.ctl("stop").ok();
    seed(&world);
    let ran = world.ctl("doctor");
    assert!(ran.code.is_some_and(|code| code > 1), "{ran:#?}");
    let mut lines = ran.stdout.lines().skip_while(|line| !line.starts_with("FAIL"));
    let failure = lines.next().unwrap();
    let fix = lines.next().unwrap();
    assert!(failure.starts_with(&format!("FAIL  {title}: ")), "{}", ran.stdout);
    says(fix, &["fix: "]);
    says(&format!("{failure}\n{fix}"), parts);
    assert_eq!(world.sandbox.counters().device_code, 0);
    for secret in world.sandbox.secrets().iter().map(String::as_str).chain(["hunter2"]) {
        assert!(!format!("{ran:?}").contains(secret), "{ran:#?}");
    }
}

#[test]
fn a_sound_home_passes_every_check_in_order() {
    let world = World::signed_in();
    world.edit("[agents.service]", "[agents.service]\nhand_out_tokens = false");
    world.ctl("reload").ok();
    let report = world.ctl("doctor --json").json();
    let checks = report["checks"].as_array().unwrap();
    let mut order: Vec<_> = checks.iter().map(|check| check["check"].as_str().unwrap()).collect();
    assert_eq!(order.iter().filter(|check| **check == "agent").count(), 7);
    order.dedup();
    assert_eq!(
        order.join(" "),
        "config files daemon keyring network clock credential account agent confine"
    );
    // The wall depends on the machine, and has tests of its own.
    let unchecked =
        |check: &Value| cfg!(windows) && check["check"] == "files" || check["check"] == "confine";
    assert!(checks.iter().all(|check| check["state"] == "ok" || unchecked(check)), "{report:#}");
    let beside = Ran::of(world.command(DAEMON).arg("--check"), b"");
    says(&beside.ok(), &["credential web: a secret; Entra accepts it"]);
}

#[test]
fn no_config() {
    names("config", &["entraclawctl init"], |world| {
        std::fs::remove_file(world.home.join("config.toml")).unwrap();
    });
}

#[test]
fn a_misspelt_key() {
    names("config", &["config.toml:1", "`proxy`"], |world| world.prepend("proxi = 'hunter2'"));
}

#[cfg(unix)]
#[test]
fn a_secret_that_others_can_read() {
    use std::os::unix::fs::PermissionsExt;
    names("files", &["web.secret", "chmod 600"], |world| {
        std::fs::set_permissions(world.home.join("web.secret"), PermissionsExt::from_mode(0o644))
            .unwrap();
    });
}

#[test]
fn a_change_that_was_not_reloaded() {
    names("daemon", &["entraclawctl reload"], |world| {
        world.ctl("start").ok();
        world.append("[agents.new]\nacts_as = 'user'");
    });
}

#[test]
fn a_damaged_store() {
    names("keyring", &["store.bin is damaged"], |world| world.write("store.bin", "x"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_keyring_that_is_wanted_and_absent() {
    names("keyring", &["out of reach"], |world| world.edit("\"file\"", "\"keyring\""));
}

#[test]
fn an_authority_that_is_not_trusted() {
    names("network", &["ca_file"], |world| world.edit("ca_file", "# ca_file"));
}

#[test]
fn a_proxy_that_hangs_up() {
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = proxy.local_addr().unwrap();
    std::thread::spawn(move || proxy.incoming().for_each(drop));
    names("network", &[&format!("the proxy is http://{address}")], |world| {
        world.prepend(&format!("proxy = 'http://ana:hunter2@{address}'"));
    });
}

#[test]
fn a_captive_portal() {
    names("network", &["captive portal"], |world| world.sandbox.fault(Fault::Html));
}

#[test]
fn an_unknown_tenant() {
    names("network", &["AADSTS90002", "`tenant`"], |world| world.edit(TENANT_DOMAIN, "no.example"));
}

#[test]
fn a_slow_clock() {
    names("clock", &["3h", "behind"], |world| world.sandbox.set_clock_offset(3 * 3600 + 60));
}

#[test]
fn a_secrets_id_in_place_of_its_value() {
    names("credential web", &["Value"], |world| world.write("web.secret", WEB_SECRET_ID));
}

#[test]
fn an_expired_certificate() {
    names("credential blueprint", &["expired"], |world| {
        world.write("blueprint.pem", world.sandbox.blueprint_certificate().reissue(-9, -1).pem());
    });
}

#[test]
fn a_revoked_sign_in() {
    names(&format!("account {ANA}"), &["entraclawctl login"], |world| {
        world.sandbox.revoke_sign_ins(ANA);
    });
}

#[test]
fn an_agent_that_was_disabled_while_its_token_was_cached() {
    names("agent autonomous-2", &["must enable"], |world| {
        world.token("--agent autonomous-2");
        world.sandbox.set_enabled(AGENT_2_ID, false);
    });
}

#[test]
fn without_a_daemon_the_rest_is_still_checked() {
    let world = World::new();
    let ran = Ran::of(world.ctl_command("doctor").env("ENTRACLAW_NO_SPAWN", "1"), b"");
    assert_eq!(ran.code, Some(7));
    says(&ran.stdout, &["FAIL  daemon", "ok    network", "ok    credential web", "skip  agent"]);
}

#[test]
fn behind_a_gateway_it_checks_that_gateways_agents() {
    let world = World::new();
    let ran = Ran::of(world.ctl_command("exec --agent service --").args([CTL, "doctor"]), b"");
    says(&ran.ok(), &["through a gateway", "ok    agent service"]);
}
