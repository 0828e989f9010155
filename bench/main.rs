//! `make bench`: the release build beside its baselines, in turns, so that both meet the same noise.
//!
//! `BENCH_PYTHON` names a Python that has MSAL and our client, `BENCH_MITMDUMP` mitmproxy, and
//! `BENCH_SRT` sandbox-runtime. docs/performance.md has the method.
#![allow(clippy::unwrap_used)]

#[cfg(target_os = "linux")]
mod calls;
#[cfg(target_os = "linux")]
mod graph_tools;
#[cfg(target_os = "linux")]
mod load;
#[cfg(target_os = "linux")]
mod mail;
#[cfg(target_os = "linux")]
mod misses;
#[cfg(target_os = "linux")]
mod network;
#[cfg(target_os = "linux")]
#[allow(dead_code, reason = "no connection dies here")]
#[path = "../tests/support/relay.rs"]
mod relay;
#[cfg(target_os = "linux")]
mod rig;
#[cfg(target_os = "linux")]
mod table;
#[cfg(target_os = "linux")]
mod trail;
#[cfg(target_os = "linux")]
mod works;

fn main() {
    #[cfg(target_os = "linux")]
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [role, socket, body] if role == "bare" => load::bare_server(socket, body),
        [role, place, work] if role == "inside" => network::inside(place, work),
        // Cargo adds `--bench` after the caller's arguments.
        [group, _] => works::only(group),
        _ => works::run(),
    }
    #[cfg(not(target_os = "linux"))]
    panic!("the benchmark reads /proc, so it runs on Linux only");
}
