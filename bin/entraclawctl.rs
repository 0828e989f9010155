fn main() -> std::process::ExitCode {
    entraclaw_cli::main().into()
}
