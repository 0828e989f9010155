//! A proxy is used as it was typed, or refused by name.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};
use std::thread;

use base64::prelude::*;

use crate::support::*;

const TOKEN: &str = "token --json --agent service";

/// A proxy that leads to the sandbox alone, for callers who give a password.
struct Proxy {
    address: String,
    heard: Receiver<String>,
}

impl Proxy {
    fn to(world: &World) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (tell, heard) = channel();
        let address = listener.local_addr().unwrap().to_string();
        let target = world.sandbox.url().replace("https://", "");
        thread::spawn(move || {
            for mut near in listener.incoming().flatten() {
                let lines = BufReader::new(&near).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let Some((_, login)) = head.iter().find_map(|line| line.split_once("Basic "))
                else {
                    near.write_all(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n").unwrap();
                    continue;
                };
                let login = String::from_utf8(BASE64_STANDARD.decode(login).unwrap()).unwrap();
                tell.send(login).unwrap();
                near.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                let far = TcpStream::connect(&target).unwrap();
                let up = (near.try_clone().unwrap(), far.try_clone().unwrap());
                for (mut from, mut to) in [up, (far, near)] {
                    thread::spawn(move || {
                        let _ = io::copy(&mut from, &mut to);
                        to.shutdown(Shutdown::Write)
                    });
                }
            }
        });
        Self { address, heard }
    }

    fn url(&self) -> String {
        format!("http://ana:hunter2@{}", self.address)
    }

    /// The last user and password that it has been given since it was last asked.
    fn login(&self) -> Option<String> {
        self.heard.try_iter().last()
    }
}

fn with(world: &World, args: &str, variables: &[(&str, &str)]) -> Ran {
    let ran = Ran::of(world.ctl_command(args).envs(variables.iter().copied()), b"");
    assert!(!format!("{ran:?}").contains("hunter2"), "{ran:#?}");
    ran
}

/// With a daemon that this command starts.
fn anew(world: &World, args: &str, variables: &[(&str, &str)]) -> Ran {
    world.ctl("stop").ok();
    with(world, args, variables)
}

#[test]
fn a_password_arrives_as_typed_from_a_variable_and_from_the_config() {
    let world = World::new();
    let proxy = Proxy::to(&world);
    let config = world.read("config.toml");
    for (typed, meant) in [
        (r"http://CORP\ana:pw", r"CORP\ana:pw"),
        ("ana@corp.test:p@s/s#w?o:r d", "ana@corp.test:p@s/s#w?o:r d"),
        ("HTTP://CORP%5Cana:100%ü%40", r"CORP\ana:100%ü@"),
    ] {
        let url = format!("{typed}@{}/", proxy.address);
        world.write("config.toml", &config);
        anew(&world, TOKEN, &[("HTTPS_PROXY", &url)]).ok();
        assert_eq!(proxy.login().as_deref(), Some(meant));
        world.prepend(&format!("proxy = '{url}'"));
        anew(&world, TOKEN, &[("NO_PROXY", "*")]).ok();
        assert_eq!(proxy.login().as_deref(), Some(meant));
    }
}

#[test]
fn an_empty_variable_does_not_hide_the_next() {
    let world = World::new();
    let proxy = Proxy::to(&world);
    let next = if cfg!(windows) { "ALL_PROXY" } else { "https_proxy" };
    with(&world, TOKEN, &[("HTTPS_PROXY", ""), (next, &proxy.url())]).ok();
    assert!(proxy.login().is_some());
}

#[test]
fn a_proxy_that_wants_a_password_says_so_and_a_reload_mends_it() {
    let world = World::new();
    let proxy = Proxy::to(&world);
    let error = with(&world, TOKEN, &[("HTTPS_PROXY", &proxy.address)]).error("unavailable");
    says(&error["hint"], &["user and password", "NTLM"]);
    world.prepend(&format!("proxy = '{}'", proxy.url()));
    world.ctl("reload").ok();
    world.ctl(TOKEN).ok();
}

#[test]
fn a_proxy_that_cannot_be_read_is_refused_by_name_and_nothing_goes_round_it() {
    let world = World::new();
    let config = world.read("config.toml");
    for typed in ["ftp://ana:hunter2@127.0.0.1:1", "http://localhost:hunter2", "127.0.0.1:99999"] {
        world.write("config.toml", &config);
        let variables = [("ALL_PROXY", typed)];
        says(&anew(&world, TOKEN, &variables).error("misconfigured")["message"], &["ALL_PROXY"]);
        let doctor = with(&world, "doctor", &variables);
        assert_eq!(doctor.code, Some(5));
        says(&doctor.stdout, &["FAIL  proxy: ALL_PROXY"]);
        world.prepend(&format!("proxy = '{typed}'"));
        says(&anew(&world, TOKEN, &[]).error("misconfigured")["message"], &["`proxy`"]);
    }
    assert!(world.sandbox.requests().is_empty());
}

#[test]
fn exceptions_work_as_people_write_them() {
    let world = World::new();
    let proxy = Proxy::to(&world);
    let url = proxy.url();
    let sandbox = world.sandbox.url().replace("https://", "");
    for (list, direct) in
        [("*", true), (&*sandbox, true), ("corp.test; 127.*", true), ("127.0.0.1:1", false)]
    {
        anew(&world, TOKEN, &[("HTTPS_PROXY", &url), ("no_proxy", list)]).ok();
        assert_eq!(proxy.login().is_none(), direct, "{list}");
    }
    world.prepend(&format!("proxy = '{url}'\nno_proxy = '127.0.0.0/8'"));
    anew(&world, TOKEN, &[]).ok();
    assert_eq!(proxy.login(), None);
    world.edit("/8", "/88");
    says(&world.error("reload", "misconfigured"), &["`no_proxy`", "127.0.0.0/88"]);
}

#[test]
fn doctor_names_the_proxy_in_use_and_each_setting_that_has_no_effect() {
    let world = World::signed_in();
    let proxy = Proxy::to(&world);
    let url = proxy.url();
    let named = format!("http://{}, from HTTPS_PROXY", proxy.address);
    let set = ("HTTPS_PROXY", &*url);
    says(&with(&world, "doctor", &[("HTTP_PROXY", &url)]).ok(), &["warn  proxy: HTTP_PROXY"]);
    says(&with(&world, "doctor", &[set]).ok(), &["warn  proxy: the running daemon has none"]);

    let report = anew(&world, "doctor", &[set]).ok();
    says(&report, &[&format!("ok    proxy: {named}\n")]);
    assert!(!report.contains("warn  proxy"), "{report}");
    says(&world.ctl("doctor").ok(), &["warn  proxy: the running daemon", &named]);

    let report = anew(&world, "doctor", &[set, ("NO_PROXY", "127.0.0.1,10.0.0.0/33")]).ok();
    says(&report, &["but NO_PROXY excepts 127.0.0.1", "`10.0.0.0/33` names no host"]);
    let script = format!("{url}/proxy.pac");
    says(&anew(&world, "doctor", &[("HTTPS_PROXY", &script)]).ok(), &["a PAC script"]);
    assert!(!world.read("daemon.log").contains("hunter2"));
}
