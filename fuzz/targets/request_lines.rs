//! Escaping a connection's request lines only ever respells a byte, however the bytes are cut.
//!
//! Input: the size of the pieces, then the bytes.
#![no_main]

use entraclaw_common::request_line::RequestLines;

fn escaped(bytes: &[u8], size: usize) -> Vec<u8> {
    let mut lines = RequestLines::default();
    bytes.chunks(size).flat_map(|piece| lines.escape(piece).unwrap_or(piece.into())).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, bytes)) = input.split_first() else { return };
    let whole = escaped(bytes, usize::MAX);
    assert_eq!(escaped(bytes, usize::from(*size % 16) + 1), whole);
    let mut rest = &whole[..];
    for byte in bytes {
        let respelled = percent_encoding::percent_encode_byte(*byte).as_bytes();
        rest = rest.strip_prefix(&[*byte]).or_else(|| rest.strip_prefix(respelled)).unwrap();
    }
    assert!(rest.is_empty());
    assert_eq!(escaped(&whole, usize::MAX), whole);
});
