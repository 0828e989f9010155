fn main() -> std::process::ExitCode {
    let units = entraclaw_cli::Units {
        systemd_socket: include_str!("../systemd/entraclaw.socket"),
        systemd_service: include_str!("../systemd/entraclaw.service"),
        launchd_agent: include_str!("../launchd/local.entraclaw.plist"),
    };
    entraclaw_cli::main(&units).into()
}
