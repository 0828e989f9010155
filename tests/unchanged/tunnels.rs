//! The hosts in `allow_hosts`, and all the others.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener};
use std::thread;

use super::run::Run;
use super::{add_agent, hosts_in_trail};
use crate::support::recorder::Recorder;
use crate::support::*;

/// Sends back what it gets, and then a last word.
fn echo() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(move || {
                io::copy(&mut &stream, &mut &stream).and_then(|_| (&stream).write(b"bye"))
            });
        }
    });
    port
}

#[test]
fn allowed_hosts_are_carried_unread_and_the_others_are_refused_and_listed() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "'git.example', '*.files.example'");
    let run = Run::start(&world);
    run.https("GET", "git.example", "/a", &["Authorization: own"]).json();
    run.https("GET", "a.files.example", "/b", &[]).json();
    run.plain("GET", "http://git.example/c", &[]).json();
    let arrived = internet.server.take();
    assert_eq!(arrived[0].header("Authorization"), Some("own"));
    assert_eq!((&*arrived[2].target, arrived[2].header("host")), ("/c", Some("git.example")));
    assert!(!format!("{arrived:?}").to_lowercase().contains("proxy-"));

    let local = Recorder::start();
    let local = format!("localhost:{}", local.port());
    for place in ["evil.example:443", "files.example:443", "git.example:22", &local] {
        assert_eq!(run.connect(place).err().unwrap(), "403");
    }
    run.plain("GET", "http://evil.example/", &[]).error(403, "denied");
    assert_eq!(internet.asked(), ["a.files.example:443", "git.example:443", "git.example:80"]);
    let entries =
        format!("--host evil.example --host files.example --host git.example:22 --host {local}");
    says(&run.finish(), &[&entries, "entraclawctl agent allow held"]);
    let trail = hosts_in_trail(world.audit("--agent held")).join(", ");
    says(
        &trail,
        &["a.files.example ok", "evil.example denied", "git.example ok", "localhost denied"],
    );
}

#[test]
fn a_tunnel_carries_much_both_ways_and_passes_a_half_close_on() {
    let world = World::new();
    let place = format!("localhost:{}", echo());
    add_agent(&world, "proxied", &format!("'{place}'"));
    let run = Run::start(&world);
    let stream = run.connect(&place).unwrap();
    let sent: Vec<u8> = (0..8 << 20).map(|at: u32| (at % 251) as u8).collect();
    let mut back = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (&stream).write_all(&sent).and_then(|()| stream.shutdown(Shutdown::Write)).unwrap()
        });
        (&stream).read_to_end(&mut back).unwrap();
    });
    assert!(back == [&sent[..], b"bye"].concat());
}

#[test]
fn an_open_tunnel_ends_when_its_leave_is_taken_away() {
    let world = World::new();
    let place = format!("localhost:{}", echo());
    add_agent(&world, "proxied", &format!("'{place}'"));
    let run = Run::start(&world);
    let ends_at = |take_away: &dyn Fn()| {
        let mut stream = run.connect(&place).unwrap();
        stream.write_all(b"a").and_then(|()| stream.read_exact(&mut [0])).unwrap();
        take_away();
        assert!(stream.write_all(b"b").and_then(|()| stream.read_exact(&mut [0])).is_err());
        assert_eq!(run.connect(&place).err().unwrap(), "403");
    };
    ends_at(&|| drop(world.ctl("agent suspend held").ok()));
    world.ctl("agent resume held").ok();
    world.edit(&format!("'{place}'"), "");
    ends_at(&|| drop(world.ctl("reload").ok()));
}

#[test]
fn only_such_an_agent_has_tunnels() {
    let world = World::new();
    let port = echo();
    add_agent(&world, "proxied", &format!("'localhost:{port}'"));
    world.ctl("start").ok();
    let place = format!("Entraclaw-Place: localhost:{port}");
    for prefix in ["", "/as/service", "/as/service/as/held"] {
        let path = format!("{prefix}/internal/network/tunnel");
        world
            .raw(&request("POST", &path, &[&place, "Entraclaw-Agent: held"], ""))
            .error(403, "denied");
    }
}

#[test]
fn location_leaves_the_api_only_for_an_allowed_host() {
    let world = World::new();
    let internet = add_agent(&world, "proxied", "'git.example'");
    let file = Recorder::start();
    file.answer("200 OK", "the file");
    let follow = |to: &str| {
        internet.server.answer(&format!("302 Found\r\nLocation: {to}"), "");
        let mut exec = world.ctl_command("exec --agent held --");
        let ran = Ran::of(exec.arg(CTL).args(["call", "mail", "/messages", "--location"]), b"");
        ran.stdout + &ran.stderr
    };
    says(&follow("https://evil.example/a"), &["allow_hosts"]);
    says(&follow(&file.origin), &["allow_hosts"]);
    assert_eq!((internet.asked(), file.take().len()), (vec!["api.example:443".into()], 0));
    world.edit("'git.example'", &format!("'localhost:{}'", file.port()));
    says(&world.ctl("reload").stderr, &["may now reach localhost:"]);
    says(&follow(&file.origin), &["the file"]);
    assert_eq!(file.take()[0].header("authorization"), None);
}

#[test]
fn a_flood_of_refusals_fills_neither_the_trail_nor_the_screen() {
    let world = World::new();
    add_agent(&world, "proxied", "");
    let run = Run::start(&world);
    for number in 0..1500 {
        assert!(run.connect(&format!("n{number}.example:443")).is_err());
    }
    let printed = run.finish();
    assert!(printed.contains("There was more") && !printed.contains("n20.example"), "{printed}");
    let lines = world.audit("--agent held");
    let counts = lines
        .iter()
        .filter(|line| line["event"] == "network")
        .map(|line| line["count"].as_u64().unwrap());
    assert_eq!(counts.sum::<u64>(), 1500);
    assert!(lines.len() < 750, "{}", lines.len());
}
