//! What the person takes away is gone at once, for every kind of open call.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread::scope;

use entraclaw_sandbox::{Endpoint, Fault};

use crate::rules::rig::*;
use crate::support::*;

const RULE: &str = "allow = ['* /**']";

/// Each way to take from the agent `triage` its leave to call the API `api`.
const WAYS: [fn(&World, &str); 6] = [
    |world, _| drop(world.ctl("agent suspend triage").ok()),
    |world, _| drop(world.ctl("logout --all").ok()),
    |world, _| reload(world, RULE, "allow = ['GET /other']"),
    |world, _| reload(world, RULE, "ask = ['* /**']"),
    |world, _| reload(world, "[agents.triage]", "[agents.triage]\nresources = []"),
    |world, api| {
        world.edit("[agents.triage]", "[agents.renamed]");
        reload(
            world,
            &format!("[agents.triage.apis.{api}]"),
            &format!("[agents.renamed.apis.{api}]"),
        );
    },
];

fn reload(world: &World, from: &str, to: &str) {
    world.edit(from, to);
    world.ctl("reload").ok();
}

fn with_triage(world: World, api: &str) -> World {
    world.append(&format!("[agents.triage]\nacts_as = 'user'\n[agents.triage.apis.{api}]\n{RULE}"));
    world.ctl("login").ok();
    world
}

#[test]
fn a_stream_ends_and_one_that_is_still_allowed_goes_on() {
    for take_away in WAYS {
        let world = with_triage(World::new(), "tickets");
        let mut stream =
            Running::start(&mut world.ctl_command("call tickets /events --agent triage"));
        world.sandbox.wait_for_listeners(1);
        reload(&world, "[agents.triage]", "[agents.new]\nacts_as = 'user'\n[agents.triage]");
        world.ctl("agent suspend new").ok();
        world.sandbox.push_event("before");
        stream.wait_for("before");
        take_away(&world, "tickets");
        world.sandbox.push_event("afterwards");
        let (code, seen) = stream.finish();
        assert!(code != Some(0) && !seen.contains("afterwards"), "{code:?} {seen}");
    }
}

#[test]
fn an_upload_ends_unfinished() {
    for take_away in WAYS {
        let api = TcpListener::bind("127.0.0.1:0").unwrap();
        let world = World::new();
        world.append(&format!(
            "[apis.up]\nurl = 'http://{}'\nscopes = 'User.Read'",
            api.local_addr().unwrap()
        ));
        let world = with_triage(world, "up");
        let mut caller = world.connect();
        let head =
            "PUT /as/triage/v1/apis/up/file HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked";
        write!(caller, "{head}\r\n\r\n5\r\nfirst\r\n").unwrap();
        let (mut arriving, _) = api.accept().unwrap();
        arriving.read_exact(&mut [0]).unwrap();
        take_away(&world, "up");
        let _ = caller.write_all(b"4\r\nlast\r\n0\r\n\r\n");
        let mut arrived = Vec::new();
        let _ = arriving.read_to_end(&mut arrived);
        let arrived = String::from_utf8(arrived).unwrap();
        assert!(!arrived.contains("last\r\n") && !arrived.ends_with("0\r\n\r\n"), "{arrived}");
        assert_eq!(world.audit("--changes")[0]["outcome"], "interrupted");
    }
}

#[test]
fn a_download_that_has_left_the_api_ends_too() {
    for take_away in WAYS {
        let world = World::new();
        let api = recorder::Recorder::add(&world, "");
        let elsewhere = TcpListener::bind("127.0.0.1:0").unwrap();
        api.answer(
            &format!("302 Found\r\nLocation: http://{}/file", elsewhere.local_addr().unwrap()),
            "",
        );
        let world = with_triage(world, "rec");
        let mut download = Running::start(&mut world.ctl_command("call rec /a -L --agent triage"));
        let (mut file, _) = elsewhere.accept().unwrap();
        file.read_exact(&mut [0]).unwrap();
        file.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\nfirst\n").unwrap();
        download.wait_for("first");
        take_away(&world, "rec");
        let _ = file.write_all(b"last\n");
        let (code, seen) = download.finish();
        assert!(code != Some(0) && !seen.contains("last\n"), "{code:?} {seen}");
        says(&json!(world.audit("--agent triage")), &["download"]);
    }
}

#[test]
fn a_call_that_awaits_its_401_is_not_sent_again() {
    for take_away in WAYS {
        let world = with_triage(World::new(), "tickets");
        world.ctl("call tickets /whoami --agent triage").ok();
        world.sandbox.revoke_access_tokens();
        world.sandbox.fault(Fault::Hold.on(Endpoint::Apis));
        scope(|scope| {
            let call = scope.spawn(|| world.http("POST", "/as/triage/v1/apis/tickets/echo", "{}"));
            world.sandbox.wait_for_held(1);
            take_away(&world, "tickets");
            says(&call.join().unwrap().body, &["may have been carried out"]);
        });
        world.sandbox.release();
        assert_eq!(world.sandbox.counters().apis, 2);
    }
}

#[test]
fn a_suspension_ends_a_wait_for_approval() {
    let rig = Rig::new(MAIL);
    scope(|scope| {
        let call = scope.spawn(|| rig.post("/v1.0/me/sendMail", "{}"));
        rig.waiting(1);
        assert_eq!(rig.world.ctl("agent suspend --all --json").json()["calls_ended"], 1);
        says(&call.join().unwrap().error(403, "denied"), &["suspended"]);
    });
    rig.waiting(0);
    assert!(rig.api.take().is_empty());
}

#[test]
fn a_token_that_is_on_its_way_is_not_handed_over() {
    let ways: [fn(&World); 2] = [
        |world| drop(world.ctl("agent suspend assistant").ok()),
        |world| reload(world, "[agents.assistant]", "[agents.assistant]\nhand_out_tokens = false"),
    ];
    for take_away in ways {
        let world = World::signed_in();
        world.sandbox.hold();
        scope(|scope| {
            let asked = scope.spawn(|| world.error("token Mail.Read --agent assistant", "denied"));
            world.sandbox.wait_for_held(1);
            take_away(&world);
            world.sandbox.release();
            asked.join().unwrap();
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_slow_reload_does_not_undo_a_later_one() {
    use rustix::fs::{CWD, Mode, mkfifoat};

    let world = World::signed_in();
    let old = world.read("config.toml");
    let path = world.home.join("config.toml");
    std::fs::remove_file(&path).unwrap();
    mkfifoat(CWD, &path, Mode::from_raw_mode(0o600)).unwrap();
    scope(|scope| {
        let slow = scope.spawn(|| world.http("POST", "/internal/reload", ""));
        let mut read_by_the_slow_one = std::fs::File::options().write(true).open(&path).unwrap();
        world.write("config.toml", old.replace("[agents.assistant]", "[agents.renamed]"));
        world.ctl("reload").ok();
        read_by_the_slow_one.write_all(old.as_bytes()).unwrap();
        drop(read_by_the_slow_one);
        slow.join().unwrap().json();
    });
    world.token("--agent renamed");
}

#[test]
fn a_stream_ends_when_its_saved_key_or_credential_is_removed() {
    for (settings, saved) in
        [("secret_header = 'x-api-key'", "--api up"), ("scopes = 'api://tickets/.default'", "web")]
    {
        let api = TcpListener::bind("127.0.0.1:0").unwrap();
        let world = World::new();
        let address = api.local_addr().unwrap();
        world.edit("secret_file = \"web.secret\"", "");
        world.append(&format!("[apis.up]\nurl = 'http://{address}'\n{settings}"));
        world.append(&format!("[agents.service.apis.up]\n{RULE}"));
        world.ctl_with(&format!("credential set {saved}"), world.read("web.secret")).ok();
        let mut stream = Running::start(&mut world.ctl_command("call up /a --agent service"));
        let (mut reply, _) = api.accept().unwrap();
        reply.read_exact(&mut [0]).unwrap();
        reply.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\nfirst\n").unwrap();
        stream.wait_for("first");
        world.ctl(&format!("credential remove {saved}")).ok();
        let _ = reply.write_all(b"last\n");
        let (code, seen) = stream.finish();
        assert!(code != Some(0) && !seen.contains("last\n"), "{code:?} {seen}");
    }
}
