//! The certificate that the APIs' hosts get for one run, and what the command must trust for it.

use std::collections::BTreeSet;
use std::error::Error;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::secret::random_guid;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, CidrSubnet, DnType,
    ExtendedKeyUsagePurpose, GeneralSubtree, IsCa, KeyPair, KeyUsagePurpose, NameConstraints,
};
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;

const DAY: u64 = 24 * 3600;
/// A CA that is permitted no name of a kind may sign every name of that kind.
const NO_NAME: &str = "entraclaw.invalid";

pub(super) struct Certificates {
    pub(super) server: ServerConfig,
    /// As PEM.
    pub(super) authority: String,
}

/// The CA signs this once, and its key is then dropped.
pub(super) fn issue(hosts: &BTreeSet<String>, now: u64) -> Result<Certificates, Box<dyn Error>> {
    let mut authority = params("entraclaw, for one run", Vec::new(), now)?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    authority.name_constraints = Some(constraints(hosts));
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;

    let mut server = params("an API behind entraclaw", hosts.iter().cloned().collect(), now)?;
    // Python verifies strictly, and wants each of these.
    server.is_ca = IsCa::ExplicitNoCa;
    server.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate()?;
    let chain = vec![server.signed_by(&key, &authority)?.into()];

    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    server.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
    Ok(Certificates { server, authority: authority.pem() })
}

fn params(name: &str, hosts: Vec<String>, now: u64) -> Result<CertificateParams, rcgen::Error> {
    let at = |time| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(time);
    let mut params = CertificateParams::new(hosts)?;
    // Clients find an issuer by its name, and a run inside another trusts both.
    params.distinguished_name.push(DnType::CommonName, format!("{name} {}", &random_guid()[..8]));
    params.not_before = at(now.saturating_sub(DAY));
    params.not_after = at(now + 365 * DAY);
    Ok(params)
}

fn constraints(hosts: &BTreeSet<String>) -> NameConstraints {
    let subnet =
        |address, bits| GeneralSubtree::IpAddress(CidrSubnet::from_addr_prefix(address, bits));
    let subtree = |host: &str| match host.parse::<IpAddr>() {
        Ok(address) => subnet(address, if address.is_ipv4() { 32 } else { 128 }),
        Err(_) => GeneralSubtree::DnsName(host.into()),
    };
    let hosts = hosts.iter().map(String::as_str).chain([NO_NAME, "0.0.0.0"]);
    NameConstraints {
        permitted_subtrees: hosts.map(subtree).collect(),
        excluded_subtrees: Vec::new(),
    }
}

/// The roots that programs trust here, as PEM. A variable that names a bundle replaces them.
pub(super) fn system_roots() -> String {
    let roots = rustls_native_certs::load_native_certs().certs;
    roots.iter().map(|der| pem::encode(&pem::Pem::new("CERTIFICATE", der.to_vec()))).collect()
}
