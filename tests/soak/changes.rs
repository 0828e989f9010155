//! Kills the daemon at random while agents make changes, and holds the trail against the API's own
//! journal.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::setting;
use crate::support::*;

const AGENTS: [&str; 4] = ["one", "two", "three", "four"];

#[test]
#[ignore = "run by `make soak`"]
fn every_change_that_arrived_is_on_record_whenever_the_daemon_is_killed() {
    let world = World::signed_in();
    world.ctl("stop").ok();
    AGENTS.iter().for_each(|agent| world.append(&format!("[agents.{agent}]\nacts_as = 'user'")));
    world.sandbox.keep_history(10_000_000);
    let kills = setting("SOAK_KILLS", 1000);
    let mut random = Rng::with_seed(setting("SOAK_SEED", 1));
    let over = AtomicBool::new(false);
    let change = |agent: &str, name: String| {
        let path = format!("/as/{agent}/v1/apis/graph/v1.0/me/messages/{name}");
        let mut daemon = UnixStream::connect(world.socket())?;
        daemon.write_all(request("DELETE", &path, &[], "").as_bytes())?;
        daemon.read_to_end(&mut Vec::new())
    };
    thread::scope(|scope| {
        for (at, agent) in AGENTS.repeat(2).into_iter().enumerate() {
            let numbers = (0..).take_while(|_| !over.load(Relaxed));
            scope.spawn(move || {
                for n in numbers {
                    if change(agent, format!("{at}-{n}")).is_err() {
                        thread::sleep(Duration::from_millis(5));
                    }
                }
            });
        }
        let killer = scope.spawn(|| {
            for _ in 0..kills {
                let _daemon = world.daemon(&mut world.command(DAEMON));
                let enough = world.sandbox.counters().graph + random.u64(1..40);
                until("changes arrive", || world.sandbox.counters().graph >= enough);
                thread::sleep(Duration::from_micros(random.u64(..3000)));
            }
        });
        let killed = killer.join();
        over.store(true, Relaxed);
        killed.unwrap();
    });

    let journal = world.sandbox.graph_requests().into_iter();
    let arrived: HashSet<_> = journal.map(|request| request.path).collect();
    let lines = world.audit("--changes").into_iter().filter(|line| line["kept"] == true);
    let mut outcomes = HashMap::new();
    for line in lines {
        let name = line["path"].as_str().unwrap().to_owned();
        assert!(line["outcome"] != "ok" || arrived.contains(&name), "it never arrived: {line}");
        assert_eq!(outcomes.insert(name, line["outcome"].clone()), None, "it is listed twice");
    }
    let missing: Vec<_> = arrived.iter().filter(|name| !outcomes.contains_key(*name)).collect();
    assert!(
        missing.is_empty() && arrived.len() as u64 >= kills,
        "{missing:?} of {}",
        arrived.len()
    );
    let unknown = arrived.iter().filter(|name| outcomes[*name] == "unknown").count();
    println!(
        "{kills} kills; all {} changes that arrived are on record, {unknown} as unknown",
        arrived.len()
    );
}
