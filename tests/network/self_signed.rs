//! A server whose own certificate, marked as a CA, is the `ca_file`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use rcgen::{BasicConstraints, Certificate, CertificateParams, IsCa, KeyPair, date_time_ymd};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::ServerConfig;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::support::*;

/// As `openssl req -x509` makes it.
fn certificate(key: &KeyPair, name: &str, (from, to): (i32, i32)) -> Certificate {
    let mut params = CertificateParams::new([name.into()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.not_before = date_time_ymd(from, 1, 1);
    params.not_after = date_time_ymd(to, 1, 1);
    params.self_signed(key).unwrap()
}

fn serve(certificate: &Certificate, key: &KeyPair) -> String {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    let key = provider.key_provider.load_private_key(key).unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(vec![certificate.der().clone()], key));
    let config = ServerConfig::builder_with_provider(provider.into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(config.with_cert_resolver(Arc::new(identity)));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let connection = rustls::ServerConnection::new(config.clone()).unwrap();
            let mut stream = rustls::StreamOwned::new(connection, socket);
            if BufReader::new(&mut stream).lines().map_while(Result::ok).any(|line| line.is_empty())
            {
                stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nhello").unwrap();
            }
        }
    });
    url
}

/// Calls an API that presents `shown` and signs with `key`, while `ca_file` holds `trusted`.
fn call(shown: &Certificate, key: &KeyPair, trusted: &Certificate) -> Reply {
    let world = World::signed_in();
    world.write("both.pem", format!("{}{}", world.sandbox.ca_pem(), trusted.pem()));
    world.edit("ca_file = ", "ca_file = 'both.pem'\n# ");
    let url = serve(shown, key);
    world.append(&format!("[apis.own]\nurl = '{url}'\nscopes = ['User.Read']"));
    world.ctl("reload").ok();
    world.http("GET", "/v1/apis/own/greeting", "")
}

#[test]
fn it_is_trusted_for_its_names_and_dates_and_from_the_holder_of_its_key() {
    let key = KeyPair::generate().unwrap();
    let other_key = KeyPair::generate().unwrap();
    let here = "127.0.0.1";
    let lasting = (2020, 2120);
    let good = certificate(&key, here, lasting);
    assert_eq!(call(&good, &key, &good).body, "hello");

    for (name, years, why) in [
        ("other.test", lasting, "subjectAltName"),
        (here, (2020, 2021), "expired"),
        (here, (2119, 2120), "not valid yet"),
    ] {
        let unfit = certificate(&key, name, years);
        says(&call(&unfit, &key, &unfit).body, &["unavailable", why]);
    }
    let lookalike = certificate(&other_key, here, lasting);
    says(&call(&lookalike, &other_key, &good).body, &["unavailable", "ca_file"]);
    says(&call(&good, &other_key, &good).body, &["unavailable", "BadSignature"]);
}
