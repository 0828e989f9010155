fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is = |name, value: &str| std::env::var(name).is_ok_and(|found| found == value);
    if is("CARGO_CFG_TARGET_OS", "linux") && is("CARGO_CFG_TARGET_ENV", "gnu") {
        // With the unwinder linked in, no start has to load libgcc_s: a tenth of `entraclawctl token`.
        println!("cargo::rustc-link-lib=static:-bundle=gcc_eh");
    }
}
