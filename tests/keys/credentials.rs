//! Apps' credentials. The forms that openssl writes are in `make interop`.

use entraclaw_sandbox::Certificate;

use crate::support::*;

const SECRET_FILE: &str = "secret_file = \"web.secret\"";

fn fresh(world: &World, agent: &str) -> Ran {
    world.ctl("reload").ok();
    world.ctl(&format!("token --json --force-refresh --agent {agent}"))
}

#[test]
fn a_secret_works_however_it_was_saved() {
    let world = World::new();
    let utf16 =
        format!("\u{feff}{WEB_SECRET}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [
        WEB_SECRET.into(),
        format!("{WEB_SECRET}\n").into_bytes(),
        format!("\u{feff}{WEB_SECRET} \r\n").into(),
        utf16,
    ] {
        world.write("web.secret", saved);
        assert_eq!(fresh(&world, "service").json()["cached"], false);
    }
    world.write("web.secret", WEB_SECRET_ID);
    says(&fresh(&world, "service").error("misconfigured")["hint"], &["this is the secret's ID"]);
    world.write("web.secret", "\n");
    says(
        &fresh(&world, "service").error("misconfigured")["message"],
        &["app `web`", "web.secret is empty"],
    );
}

#[test]
fn a_certificate_signs_a_new_assertion_each_time_and_its_faults_are_named() {
    let world = World::new();
    world.edit(SECRET_FILE, "certificate_file = 'web.pem'");
    (0..2).for_each(|_| drop(fresh(&world, "service").ok()));
    let requests = world.sandbox.token_requests();
    assert_ne!(requests[0].form["client_assertion"], requests[1].form["client_assertion"]);

    let web = world.sandbox.web_certificate();
    for (pem, fault) in [
        (
            format!("{}{}", web.certificate_pem, Certificate::new("other").key_pem),
            "the key does not match",
        ),
        (web.reissue(-60, -1).pem(), "certificate expired on"),
        (web.certificate_pem.clone(), "no private key"),
    ] {
        world.write("web.pem", pem);
        says(&fresh(&world, "service").error("misconfigured")["message"], &[fault]);
    }
    assert_eq!(world.requests(), 2);
}

#[test]
fn status_warns_thirty_days_before_a_certificate_expires() {
    let world = World::new();
    world.ctl("start").ok();
    for (days, warnings) in [(40, 0), (20, 1)] {
        world.write("blueprint.pem", world.sandbox.blueprint_certificate().reissue(-1, days).pem());
        assert_eq!(world.status()["warnings"].as_array().unwrap().len(), warnings);
    }
    says(&world.ctl("status").ok(), &["the certificate of app `blueprint` expires in"]);
}

#[test]
fn a_federated_token_file_is_read_for_each_request() {
    let world = World::new();
    world.edit(SECRET_FILE, "assertion_file = 'web.jwt'");
    for n in 0..2 {
        let current = world.sandbox.mint_federated(600 + n);
        world.write("web.jwt", format!("{current}\n"));
        world.token("--agent service --force-refresh");
        assert_eq!(world.sandbox.token_requests()[n as usize].form["client_assertion"], current);
    }
}

#[test]
fn the_hosts_managed_identity_stands_for_an_app_in_both_styles() {
    let world = World::new();
    let endpoint =
        format!("managed_identity_endpoint = '{}'", world.sandbox.managed_identity_url());
    world.edit(SECRET_FILE, &format!("managed_identity = '{MANAGED_IDENTITY_ID}'\n{endpoint}"));
    assert_eq!(world.claims("--agent service")["appid"], WEB_ID);
    world.ctl("stop").ok();

    world.edit(&endpoint, "");
    let mut command = world.ctl_command("token --agent service");
    command
        .env("IDENTITY_ENDPOINT", world.sandbox.managed_identity_url())
        .env("IDENTITY_HEADER", IDENTITY_HEADER);
    Ran::of(&mut command, b"").ok();
    assert_eq!(world.sandbox.counters().managed_identity, 2);
}

#[test]
fn a_saved_credential_lasts_until_it_is_removed() {
    let world = World::new();
    says(&world.ctl_with("credential set web", WEB_SECRET).fails(2), &["would go unused"]);
    world.edit(SECRET_FILE, "");
    world.edit("certificate_file = \"blueprint.pem\"", "");
    world.ctl_with("credential set web", format!("{WEB_SECRET}\n")).ok();
    Ran::of(
        world
            .ctl_command("credential set blueprint --certificate")
            .arg(world.home.join("blueprint.pem")),
        b"",
    )
    .ok();
    world.ctl("logout --all").ok();
    world.crash();
    ["service", "autonomous"]
        .iter()
        .for_each(|agent| drop(world.token(&format!("--agent {agent}"))));

    world.ctl("stop").ok();
    let whole = std::fs::read(world.home.join("store.bin")).unwrap();
    world.write("store.bin", &whole[..whole.len() / 2]);
    assert_eq!(
        world.error("token --agent service", "login_required")["hint"],
        "entraclawctl credential set web"
    );
    world.write("store.bin", whole);

    world.ctl("credential remove blueprint").ok();
    assert_eq!(
        world.error("token --agent autonomous", "misconfigured")["hint"],
        "entraclawctl credential set blueprint"
    );
    world.edit(WEB_ID, BLUEPRINT_ID);
    says(&fresh(&world, "service").error("misconfigured")["message"], &["has no credential"]);
}
