fn main() -> std::process::ExitCode {
    entraclaw_daemon::main()
}
