//! Which browser is started, and how it comes back.

use std::net::TcpListener;

use entraclaw_sandbox::{Command, Platform};

use crate::support::*;

fn register(world: &World, client: &str, uri: &str) {
    let client = client.into();
    let platform = Platform::Desktop;
    let uri = uri.into();
    world.sandbox.control(Command::SetRedirect { client, platform, uri }).unwrap();
}

/// Signs in, and returns the redirect URI that Entra was given.
fn sign_in(world: &World, args: &str) -> String {
    let mut login = Running::start(&mut world.ctl_command(&format!("login --browser {args}")));
    let callback = world.sandbox.authorize(&login.wait_for("/authorize")).unwrap();
    says(&callback.deliver().unwrap().body, &["Signed in"]);
    assert_eq!(login.finish().0, Some(0));
    callback.redirect_uri
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[test]
fn redirect_uri_is_sent_as_typed_and_listened_at() {
    for form in ["http://localhost:PORT/Callback", "http://127.0.0.1:PORT"] {
        let world = World::new();
        let uri = form.replace("PORT", &free_port().to_string());
        register(&world, CLIENT_ID, &uri);
        world.prepend(&format!("redirect_uri = '{uri}'"));
        assert_eq!(sign_in(&world, ""), uri);
        let port = free_port().to_string();
        assert_eq!(sign_in(&world, &format!("--port {port}")), form.replace("PORT", &port));
    }
}

#[test]
fn each_client_has_a_redirect_uri_of_its_own_and_a_port_is_found_for_it() {
    let world = World::new();
    world.prepend("redirect_uri = 'http://localhost/shared'");
    world.append(&format!("[agents.triage]\nacts_as = 'user'\nclient_id = '{MAIL_CLIENT_ID}'"));
    sign_in(&world, "--agent triage");
    register(&world, MAIL_CLIENT_ID, "http://localhost/own");
    world.append("redirect_uri = 'http://localhost/own'");
    world.ctl("reload").ok();
    assert!(sign_in(&world, "--agent triage").ends_with("/own"));
}

#[test]
fn a_redirect_uri_that_cannot_be_listened_at_is_refused_by_name() {
    let world = World::new();
    let config = world.read("config.toml");
    for uri in [
        "https://localhost",
        "http://contoso.example/callback",
        "http://localhost.contoso.example",
        "http://localhost:0",
        "http://localhost/#fragment",
        "http://ana@localhost",
        "localhost:8400",
    ] {
        world.write("config.toml", format!("redirect_uri = '{uri}'\n{config}"));
        says(&world.ctl("login --browser").fails(5), &["redirect_uri", "loopback"]);
    }
    let agent = "[agents.triage]\nacts_as = 'user'\nredirect_uri = 'http://localhost'";
    world.write("config.toml", format!("{config}\n{agent}"));
    says(&world.ctl("login --browser").fails(5), &["redirect_uri", "`client_id`"]);
}

#[cfg(unix)]
mod browsers {
    use std::fs;
    use std::os::unix::fs::symlink;
    use std::path::PathBuf;

    use super::*;

    /// A program in the scratch folder that writes its arguments to `opened`, one on each line.
    fn stand_in(world: &World, name: &str) -> PathBuf {
        let path = world.scratch.path().join(name);
        symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/browser"), &path).unwrap();
        path
    }

    /// Runs `login` where only stand-ins can be found, pastes the redirect, and returns the
    /// browser's arguments with `URL` for the address.
    fn opened(world: &World, variable: &str, value: &str) -> String {
        let mut command = world.ctl_command("login");
        let record = world.scratch.path().join("opened");
        command.env_remove("SSH_CONNECTION").env("PATH", world.scratch.path()).env(variable, value);
        let mut login = Running::start(&mut command);
        let url = login.wait_for("/authorize");
        let read = || fs::read_to_string(&record).unwrap_or_default();
        until("a browser is started", || read().contains(&url));
        let arguments = read().replace(&url, "URL");
        fs::remove_file(&record).unwrap();
        login.type_line(&world.sandbox.authorize(&url).unwrap().address());
        assert_eq!(login.finish().0, Some(0));
        arguments
    }

    #[test]
    fn browser_is_a_list_of_commands_and_pasting_still_works() {
        let world = World::new();
        stand_in(&world, "fox");
        let spaced = stand_in(&world, "web browser").display().to_string();
        for (browser, arguments) in [
            ("fox", "URL\n"),
            ("fox --new-tab", "--new-tab\nURL\n"),
            ("fox --url=%s 'Profile 1'", "--url=URL\nProfile 1\n"),
            ("missing::fox --fail:fox", "URL\n"),
            (&spaced, "URL\n"),
            (&format!("\"{spaced}\" %s"), "URL\n"),
        ] {
            assert_eq!(opened(&world, "BROWSER", browser), arguments, "{browser}");
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn under_wsl_the_browser_is_that_of_windows() {
        let world = World::new();
        stand_in(&world, "rundll32.exe");
        let arguments = opened(&world, "WSL_DISTRO_NAME", "Ubuntu");
        assert_eq!(arguments, "url.dll,FileProtocolHandler\nURL\n");
        stand_in(&world, "wslview");
        assert_eq!(opened(&world, "WSL_DISTRO_NAME", "Ubuntu"), "URL\n");
    }
}
