//! Linker settings that make the programs start sooner and keep less in memory, under glibc.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is = |name, value: &str| env::var(name).is_ok_and(|found| found == value);
    if !is("CARGO_CFG_TARGET_OS", "linux") || !is("CARGO_CFG_TARGET_ENV", "gnu") {
        return;
    }
    // With the unwinder linked in, no start has to load libgcc_s: a tenth of `entraclawctl token`.
    println!("cargo::rustc-link-lib=static:-bundle=gcc_eh");
    // Unpacked, the daemon's relocations are 270 KB that it reads once. This needs glibc 2.36.
    let packed = "-Wl,-z,pack-relative-relocs";
    if env::var("HOST").is_ok_and(|host| is("TARGET", &host)) && works(packed) == Some(true) {
        println!("cargo::rustc-link-arg-bin=entraclawd={packed}");
    }
}

/// Whether a program links with `argument`, and then runs.
fn works(argument: &str) -> Option<bool> {
    let program = PathBuf::from(env::var_os("OUT_DIR")?).join("probe");
    let source = program.with_extension("rs");
    fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS").ok()?.split_terminator('\x1f'));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.arg(format!("-Clink-arg={argument}")).arg(source).arg("-o").arg(&program);
    Some(rustc.status().ok()?.success() && Command::new(program).status().ok()?.success())
}
