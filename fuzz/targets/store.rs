//! The store is laid out as docs/store.md says, keeps all that it is given, and notices any change.
//!
//! Input: a store's file, and also the contents to seal in one, since a fuzzer cannot forge a tag.
#![no_main]

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use entraclaw_common::jwt;
use entraclaw_daemon::parsers::{Contents, Fault, Header, Key, KeyLocation, sealed_len};

const KEY: [u8; 32] = [7; 32];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let key = Key::parse(&jwt::to_base64url(KEY).into()).unwrap();
    reads_the_header(bytes);
    assert!(key.open(bytes).is_err());

    let file = seal(bytes);
    let Ok(contents) = key.open(&file) else {
        return assert!(serde_json::from_slice::<Contents>(bytes).is_err());
    };
    let mut saved = key.seal(&Header::read(&file).unwrap(), &contents).unwrap();
    assert_eq!((&saved[..28], saved.len() as u64), (&file[..28], sealed_len(&contents)));
    assert_eq!(key.open(&saved).unwrap(), contents);

    let at = bytes.iter().map(|byte| usize::from(*byte)).sum::<usize>() % saved.len();
    assert!(key.open(&saved[..at]).is_err());
    saved[at] ^= 1 << (bytes.len() % 8);
    assert!(key.open(&saved).is_err());
});

/// A damaged store is set aside and a newer one is left alone, so the two must not be confused.
fn reads_the_header(file: &[u8]) {
    let read = Header::read(file).map(|header| header.location);
    match file.strip_prefix(b"entraclaw").unwrap_or_default() {
        [0, 1, 1, id @ ..] if id.len() >= 16 => assert_eq!(read, Ok(KeyLocation::Keyring)),
        [0, 1, 2, id @ ..] if id.len() >= 16 => assert_eq!(read, Ok(KeyLocation::File)),
        [0, 2, 3, id @ ..] if id.len() >= 16 => assert_eq!(read, Ok(KeyLocation::Command)),
        [] | [_] | [0, 0 | 1, ..] | [0, 2, 3, ..] => {
            assert!(matches!(read, Err(Fault::Damaged(_))))
        }
        [high, low, ..] => assert_eq!(read, Err(Fault::Newer(u16::from_be_bytes([*high, *low])))),
    }
}

fn seal(contents: &[u8]) -> Vec<u8> {
    let header = b"entraclaw\x00\x01\x020123456789abcdef";
    let nonce = [1; 12];
    let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &KEY).unwrap());
    let mut body = contents.to_vec();
    key.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(header), &mut body)
        .unwrap();
    [&header[..], &nonce, &body].concat()
}
