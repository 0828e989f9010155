//! The secrets that went with a call, and masking them where its reply repeats them. No I/O.

use entraclaw_common::secret::Secret;
use memchr::memmem;

/// A secret is looked for in pieces of this length, since a server may quote only some of it.
const PIECE: usize = 16;
/// Ordinary text could match a shorter secret.
const SHORTEST: usize = 8;

#[derive(Default)]
pub(super) struct Secrets {
    /// Tokens, or a key.
    pub(super) credentials: Vec<Secret>,
    pub(super) cookies: Vec<Secret>,
}

impl Secrets {
    pub(super) fn masked(&self, mut text: Vec<u8>, with_cookies: bool) -> Vec<u8> {
        let secrets = self.credentials.iter().chain(self.cookies.iter().filter(|_| with_cookies));
        let sought = secrets.flat_map(|secret| pieces(secret.expose()));
        let mut is_secret = Vec::new();
        for piece in sought.filter(|piece| (SHORTEST..=text.len()).contains(&piece.len())) {
            for at in memmem::find_iter(&text, piece) {
                is_secret.resize(text.len(), false);
                is_secret[at..][..piece.len()].fill(true);
            }
        }
        text.iter_mut().zip(is_secret).filter(|(_, is)| *is).for_each(|(byte, _)| *byte = b'*');
        text
    }
}

/// The whole, and pieces of each run of letters and digits, which no escaping for URLs, JSON or HTML
/// changes. Of a JWT only the signature is secret, and another JWT may share the rest.
fn pieces(secret: &str) -> impl Iterator<Item = &[u8]> {
    let signature = secret.rsplit_once('.').filter(|_| secret.starts_with("eyJ"));
    let hidden = signature.map_or(secret, |(_, signature)| signature).as_bytes();
    let runs = hidden.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_".contains(byte));
    let pieces =
        runs.flat_map(|run| run.chunks_exact(PIECE).chain(run.rchunks_exact(PIECE).take(1)));
    pieces.chain([secret.as_bytes()])
}
