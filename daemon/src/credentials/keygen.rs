//! Makes the keys and certificates that `provision` gives to a blueprint.

use std::time::Duration;

use entraclaw_common::errors::{Result, internal};
use entraclaw_common::jwt;
use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PKCS_RSA_SHA256};
use x509_parser::parse_x509_certificate;
use zeroize::Zeroizing;

use super::certificate::Certificate;
use crate::store::Material;

const DAY: u64 = 86_400;

/// `now` is Entra's time. Blocks.
pub(crate) fn generate(name: &str, now: u64, days: u32) -> Result<Material> {
    let failed = |error: rcgen::Error| internal(format!("cannot make a certificate: {error}"));
    let at = |epoch| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(epoch);
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    // A tenant's cap is on the whole span, so the early start comes out of it.
    let start = now.saturating_sub(600);
    params.not_before = at(start);
    params.not_after = at(start + u64::from(days) * DAY);
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256).map_err(failed)?;
    let certificate = params.self_signed(&key).map_err(failed)?;
    let key = Zeroizing::new(key.serialize_der());
    Certificate::parse(certificate.der(), &key, &"".into())?.to_saved()
}

/// The whole days for which a saved certificate was made.
pub(crate) fn lifetime_days(certificate: &str) -> Option<u32> {
    let der = jwt::from_base64(certificate)?;
    let (_, parsed) = parse_x509_certificate(&der).ok()?;
    let seconds =
        parsed.validity().not_after.timestamp() - parsed.validity().not_before.timestamp();
    (u64::try_from(seconds).ok()? / DAY).try_into().ok()
}
