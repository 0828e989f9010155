//! The simulation with one agent that misbehaves at random, under small limits. After each of its
//! steps, a well-behaved agent must get what it would have got alone. A failure names its seed.

use std::collections::HashMap;
use std::time::Duration;

use entraclaw_common::lock;
use entraclaw_proto::TokenRequest;
use fastrand::Rng;
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use super::fake::{Mood, Rig};
use super::simulation::{pick, sum_over};
use crate::broker::cache::Size;
use crate::broker::service::Limits;

const LIMITS: Limits =
    Limits { cache: Size { slots: 24, bytes: 64 << 10 }, shared_requests: 4, own_requests: 2 };
const SCOPES: [&str; 3] = ["api://a/.default", "api://b/.default", "api://c/.default"];
const ROUND_TRIP: Duration = Duration::from_millis(100);
/// The longest that a failure is remembered.
const BACKOFF: Duration = Duration::from_secs(80);

struct Simulation {
    rig: Rig,
    seed: u64,
    random: Rng,
    /// When Entra last failed everyone, and when it last refused each scope.
    unwell: Option<Instant>,
    refused: HashMap<&'static str, Instant>,
    /// By agent and scope: when the token that it last got ends, and when it last had one replaced.
    expires: HashMap<(&'static str, &'static str), u64>,
    forced: HashMap<(&'static str, &'static str), Instant>,
    checked: u64,
}

fn claims(value: &str) -> String {
    json!({ "access_token": { "acrs": value } }).to_string()
}

fn mischief(random: &mut Rng, kind: u32) -> TokenRequest {
    let shared = TokenRequest::new(pick(random, &SCOPES));
    let n = random.u32(..);
    let long = |name| {
        let scopes = (0..10).map(|at| format!("api://{name}{n}/{at}{}", "x".repeat(400)));
        TokenRequest::new(scopes.collect::<Vec<_>>().join(" "))
    };
    let request = match kind {
        0 => TokenRequest::new(format!("api://new{n}/.default")),
        1 => TokenRequest::new(format!("api://slow{n}/.default")),
        2 => long("new"),
        3 => long("junk"),
        4 => shared.force_refresh(true),
        5 => shared.claims(claims(&format!("{} {n}", pick(random, &["dead", "blocked", "crash"])))),
        6 => shared.claims(claims(&n.to_string())),
        _ => shared.agent(pick(random, &["person", "aliased"])),
    };
    // These miss the cache, so a wait that Entra asks for soon meets both of the tenant's names.
    if kind < 4 && random.u32(..3) == 0 { request.agent("aliased") } else { request }
}

impl Simulation {
    /// Two agents can use up the forced renewals that all have together. One alone must not.
    fn has_twin(&self) -> bool {
        !self.seed.is_multiple_of(2)
    }

    fn misbehave(&mut self) {
        let kind = self.random.u32(..8);
        let gateway = match self.has_twin() && self.random.bool() {
            true => "twin,aliased",
            false => "boxed,aliased",
        };
        for _ in 0..self.random.u32(1..40) {
            let rig = self.rig.clone();
            let request = mischief(&mut self.random, kind);
            let hang_up = Duration::from_millis(pick(&mut self.random, &[0, 50, 14_000]));
            tokio::spawn(async move {
                let _ = timeout(hang_up, rig.ask_through(gateway, &request)).await;
            });
        }
    }

    fn change_the_weather(&mut self) {
        let world = &mut *self.rig.world();
        match self.random.u32(..40) {
            0 => world.mood = pick(&mut self.random, &[Mood::Down, Mood::Throttling]),
            1 => world.refused = Some(pick(&mut self.random, &SCOPES)),
            2..16 => (world.mood, world.refused) = (Mood::Well, None),
            _ => {}
        }
    }

    fn note_the_weather(&mut self) {
        let world = self.rig.world();
        self.unwell = (world.mood != Mood::Well).then(Instant::now).or(self.unwell);
        self.refused.extend(world.refused.map(|scope| (scope, Instant::now())));
    }

    async fn behave(&mut self) {
        let agent = pick(&mut self.random, &["person", "reviewer"]);
        let scope = pick(&mut self.random, &SCOPES);
        let long_ago = |then: Option<&Instant>, span| then.is_none_or(|then| then.elapsed() > span);
        let entra_serves =
            long_ago(self.unwell.as_ref(), BACKOFF) && long_ago(self.refused.get(scope), BACKOFF);
        let mut request = TokenRequest::new(scope);
        let renews = entra_serves
            && long_ago(self.forced.get(&(agent, scope)), Duration::from_secs(300))
            && self.random.u32(..3) == 0;
        let challenged = renews && (self.has_twin() || self.random.bool());
        if renews {
            self.forced.insert((agent, scope), Instant::now());
            request =
                if challenged { request.claims(claims("c1")) } else { request.force_refresh(true) };
        }
        let holds_one =
            self.expires.get(&(agent, scope)).is_some_and(|end| *end > self.rig.now() + 60);
        let began = Instant::now();
        let served = self.rig.ask_through(agent, &request).await;
        let about = format!("seed {}: {agent} asked for {scope}", self.seed);
        if holds_one && !renews {
            assert!(
                served.is_ok() && began.elapsed().is_zero(),
                "{about}, and had lost it: {served:?}"
            );
        } else if entra_serves {
            assert!(served.is_ok(), "{about}, and was refused: {served:?}");
            assert!(began.elapsed() < 40 * ROUND_TRIP, "{about}, and was kept waiting");
        }
        if let Ok(served) = served {
            assert!(
                !challenged || served.token.challenge.is_some(),
                "{about}, and its challenge was not met"
            );
            assert!(!(renews && served.cached), "{about}, and got the token that it turned down");
            self.expires.insert((agent, scope), served.token.expires_at());
            self.checked += 1;
        }
    }

    fn check(&self) {
        let seed = self.seed;
        let world = self.rig.world();
        assert!(world.violations.is_empty(), "seed {seed}: {:#?}", world.violations);
        // Five agents ask, and each request under way may add a slot or an answer.
        let requests = LIMITS.shared_requests + 5 * LIMITS.own_requests;
        assert!(world.in_flight.len() <= requests, "seed {seed}: too many requests to Entra");
        drop(world);
        assert!(self.rig.is_signed_in("ana"), "seed {seed}: the sign-in was lost");
        let cache = lock(&self.rig.broker.cache);
        let mut bytes = 0;
        for (key, slot) in &cache.slots {
            let taken = key.scopes.bytes() + slot.bytes();
            assert!(taken <= slot.charged, "seed {seed}: a slot takes more than it is charged");
            bytes += taken;
        }
        assert!(cache.slots.len() <= LIMITS.cache.slots + requests, "seed {seed}: too many slots");
        assert!(bytes <= LIMITS.cache.bytes + requests * 9000, "seed {seed}: too many bytes");
    }
}

async fn run(seed: u64) -> u64 {
    fastrand::seed(seed);
    let rig = Rig::with(LIMITS).await;
    let random = Rng::with_seed(seed);
    rig.login("ana").await;
    rig.world().latency = ROUND_TRIP;
    let (unwell, refused, expires, forced, checked) = Default::default();
    let mut simulation =
        Simulation { rig, seed, random, unwell, refused, expires, forced, checked };
    for _ in 0..150 {
        simulation.note_the_weather();
        simulation.change_the_weather();
        simulation.note_the_weather();
        simulation.misbehave();
        let longest = pick(&mut simulation.random, &[2, 300, 300, 3000, 60_000]);
        sleep(Duration::from_millis(simulation.random.u64(1..longest))).await;
        simulation.note_the_weather();
        simulation.behave().await;
        simulation.check();
    }
    simulation.checked
}

#[test]
fn a_well_behaved_agent_gets_what_it_would_have_got_alone() {
    let served = sum_over(30, run);
    assert!(served > 3000, "too few tokens were served to show anything: {served}");
}
