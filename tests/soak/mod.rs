//! `make soak`: 100 clients, beside random faults, kills timed around writes, or an agent in a loop.
//!
//! `SOAK_KILLS` and `SOAK_SECONDS` set its length, and `SOAK_SEED` its choices.

mod changes;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};

use entraclaw_client::{ErrorKind, TokenRequest};
use entraclaw_common::time;
use entraclaw_sandbox::{Endpoint, Fault};
use fastrand::Rng;

use crate::support::mischief::*;
use crate::support::*;

const CLIENTS: usize = 100;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

struct Soak {
    world: World,
    served: AtomicU64,
    failed: AtomicU64,
    over: AtomicBool,
}

impl Soak {
    fn new() -> Self {
        let world = World::signed_in();
        world.sandbox.sign_in_as(BEN);
        world.ctl("login").ok();
        world.ctl("stop").ok();
        world.sandbox.keep_history(100);
        Self { world, served: 0.into(), failed: 0.into(), over: false.into() }
    }

    fn start(&self) -> Running {
        self.world.daemon(&mut self.world.command(DAEMON))
    }

    /// Runs the clients for as long as `drive` does.
    fn run(&self, drive: impl FnOnce(&mut Rng)) {
        struct Over<'a>(&'a AtomicBool);
        impl Drop for Over<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }
        let mut random = Rng::with_seed(setting("SOAK_SEED", 1));
        thread::scope(|scope| {
            for mut random in (0..CLIENTS).map(|_| random.fork()).collect::<Vec<_>>() {
                scope.spawn(move || self.client(&mut random));
            }
            let _over = Over(&self.over);
            drive(&mut random);
        });
        self.world.sandbox.clear_faults();
    }

    fn client(&self, random: &mut Rng) {
        let client = self.world.client();
        while !self.over.load(Relaxed) {
            let (agent, account, app) = random
                .choice([
                    ("assistant", Some((ANA, ANA_ID)), CLIENT_ID),
                    ("assistant", Some((BEN, BEN_ID)), CLIENT_ID),
                    ("middle", Some((BEN, BEN_ID)), WEB_ID),
                    ("reviewer", Some((ANA, ANA_ID)), AGENT_ID),
                    ("autonomous-2", None, AGENT_2_ID),
                ])
                .unwrap();
            let audience = resource(random.u64(..3));
            let mut request = TokenRequest::new(format!("{audience}/.default")).agent(agent);
            request.account = account.map(|(name, _)| name.into());
            let asked_at = time::now();
            match client.token(request) {
                Ok(token) => {
                    let claims = claims(&token.access_token);
                    let found = json!([
                        claims["aud"],
                        claims.get("azp").or(claims.get("appid")),
                        account.map(|_| &claims["oid"])
                    ]);
                    assert_eq!(
                        found,
                        json!([audience, app, account.map(|(_, id)| id)]),
                        "a wrong token"
                    );
                    assert!(claims["exp"].as_u64().unwrap() > asked_at, "an expired token");
                    self.served.fetch_add(1, Relaxed);
                }
                Err(error) => {
                    use ErrorKind::{Throttled, Unavailable};
                    assert!(
                        matches!(error.kind(), None | Some(Unavailable | Throttled)),
                        "{error}"
                    );
                    self.failed.fetch_add(1, Relaxed);
                }
            }
            thread::sleep(Duration::from_millis(random.u64(..200)));
        }
    }

    fn fault(&self, random: &mut Rng) {
        let sandbox = &self.world.sandbox;
        sandbox.clear_faults();
        sandbox.fault(Fault::Lifetime { seconds: 8, refresh_in: None });
        let faults = [
            Fault::Outage,
            Fault::Drop,
            Fault::Html,
            Fault::Redirect,
            Fault::Latency { ms: 200 },
            Fault::Throttle { seconds: 1, as_date: false },
        ];
        if let Some(fault) = faults.get(random.usize(..12)) {
            sandbox.fault(fault.clone().on(Endpoint::Token).times(random.u32(1..4)));
        }
    }

    fn no_sign_in_is_lost(&self) {
        for (account, id) in [(ANA, ANA_ID), (BEN, BEN_ID)] {
            assert_eq!(self.world.claims(&format!("--account {account}"))["oid"], id);
        }
        assert!(self.served.load(Relaxed) > 0, "no token was served");
    }
}

/// Private memory in KiB, and open descriptors. It takes root to look into the daemon.
fn footprint(daemon: &Running) -> (u64, usize) {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let memory = status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap();
    (
        memory.parse().unwrap(),
        fs::read_dir(format!("/proc/{}/fd", daemon.child.id())).unwrap().count(),
    )
}

#[test]
#[ignore = "run by `make soak`"]
fn kills_around_writes_lose_no_sign_in() {
    let soak = Soak::new();
    let kills = setting("SOAK_KILLS", 1000);
    let mut mid_write = 0;
    let store = soak.world.home.join("store.bin");
    let aside = soak.world.home.join("store.bin.new");
    soak.run(|random| {
        for _ in 0..kills {
            soak.fault(random);
            let _ = fs::remove_file(&aside);
            let daemon = soak.start();
            // Watch for a write to begin or end, and kill within a millisecond or so of it.
            for _ in 0..random.u32(1..12) {
                let before = fs::read(&store).unwrap();
                let began = Instant::now();
                while !aside.exists()
                    && fs::read(&store).unwrap() == before
                    && began.elapsed() < Duration::from_millis(500)
                {
                    thread::sleep(Duration::from_micros(50));
                }
                thread::sleep(Duration::from_micros(random.u64(..800)));
            }
            drop(daemon);
            mid_write += u64::from(aside.exists());
        }
    });
    soak.no_sign_in_is_lost();
    println!(
        "{kills} kills, {mid_write} of them inside a write; {} right tokens and no other",
        soak.served.load(Relaxed)
    );
}

#[test]
#[ignore = "run by `make soak`; needs root"]
fn memory_and_descriptors_stay_level() {
    let soak = Soak::new();
    let seconds = setting("SOAK_SECONDS", 300);
    let daemon = soak.start();
    let mut samples = Vec::new();
    soak.run(|random| {
        for _ in 0..seconds {
            soak.fault(random);
            thread::sleep(Duration::from_secs(1));
            samples.push(footprint(&daemon));
        }
    });
    // The first third is warm-up. The least of each later third leaves out requests under way.
    let least = |third: &[(u64, usize)]| {
        (third.iter().map(|s| s.0).min().unwrap(), third.iter().map(|s| s.1).min().unwrap())
    };
    let third = samples.len() / 3;
    let start = least(&samples[third..2 * third]);
    let end = least(&samples[2 * third..]);
    println!(
        "{} right tokens in {seconds} s; (KiB, descriptors) {start:?} at the start, {end:?} at the end",
        soak.served.load(Relaxed)
    );
    assert!(end.0 <= start.0 + start.0 / 10 + 256 && end.1 <= start.1 + 5);
    drop(daemon);
    soak.no_sign_in_is_lost();
}

/// One round of each thing that an agent in a loop might do. Its own answers do not matter.
fn misbehave(boxed: &Gateway, n: usize) {
    let ask = |path: &str, body: Value| {
        let mut call = begin(boxed, "POST", path, &[], &body.to_string());
        let _ = std::io::copy(&mut call, &mut std::io::sink());
    };
    let shared = format!("{}/.default", resource(n as u64 % 3));
    ask("/v1/token", long_scopes(n));
    ask("/v1/token", json!({ "scopes": [format!("api://none-{n}/.default")] }));
    ask(
        "/v1/token",
        json!({ "scopes": [format!("api://none-{n}/.default")], "agent": "throttled" }),
    );
    ask("/v1/token", challenge(&shared, &format!("bad{n}")));
    ask("/v1/token", json!({ "scopes": [shared], "force_refresh": true }));
    ask("/v1/token", json!({ "scopes": [shared], "agent": "good" }));
    ask(&format!("/v1/apis/none{n}/"), json!({}));
    ask(&long_path("boxed"), json!({}));
    drop(forged_call(boxed, n));
}

#[test]
#[ignore = "run by `make soak`; needs prlimit and 10,240 descriptors"]
fn an_agent_in_a_loop_costs_the_others_nothing() {
    entraclaw_common::socket::raise_descriptor_limit();
    let soak = Soak::new();
    let seconds = setting("SOAK_SECONDS", 300);
    let world = &soak.world;
    let api = SilentApi::add(&soak.world);
    add_neighbours(world);
    // Entra throttles a client of the neighbour's own, which no other agent here uses.
    world.append(&format!("[apps.own]\nclient_id = '{ADMIN_CLIENT_ID}'\nsecret_file = 'own'"));
    world.append("[agents.throttled]\nacts_as = 'self'\napp = 'own'");
    world.write("own", "secret");
    world.sandbox.fault(
        Fault::Throttle { seconds: 5, as_date: false }
            .for_client(ADMIN_CLIENT_ID)
            .on(Endpoint::Token),
    );
    let daemon = world.daemon(world.command("prlimit").args(["--data=400000000", DAEMON]));
    let first = world.audit("").remove(0);
    let boxed = Gateway::start(world, "--agent boxed --agent relay --agent throttled");
    let rounds = AtomicU64::new(0);
    let mut most = 0;
    soak.run(|_| {
        let _calls = api.hold_open(&boxed, 3900);
        let end = Instant::now() + Duration::from_secs(seconds);
        // Enough rounds to fill the cache, however slow the machine.
        let goes_on = || Instant::now() < end || rounds.load(Relaxed) < 600;
        let body = "x".repeat(250_000);
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    while goes_on() {
                        misbehave(&boxed, rounds.fetch_add(1, Relaxed) as usize);
                    }
                });
            }
            while goes_on() {
                let send = |_| begin(&boxed, "POST", "/v1/apis/silent/", &[], &body);
                let _past_every_limit: Vec<_> = (0..250).map(send).collect();
                world.ctl("reload").ok();
                most = most.max(footprint(&daemon).0);
                world.status();
                api.hang_up_after(3900);
                thread::sleep(Duration::from_secs(2));
            }
        });
        says(&world.status()["warnings"], &["agent `boxed` is being held back: it holds the most"]);
    });
    let served = soak.served.load(Relaxed);
    let failed = soak.failed.load(Relaxed);
    println!(
        "{served} right tokens and {failed} failures beside {rounds:?} rounds; at most {most} KiB"
    );
    assert_eq!((failed, &world.audit("")[0]), (0, &first));
    soak.no_sign_in_is_lost();
    world.ctl("logout --all").ok();
}
