//! Windows: a cache that DPAPI has sealed for this user.
#![allow(unsafe_code)]

use std::ptr::{null, null_mut};
use std::{io, slice};

use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::wire::accounts::ImportRequest;
use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Cryptography::{
    CRYPT_INTEGER_BLOB, CRYPTPROTECT_UI_FORBIDDEN, CryptUnprotectData,
};
use zeroize::Zeroize;

use super::source::{Bytes, DPAPI, Source};

/// The JSON that is sealed in `file`. No keyring entry goes with it.
pub(super) fn open(
    request: &ImportRequest,
    file: &[u8],
) -> Result<Option<(Bytes, Option<Source>)>> {
    if !file.starts_with(DPAPI) {
        return Ok(None);
    }
    // No file that we read is over 16 MiB, so its length fits.
    let sealed = CRYPT_INTEGER_BLOB { cbData: file.len() as u32, pbData: file.as_ptr().cast_mut() };
    let mut plain = CRYPT_INTEGER_BLOB { cbData: 0, pbData: null_mut() };
    let flags = CRYPTPROTECT_UI_FORBIDDEN;
    // SAFETY: `sealed` describes `file`, which is only read. `plain` is ours to write, and the
    // other pointers are optional.
    let opened = unsafe {
        CryptUnprotectData(&sealed, null_mut(), null(), null(), null(), flags, &mut plain)
    };
    if opened == 0 || plain.pbData.is_null() {
        let why = io::Error::last_os_error();
        let message = format!("Windows cannot unseal {}: {why}", request.path.display());
        return Err(bad_request(
            message,
            "import it on the machine that wrote it, as the same user",
        ));
    }
    // SAFETY: on success `plain` describes a buffer that is now ours alone.
    let buffer = unsafe { slice::from_raw_parts_mut(plain.pbData, plain.cbData as usize) };
    let json = Bytes::new(buffer.to_vec());
    buffer.zeroize();
    // SAFETY: the buffer came from `LocalAlloc`, and is not used again.
    unsafe { LocalFree(plain.pbData.cast()) };
    Ok(Some((json, None)))
}
