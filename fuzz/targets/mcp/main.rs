//! MCP's messages, in each place that reads them.
//!
//! Input: a line with `Mcp-Method` and `Mcp-Name`, each of which may be left out, then a body.
#![no_main]

mod bridge;
mod requests;
mod tool_lists;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(end) = bytes.iter().position(|byte| *byte == b'\n') else { return };
    let headers = &bytes[..end];
    let body = &bytes[end + 1..];
    requests::check(headers, body);
    tool_lists::check(body);
    bridge::check(body);
});
