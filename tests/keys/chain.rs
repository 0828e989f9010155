//! `send_certificate_chain`. `make interop` has PFX, and compares the header with MSAL's.

use entraclaw_common::jwt::to_base64;
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

use super::header;
use crate::support::*;

const SECRET_FILE: &str = "secret_file = \"web.secret\"";

/// A PEM file in no order and with a stranger in it, and the `x5c` that it should give.
fn bundle(world: &World) -> Value {
    let params = |name: &str| {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.use_authority_key_identifier_extension = true;
        params.is_ca =
            if name == "app" { IsCa::NoCa } else { IsCa::Ca(BasicConstraints::Unconstrained) };
        params
    };
    let key = &world.sandbox.web_certificate().key_pem;
    let ca_key = KeyPair::generate().unwrap();
    let issuer = |name| Issuer::new(params(name), &ca_key);
    let root = params("root").self_signed(&ca_key).unwrap();
    // The same name as the app's issuer, with another key and a later end.
    let mut stranger = params("middle");
    stranger.not_after += std::time::Duration::from_secs(86_400);
    let stranger = stranger.signed_by(&KeyPair::generate().unwrap(), &issuer("root")).unwrap();
    let middle = params("middle").signed_by(&ca_key, &issuer("root")).unwrap();
    let app = params("app").signed_by(&KeyPair::from_pem(key).unwrap(), &issuer("middle")).unwrap();
    world.sandbox.add_certificate(WEB_ID, &app.pem());
    world.write(
        "chain.pem",
        [root.pem(), app.pem(), stranger.pem(), key.clone(), middle.pem()].concat(),
    );
    [app, middle, root].map(|one| to_base64(one.der())).into()
}

fn sent(world: &World) -> Value {
    world.ctl("stop").ok();
    world.token("--agent service");
    header(&world.sandbox.token_requests().pop().unwrap().form["client_assertion"])["x5c"].clone()
}

#[test]
fn it_is_sent_in_order_from_a_file_and_only_when_asked_for() {
    let world = World::new();
    let chain = bundle(&world);
    world.edit(SECRET_FILE, "certificate_file = 'chain.pem'\nsend_certificate_chain = false");
    assert_eq!(sent(&world), Value::Null);
    world.edit("chain = false", "chain = true");
    assert_eq!(sent(&world), chain);
}

#[test]
fn the_store_keeps_it_and_a_saved_secret_has_none() {
    let world = World::new();
    let chain = bundle(&world);
    world.edit(SECRET_FILE, "send_certificate_chain = true");
    world.ctl_with("credential set web", WEB_SECRET).ok();
    says(&world.error("token --agent service", "misconfigured"), &["send_certificate_chain"]);
    let mut set = world.ctl_command("credential set web --certificate");
    Ran::of(set.arg(world.home.join("chain.pem")), b"").ok();
    assert_eq!(sent(&world), chain);
}

#[cfg(unix)]
#[test]
#[ignore = "needs openssl"]
fn a_signers_certificate_is_told_from_a_root_that_lasts_longer() {
    let world = World::new();
    let mut root = CertificateParams::default();
    root.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let root = root.self_signed(&KeyPair::generate().unwrap()).unwrap();
    let own = world.sandbox.web_certificate();
    world.write("both.crt", root.pem() + &own.certificate_pem);
    let signer = "['openssl', 'dgst', '-sha256', '-sign', 'web.pem']";
    world.edit(
        SECRET_FILE,
        &format!(
            "certificate_file = 'both.crt'\nsign_command = {signer}\nsend_certificate_chain = true"
        ),
    );
    assert_eq!(sent(&world), json!([to_base64(&own.der)]));
}
