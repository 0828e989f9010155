//! An app's certificate, its issuers and its key, and the assertions that they make.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{KeyPair, RSA_PSS_SHA256, RsaKeyPair};
use entraclaw_common::errors::{Error, Result, internal, misconfigured};
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::{jwt, time};
use serde_json::json;
use url::Url;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::ParsedExtension;
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

use super::bundle::{Bundle, Der};
use super::signer::Signer;
use crate::config::App;
use crate::net::Failure;
use crate::store::Material;
use crate::subprocess::Command;

pub(crate) struct Certificate {
    der: Vec<u8>,
    /// Those of its issuers that came with it, the nearest first.
    chain: Vec<Vec<u8>>,
    key: Key,
    pub(crate) expires_at: u64,
}

enum Key {
    /// PKCS#1.
    Here(Der),
    Outside(Signer),
}

type Parsed<'a> = (&'a Vec<u8>, X509Certificate<'a>);

impl Certificate {
    /// Reads PEM, DER or PFX. The key is in `file` or in `key_file`, which may be empty.
    pub(crate) fn parse(file: &[u8], key_file: &[u8], password: &Secret) -> Result<Self> {
        Self::with_own_key(Bundle::read(&[file, key_file], password.expose())?)
    }

    pub(crate) fn from_saved(certificate: &str, chain: &[String], key: &Secret) -> Result<Self> {
        let keys = jwt::from_base64(key.expose()).map(Der::new).into_iter().collect();
        let all = [certificate].into_iter().chain(chain.iter().map(String::as_str));
        let certificates = all.filter_map(jwt::from_base64).collect();
        Self::with_own_key(Bundle { certificates, keys })
    }

    /// With no key to go by, the app's certificate is the one that has issued no other.
    pub(crate) fn with_signer(file: &[u8], password: &Secret, command: &Command) -> Result<Self> {
        let bundle = Bundle::read(&[file], password.expose())?;
        let all = parse_all(&bundle.certificates);
        let is_issuer = |one: &&Parsed| {
            all.iter().any(|other| has_issued(one, other) && other.1.subject() != one.1.subject())
        };
        let leaves = all.iter().filter(|one| !is_issuer(one));
        let own = leaves.max_by_key(|one| (!one.1.is_ca(), expiry(one))).ok_or_else(|| {
            misconfigured("there is no certificate", "put the signer's in it, as PEM or DER")
        })?;
        let public = own.1.public_key();
        if !matches!(public.parsed(), Ok(PublicKey::RSA(key)) if key.key_size() >= 2048) {
            return Err(not_rsa());
        }
        let signer = Signer {
            command: command.clone(),
            public_key: public.subject_public_key.data.to_vec(),
            has_stray_key: !bundle.keys.is_empty(),
        };
        Ok(Self::new(own, &all, Key::Outside(signer)))
    }

    /// The key with its own certificate, wherever in a chain that stands.
    fn with_own_key(Bundle { certificates, keys }: Bundle) -> Result<Self> {
        let hint = "put the certificate and its key in one PEM or PFX file, or name the key in `key_file`, or its signer in `sign_command`";
        let key = keys.into_iter().next();
        let key = key.ok_or_else(|| misconfigured("there is no private key", hint))?;
        if certificates.is_empty() {
            return Err(misconfigured("there is a key and no certificate", hint));
        }
        let pair = RsaKeyPair::from_der(&key).map_err(|_| not_rsa())?;
        let all = parse_all(&certificates);
        let matches = |one: &&Parsed| {
            *one.1.public_key().subject_public_key.data == *pair.public_key().as_ref()
        };
        let Some(own) = all.iter().filter(matches).max_by_key(|one| (expiry(one), one.0)) else {
            let hint = "use the key that the certificate was made with";
            return Err(misconfigured("the key does not match the certificate", hint));
        };
        Ok(Self::new(own, &all, Key::Here(key)))
    }

    fn new(own: &Parsed, all: &[Parsed], key: Key) -> Self {
        let mut chain = Vec::new();
        let mut last = own;
        while last.1.issuer() != last.1.subject() {
            let is_new = |one: &&Parsed| one.0 != own.0 && !chain.contains(one.0);
            let issuers = all.iter().filter(is_new).filter(|one| has_issued(one, last));
            let Some(issuer) = issuers.max_by_key(|one| expiry(one)) else { break };
            chain.push(issuer.0.clone());
            last = issuer;
        }
        Self { der: own.0.clone(), chain, key, expires_at: expiry(own) }
    }

    pub(crate) fn to_saved(&self) -> Result<Material> {
        let Key::Here(key) = &self.key else { return Err(internal("the key is not ours to save")) };
        Ok(Material::Certificate {
            certificate: self.to_base64(),
            chain: self.chain.iter().map(jwt::to_base64).collect(),
            key: jwt::to_base64(key).into(),
        })
    }

    pub(crate) fn to_base64(&self) -> String {
        jwt::to_base64(&self.der)
    }

    pub(crate) fn signer(&self) -> Option<&Signer> {
        match &self.key {
            Key::Here(_) => None,
            Key::Outside(signer) => Some(signer),
        }
    }

    pub(crate) fn check_expiry(&self, now: u64) -> Result<()> {
        if now < self.expires_at {
            return Ok(());
        }
        let message =
            format!("the app's certificate expired on {}", time::rfc3339(self.expires_at));
        Err(misconfigured(message, "make a new certificate, and upload it to the app"))
    }

    /// A client assertion, good once and for ten minutes from `now`, which is Entra's time. Blocks.
    pub(crate) fn assertion(&self, app: &App, endpoint: &Url, now: u64) -> Result<Secret, Failure> {
        self.check_expiry(now)?;
        let mut header = json!({
            // Many TPMs sign PSS with a salt that PS256 forbids.
            "typ": "JWT", "alg": if self.signer().is_some() { "RS256" } else { "PS256" },
            "x5t#S256": jwt::to_base64url(digest(&SHA256, &self.der)),
        });
        if app.send_certificate_chain {
            header["x5c"] =
                [&self.der].into_iter().chain(&self.chain).map(jwt::to_base64).collect();
        }
        // Dated a little early, since `now` is good only to the second.
        let from = now.saturating_sub(5);
        let id = &app.client_id;
        let claims = json!({
            "aud": endpoint.as_str(), "iss": id, "sub": id, "jti": random_guid(),
            "iat": from, "nbf": from, "exp": from + 600,
        });
        let signed = [header, claims].map(|part| jwt::to_base64url(part.to_string())).join(".");
        let signature = match &self.key {
            Key::Here(key) => sign(key, signed.as_bytes())?,
            Key::Outside(signer) => signer.sign(&app.name, signed.as_bytes())?,
        };
        Ok(format!("{signed}.{}", jwt::to_base64url(signature)).into())
    }
}

fn sign(key: &[u8], message: &[u8]) -> Result<Vec<u8>> {
    let pair = RsaKeyPair::from_der(key).map_err(|_| not_rsa())?;
    let mut signature = vec![0; pair.public_modulus_len()];
    let signed = pair.sign(&RSA_PSS_SHA256, &SystemRandom::new(), message, &mut signature);
    signed.map(|()| signature).map_err(|_| internal("cannot sign an assertion"))
}

fn parse_all(certificates: &[Vec<u8>]) -> Vec<Parsed<'_>> {
    certificates.iter().filter_map(|der| Some((der, parse_x509_certificate(der).ok()?.1))).collect()
}

/// By name, and by key ID where a CA has had several keys. Whether it is true is for Entra to judge.
fn has_issued(issuer: &Parsed, issued: &Parsed) -> bool {
    let own = issuer.1.iter_extensions().find_map(|it| match it.parsed_extension() {
        ParsedExtension::SubjectKeyIdentifier(id) => Some(id.0),
        _ => None,
    });
    let wanted = issued.1.iter_extensions().find_map(|it| match it.parsed_extension() {
        ParsedExtension::AuthorityKeyIdentifier(id) => Some(id.key_identifier.as_ref()?.0),
        _ => None,
    });
    own.zip(wanted).is_none_or(|(own, wanted)| own == wanted)
        && issuer.1.subject().to_string() == issued.1.issuer().to_string()
}

fn expiry(certificate: &Parsed) -> u64 {
    certificate.1.validity().not_after.timestamp().max(0) as u64
}

fn not_rsa() -> Error {
    misconfigured(
        "the key is not an RSA key of 2,048 bits or more",
        "Entra takes no other: make one that is",
    )
}
