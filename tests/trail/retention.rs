//! What the trail keeps, and finding things in it.

use entraclaw_common::time;

use crate::rules::rig::Rig;
use crate::support::*;

const DAY: u64 = 86_400;

fn change(age: u64, agent: &str, path: &str) -> String {
    change_at(time::now() - age, agent, path)
}

fn change_at(time: u64, agent: &str, path: &str) -> String {
    let line = json!({ "time": time, "event": "call", "agent": agent, "api": "rec",
        "method": "DELETE", "path": path, "change": true, "outcome": "ok", "count": 1,
        "id": format!("{time}{:.9}", path), "kept": true });
    format!("{line}\n")
}

fn paths(world: &World, args: &str) -> Vec<String> {
    let path = |line: Value| format!("{:.9}", line["path"].as_str().unwrap());
    world.audit(&format!("--changes {args}")).into_iter().map(path).collect()
}

#[test]
fn no_flood_pushes_out_a_change_of_its_own_agent_or_anothers() {
    let rig = Rig::new("allow = ['* /**']");
    rig.send("DELETE", "/first", &[], "").json();
    rig.world.http("DELETE", "/as/assistant/v1/apis/rec/other", "").json();
    let padding = "x".repeat(100_000);
    for round in 0..4 {
        rig.world.audit("--since 0s --changes");
        // A second for each round, since two files that fill within the same one have no order.
        let time = time::now() + round;
        let flood =
            (0..105).map(|n| change_at(time, "triage", &format!("/{round}-{n:03}-{padding}")));
        rig.world.write("audit.jsonl", rig.world.read("audit.jsonl") + &flood.collect::<String>());
        rig.world.ctl("reload").ok();
    }
    let floods = (0..4).flat_map(|round| (0..105).map(move |n| format!("/{round}-{n:03}-xx")));
    let all: Vec<_> = ["/first".into(), "/other".into()].into_iter().chain(floods).collect();
    assert_eq!(paths(&rig.world, ""), all);
    assert!(rig.world.read("audit.jsonl.2").len() < 10_000);
}

#[test]
fn changes_go_by_their_age_alone() {
    let world = World::new();
    let lines =
        [change(31 * DAY, "a", "/old"), change(29 * DAY, "a", "/month"), change(DAY, "a", "/day")];
    world.write("audit.jsonl.1", lines.concat() + "{\"time\":1,\"cut\n");
    world.write("audit.jsonl", change(40 * DAY, "a", "/older") + &change(0, "a", "/now"));
    world.ctl("start").ok();
    assert_eq!(paths(&world, ""), ["/month", "/day", "/now"]);
    says(&world.ctl("audit").stderr, &["skipped 1 cut"]);
    world.prepend("audit_days = 7");
    world.ctl("reload").ok();
    until("the month's has gone", || paths(&world, "") == ["/day", "/now"]);
    world.edit("audit_days = 7", "audit_days = '7'");
    says(&world.error("reload", "misconfigured"), &["audit_days", "whole number"]);
}

#[test]
fn a_released_trail_is_shown_beside_new_lines_and_damage_is_counted() {
    let world = World::new();
    let released = |time: u64, detail: &str| {
        format!(
            r#"{{"time":{time},"event":"call","pid":7,"program":"/usr/bin/curl","agent":"triage","account":null,"resource":"api://tickets","detail":"{detail}","outcome":"ok","count":3}}"#
        )
    };
    world.write("audit.jsonl.2", format!("\u{feff}{}\r\n", released(1, "DELETE rec 200 (* /**)")));
    world.write("audit.jsonl.1", released(2, "GET rec 200 (* /**)"));
    let new = change(0, "triage", "/new");
    world.write(
        "audit.jsonl",
        format!("{}\n{{\"time\":5,\"event\":7}}\n\0\0{new}\n{}", &new[..30], &new[..50]),
    );
    let shown = world.ctl("audit");
    says(&shown.ok(), &["ok ×3", "DELETE rec 200 (* /**)", "GET rec 200"]);
    says(&shown.stderr, &["skipped 3 cut or damaged lines"]);
    assert_eq!(world.audit("").len(), 3);
    assert_eq!(world.audit("--changes").len(), 2);
}

#[test]
fn lines_are_chosen_by_time_and_a_wrong_agent_is_pointed_out() {
    let world = World::new();
    world.write(
        "audit.jsonl",
        [(3, "/a"), (2, "/b"), (0, "/c")]
            .map(|(days, path)| change(days * DAY, "gone", path))
            .concat(),
    );
    assert_eq!(paths(&world, "--until 1d"), ["/a", "/b"]);
    assert_eq!(paths(&world, "--since 60h --until 1h"), ["/b"]);
    let date = time::rfc3339(world.audit("")[1]["time"].as_u64().unwrap())[..10].to_owned();
    assert_eq!(paths(&world, &format!("--since {date} --until {date}")), ["/b"]);
    world.error("audit --since 1h --until 2h", "bad_request");
    says(&world.ctl("audit --json --agent asistant").stderr, &["no agent `asistant`"]);
    assert!(!world.ctl("audit --agent assistant").stderr.contains("no agent"));
    assert_eq!(world.ctl("audit --agent gone").stderr, "");
}

#[test]
fn following_shows_a_change_once_and_goes_on_over_a_rotation() {
    let rig = Rig::new("allow = ['* /**']");
    rig.send("DELETE", "/before", &[], "").json();
    let mut following =
        Running::start(&mut rig.world.ctl_command("audit --follow --json --changes"));
    following.wait_for("/before");
    rig.send("DELETE", "/first", &[], "").json();
    says(&following.wait_for("/first"), &[r#""outcome":"ok""#]);
    std::fs::rename(rig.world.home.join("audit.jsonl"), rig.world.home.join("audit.jsonl.1"))
        .unwrap();
    rig.send("DELETE", "/second", &[], "").json();
    following.wait_for("/second");
    assert_eq!(following.seen.lines().count(), 3, "{}", following.seen);
}
