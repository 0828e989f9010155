fn main() -> std::process::ExitCode {
    entraclaw_sandbox::main()
}
