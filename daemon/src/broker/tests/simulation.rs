//! Random requests, logins, logouts, reloads, faults and clock jumps, with the rules checked after
//! each. A failure names its seed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::{jwt, lock};
use entraclaw_proto::TokenRequest;
use fastrand::Rng;
use serde_json::json;
use tokio::time::sleep;

use super::fake::{HOME, Mood, REALM, Rig};
use crate::broker::token::Served;

const USERS: [&str; 2] = ["ana", "ben"];

/// What should be so, kept apart from what the broker thinks.
#[derive(Default)]
struct Model {
    /// For each person who is signed in: their first session since a logout, and their latest.
    sessions: HashMap<&'static str, (u64, u64)>,
    reviewer: &'static str,
    /// Whether the disk has ever failed, after which it may lag behind.
    disk_failed: bool,
    served: u64,
}

#[derive(Clone)]
struct Simulation {
    rig: Rig,
    model: Arc<Mutex<Model>>,
}

pub(super) fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Simulation {
    fn spawn<F: Future<Output = ()> + Send + 'static>(&self, work: impl FnOnce(Self) -> F) {
        tokio::spawn(work(self.clone()));
    }

    /// `sleeps` chooses between a laptop's sleep and a clock set back. One of each, of equal size,
    /// would leave no trace that any program could see.
    fn step(&self, random: &mut Rng, sleeps: bool) {
        let user = pick(random, &USERS);
        let mut random = random.fork();
        let rig = &self.rig;
        match random.u32(..100) {
            0..2 => rig.world().refused = pick(&mut random, &[None, Some("api://b/.default")]),
            2..70 => self.spawn(|this| async move { this.request(&mut random, user).await }),
            70..76 => self.spawn(|this| async move {
                let session = this.rig.world().serial + 1;
                lock(&this.model).sessions.entry(user).or_insert((session, 0)).1 = session;
                this.rig.login(user).await;
            }),
            76..80 => self.spawn(|this| async move {
                lock(&this.model).sessions.remove(user);
                this.rig.broker.sign_out(Some(user));
                let _ = this.rig.broker.store.flush().await;
            }),
            80..82 => {
                let reviewer = pick(&mut random, &["one", "two"]);
                lock(&self.model).reviewer = reviewer;
                rig.reload(reviewer);
            }
            82..88 => {
                rig.world().mood = pick(
                    &mut random,
                    &[
                        Mood::Well,
                        Mood::Well,
                        Mood::Well,
                        Mood::Down,
                        Mood::Throttling,
                        Mood::Refusing,
                    ],
                )
            }
            88..93 => {
                let mut world = rig.world();
                world.latency = Duration::from_millis(random.u64(..9000));
                world.lifetime = pick(&mut random, &[20, 300, 3600]);
                world.disk_latency = Duration::from_millis(random.u64(..1000));
            }
            93..95 => {
                let fails = random.u32(..4) == 0;
                rig.world().disk_fails = fails;
                lock(&self.model).disk_failed |= fails;
            }
            95 => rig
                .world()
                .revoked
                .extend(lock(&self.model).sessions.get(user).map(|(_, latest)| *latest)),
            _ if sleeps => {
                let seconds = random.u64(10..40_000);
                let mut world = rig.world();
                world.slept += Duration::from_secs(seconds);
                world.wall_offset += seconds as i64;
            }
            _ => rig.world().wall_offset -= random.i64(60..4000),
        }
    }

    async fn request(&self, random: &mut Rng, user: &'static str) {
        let agent = pick(
            random,
            &["person", "person", "middle", "reviewer", "app", "autonomous", "teammate"],
        );
        let scope = pick(random, &["api://a/.default", "API://A/.default", "api://b/.default"]);
        let mut request = TokenRequest::new(scope)
            .agent(agent)
            .cae(random.u32(..8) == 0)
            .force_refresh(random.u32(..8) == 0);
        request.claims = (random.u32(..12) == 0)
            .then(|| json!({ "access_token": { "acrs": random.bool() } }).to_string());
        request.min_ttl = (random.u32(..12) == 0).then(|| random.u64(..400));
        let reviewer = lock(&self.model).reviewer;
        let (client, mut subject) = match agent {
            "person" => ("public", user),
            "middle" => ("web", user),
            "reviewer" => (reviewer, user),
            "app" => ("web", "-"),
            "autonomous" => ("one", "-"),
            _ => ("two", "mate@home"),
        };
        if matches!(agent, "middle" | "reviewer") && random.bool() {
            // Two users whose assertions differ only in their signatures.
            subject = pick(random, &["carol", "dave"]);
            let claims = json!({ "aud": "web", "scp": "x", "exp": u32::MAX }).to_string();
            request.assertion = Some(format!("e30.{}.{subject}", jwt::to_base64url(claims)));
        } else if subject == user {
            request.account = Some(user.into());
            request.tenant =
                (agent == "person" && random.u32(..4) == 0).then(|| "guest.example".into());
        }
        let tenant = request.tenant.as_deref().unwrap_or(HOME);
        let identity =
            format!("{tenant} {client} {subject} {} {}", scope.to_lowercase(), request.cae);
        let served = match random.u32(..4) {
            0 => self.rig.ask_through(agent, &request).await,
            _ => self.rig.ask(&request).await,
        };
        if let Ok(served) = served {
            self.check_served(&served, &request, &identity);
        }
    }

    fn check_served(&self, served: &Served, request: &TokenRequest, identity: &str) {
        let now = self.rig.fake.true_time();
        let model = &mut *lock(&self.model);
        let world = &mut *self.rig.world();
        let fact = world.facts[served.token.expose()].clone();
        model.served += 1;
        let since_logout =
            model.sessions.get(fact.user.as_str()).is_some_and(|(first, _)| fact.session >= *first);
        let saved = world
            .disk
            .working(&fact.user, REALM)
            .map(|sign_in| world.facts[sign_in.refresh_token.expose()].serial);
        let must_be_saved = request.agent.as_deref() == Some("person")
            && !model.disk_failed
            && !world.revoked.contains(&fact.session);
        for (holds, rule) in [
            (
                now + Duration::from_secs(request.min_ttl.unwrap_or(1).saturating_sub(1))
                    < fact.expires,
                "an expired token was served",
            ),
            (fact.identity == identity, "another identity's token was served"),
            (fact.session == 0 || since_logout, "a token was served after a logout"),
            (
                !must_be_saved || saved.is_ok_and(|serial| serial >= fact.serial),
                "a token was served before it was saved",
            ),
        ] {
            world.violations.extend((!holds).then(|| format!("{rule}: {fact:?} for {identity}")));
        }
    }

    /// Who should be able to get tokens.
    fn signed_in(&self) -> Vec<&'static str> {
        let model = lock(&self.model);
        let world = self.rig.world();
        let is_live = |user: &&str| {
            model.sessions.get(user).is_some_and(|(_, latest)| !world.revoked.contains(latest))
        };
        USERS.into_iter().filter(is_live).collect()
    }

    fn check(&self, seed: u64) {
        let lost: Vec<_> =
            self.signed_in().into_iter().filter(|user| !self.rig.is_signed_in(user)).collect();
        assert!(lost.is_empty(), "seed {seed}: a sign-in was lost: {lost:?}");
        let violations = self.rig.world().violations.clone();
        assert!(violations.is_empty(), "seed {seed}: {violations:#?}");
    }

    /// Once the faults are over, all mends by itself, and the disk agrees.
    async fn settle(&self, seed: u64) {
        {
            let mut world = self.rig.world();
            world.mood = Mood::Well;
            world.disk_fails = false;
            world.lifetime = 3600;
        }
        sleep(Duration::from_secs(400)).await;
        for user in self.signed_in() {
            let served = self.rig.ask(&TokenRequest::new("api://a/.default").account(user)).await;
            assert!(
                served.is_ok() && self.rig.world().disk.working(user, REALM).is_ok(),
                "seed {seed}: {served:?}"
            );
        }
        let kept = self.rig.world().disk.sign_ins.clone();
        assert!(
            kept.iter().all(|sign_in| lock(&self.model).sessions.contains_key(&*sign_in.account)),
            "seed {seed}: a logout was undone"
        );
        self.check(seed);
    }
}

async fn run(seed: u64) -> u64 {
    fastrand::seed(seed);
    let mut random = Rng::with_seed(seed);
    let simulation = Simulation {
        rig: Rig::new().await,
        model: Arc::new(Model { reviewer: "one", ..Model::default() }.into()),
    };
    for _ in 0..400 {
        simulation.step(&mut random, seed.is_multiple_of(2));
        let longest = pick(&mut random, &[2, 2, 500, 500, 5000, 100_000]);
        sleep(Duration::from_millis(random.u64(1..longest))).await;
        simulation.check(seed);
    }
    simulation.settle(seed).await;
    lock(&simulation.model).served
}

/// The sum of what `run` returns for each seed, each on a clock of its own.
pub(super) fn sum_over(seeds: u64, run: impl AsyncFn(u64) -> u64) -> u64 {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true);
    (0..seeds).map(|seed| runtime.build().unwrap().block_on(run(seed))).sum()
}

#[test]
fn the_rules_hold_whatever_happens() {
    let served = sum_over(200, run);
    assert!(served > 10_000, "too few tokens were served to show anything: {served}");
}
