//! Man pages and completions.

use std::fs;

use crate::support::*;

#[test]
fn completions_know_the_flags_of_subcommands() {
    let world = World::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        says(&world.ctl(&format!("completions {shell}")).ok(), &["force-refresh", "uninstall"]);
    }
    says(&world.ctl("completions csh").fails(2), &["bash", "zsh"]);
}

#[test]
fn every_program_and_command_has_a_man_page() {
    let world = World::new();
    let folder = world.scratch.path().join("man");
    Ran::of(world.ctl_command("manual").arg(&folder), b"").ok();
    let page = |name: &str| fs::read_to_string(folder.join(name)).unwrap().replace(r"\-", "-");
    says(&page("entraclawctl.1"), &["entraclawctl-token(1)", "EXIT STATUS"]);
    says(&page("entraclawctl-token.1"), &["--force-refresh", ".SH EXAMPLES"]);
    says(&page("entraclawctl-service-install.1"), &["--print"]);
    says(&page("entraclawd.1"), &[".SH NAME\nentraclawd - ", "ENTRACLAW_HOME"]);
    says(&page("entraclaw-sandbox.1"), &[".SH COMMANDS", "serve"]);
    assert!(!folder.join("entraclawctl-manual.1").exists());
}
