//! Where msal-extensions keeps a cache, and how it names the place.

#[cfg(unix)]
use entraclaw_common::text;
#[cfg(unix)]
use entraclaw_common::wire::accounts::ImportRequest;
use zeroize::Zeroizing;

/// How every DPAPI blob begins: its version, and the start of its provider's GUID.
pub(super) const DPAPI: &[u8] = &[1, 0, 0, 0, 0xd0, 0x8c, 0x9d, 0xdf];

pub(super) type Bytes = Zeroizing<Vec<u8>>;

/// Where a cache was found, in words, and the command that removes it.
pub(crate) struct Source {
    pub(crate) place: String,
    pub(crate) remove: String,
}

/// What msal-extensions calls the keyring entry of this file, unless it is given a name.
#[cfg(unix)]
pub(super) fn default_names(request: &ImportRequest) -> [String; 2] {
    use aws_lc_rs::digest::{SHA256, digest};

    [&*request.spelled, &request.path.to_string_lossy()]
        .map(|path| text::hex(digest(&SHA256, path.as_bytes()).as_ref()))
}

/// Whether this is the file of the Python entraclaw, which names its entry itself.
#[cfg(unix)]
pub(super) fn is_entraclaws(request: &ImportRequest) -> bool {
    request.path.ends_with("token_cache.bin")
}
