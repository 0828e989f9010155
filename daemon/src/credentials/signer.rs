//! A key that stays outside, behind `sign_command`.

use std::time::Duration;

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use entraclaw_common::errors::ErrorKind;
use entraclaw_common::text::count;

use crate::net::{Cause, Failure};
use crate::subprocess::{self, Command, Failed};

/// Within the time that any credential has.
const TIME_LIMIT: Duration = Duration::from_secs(7);

const FAILED: &str =
    "check the device and its PIN, and try the command by hand in entraclaw's home";
const NOT_RS256: &str = "it must write the raw RS256 signature of its stdin (SHA-256, PKCS#1 v1.5), and nothing else, with the key of `certificate_file`";

pub(crate) struct Signer {
    pub(super) command: Command,
    /// The certificate's, as PKCS#1.
    pub(super) public_key: Vec<u8>,
    /// Whether the certificate's file holds a private key all the same.
    pub(crate) has_stray_key: bool,
}

impl Signer {
    /// Blocks. What is wrong never goes to Entra, which would only say that it is.
    pub(super) fn sign(&self, app: &str, message: &[u8]) -> Result<Vec<u8>, Failure> {
        let failure = |failed: Failed, hint| {
            let (kind, cause) = match failed.timed_out {
                true => (ErrorKind::Unavailable, Cause::Transient),
                false => (ErrorKind::Misconfigured, Cause::Local),
            };
            let mut error = failed.into_error(kind, hint);
            error.message = format!("app `{app}`: {}", error.message);
            Failure::new(error, cause)
        };
        let printed = subprocess::run(&self.command, message, TIME_LIMIT);
        let printed = printed.map_err(|failed| failure(failed, FAILED))?;
        let key = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, &self.public_key);
        if key.verify(message, &printed.stdout).is_ok() {
            return Ok(printed.stdout.to_vec());
        }
        let length = count(printed.stdout.len() as u64, "byte");
        let what = format!("printed {length}, and that is no signature by the certificate's key");
        Err(failure(printed.failure(&what), NOT_RS256))
    }
}
