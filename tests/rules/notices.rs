//! Telling the person that a call waits.

use super::rig::*;
use crate::support::*;

const SEND: &str = "/v1.0/me/sendMail";

fn with_command(script: &str) -> Rig {
    let world = World::new();
    world.prepend(&format!("notify_command = ['sh', '-c', '{script}']"));
    Rig::in_world(world, "ask = ['mail.send']")
}

fn doctor_says(rig: &Rig, words: &str) {
    until("doctor tells of it", || rig.world.ctl("doctor").stdout.contains(words));
}

#[test]
fn the_command_gets_none_of_the_agents_text_and_a_flood_runs_it_a_few_times() {
    let rig = with_command("cat >> told");
    let told = || std::fs::read_to_string(rig.world.home.join("told")).unwrap_or_default();
    rig.asked(&format!("{SEND}?own=words"), &[], r#"{"own":"words"}"#, |call| {
        until("the command has run", || told().ends_with('\n'));
        let line: Value = serde_json::from_str(&told()).unwrap();
        assert_eq!(
            line,
            json!({ "id": call["id"], "agent": "triage", "api": "rec", "rule": "mail.send" })
        );
    });
    let began = std::time::Instant::now();
    (0..12).for_each(|_| _ = rig.asked(SEND, &[], "{}", |_| ()));
    until("the first three are told", || told().lines().count() >= 3);
    assert!(told().lines().count() as u64 <= 4 + began.elapsed().as_secs() / 30, "{}", told());
    doctor_says(&rig, "ok    notify_command");
}

#[test]
fn a_command_that_fails_or_hangs_holds_up_no_call_and_doctor_reports_it() {
    for (script, words) in
        [("echo no pager >&2; exit 3", "no pager"), ("exec sleep 600", "warn  notify_command")]
    {
        let rig = with_command(script);
        assert_eq!(rig.asked(SEND, &[], "{}", |call| drop(rig.approve(call, "").ok())), 200);
        doctor_says(&rig, words);
    }
    let rig = with_command("true");
    rig.world.edit("['sh'", "['no-such-pager'");
    rig.world.ctl("reload").ok();
    says(
        &rig.world.ctl("doctor").stdout,
        &["no program `no-such-pager`", "skip  notify: there is no desktop"],
    );
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs dbus-daemon, Xvfb and dunst"]
fn a_real_notification_server_shows_the_agent_the_rule_and_the_command() {
    let world = World::new();
    let scratch = world.scratch.path().to_owned();
    let address = format!("--address=unix:path={}", scratch.join("bus").display());
    let _bus =
        Running::start(world.command("dbus-daemon").args(["--session", "--nofork", &address]));
    until("the bus listens", || scratch.join("bus").exists());
    // The first free display, whose number it writes to that file.
    let _screen = Running::start(
        world.command("sh").args(["-c", "exec Xvfb -nolisten tcp -displayfd 1 > ~/display"]),
    );
    let read = |name| std::fs::read_to_string(scratch.join(name)).unwrap_or_default();
    until("the screen is up", || read("display").ends_with('\n'));
    let mut dunst = world.command("sh");
    dunst
        .args(["-c", "exec stdbuf -oL dunst -print > ~/shown"])
        .env("DISPLAY", format!(":{}", read("display").trim()));
    let _dunst = Running::start(&mut dunst);
    let rig = Rig::in_world(world, "ask = ['mail.send', 'calendar.write']");
    doctor_says(&rig, "ok    notify: through dunst");

    rig.asked(SEND, &[], r#"{"own":"agent-words"}"#, |_| {
        until("dunst shows it", || read("shown").contains("entraclawctl approve"))
    });
    says(&read("shown"), &["Agent triage waits", "mail.send"]);
    assert!(!read("shown").contains("agent-words"));

    rig.world.prepend("notify = false");
    rig.world.ctl("reload").ok();
    rig.asked("/v1.0/me/events", &[], "{}", |_| ());
    rig.world.edit("notify = false", "");
    rig.world.ctl("reload").ok();
    rig.asked(SEND, &[], "{}", |_| {
        until("dunst shows the next", || read("shown").matches("summary:").count() >= 2)
    });
    assert!(!read("shown").contains("calendar.write"));
}
