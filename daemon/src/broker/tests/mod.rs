//! The broker on an injected clock, Entra and disk, so that hours pass in no time.

mod fake;
mod neighbour;
mod simulation;

use std::time::Duration;

use entraclaw_proto::{ErrorKind, TokenRequest};
use fake::{Mood, Rig};
use tokio::time::{Instant, sleep, timeout};

const MAX_TOKENS: usize = 10_000;
const SECOND: Duration = Duration::from_secs(1);

async fn signed_in() -> Rig {
    let rig = Rig::new().await;
    rig.login("ana").await;
    rig
}

/// Asks every `pause` seconds for `length` seconds, and counts the answers that took any time.
async fn waits(rig: &Rig, request: &TokenRequest, pause: u32, length: u32) -> u32 {
    let mut waits = 0;
    for _ in 0..length / pause {
        let began = Instant::now();
        let served = rig.ask(request).await.unwrap();
        assert!(rig.now() < served.refresh_at && served.refresh_at < served.token.expires_at());
        waits += u32::from(!began.elapsed().is_zero());
        sleep(pause * SECOND).await;
    }
    waits
}

#[tokio::test(start_paused = true)]
async fn with_two_second_round_trips_a_steady_caller_waits_only_for_the_first_token() {
    for agent in ["person", "reviewer", "teammate"] {
        for (lifetime, pause) in [(3600, 1), (3600, 900), (3600, 2400), (300, 10), (30, 1)] {
            let rig = signed_in().await;
            rig.world().latency = 2 * SECOND;
            rig.world().lifetime = lifetime;
            let waited =
                waits(&rig, &TokenRequest::new("a").agent(agent), pause, 4 * lifetime as u32).await;
            assert_eq!(waited, 1, "{agent}, {lifetime} s tokens, every {pause} s");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn short_tokens_are_renewed_about_halfway_and_refresh_in_is_honoured() {
    for (lifetime, refresh_in) in [(300, None), (86_400, Some(150))] {
        let rig = signed_in().await;
        rig.world().lifetime = lifetime;
        rig.world().refresh_in = refresh_in;
        waits(&rig, &"a".into(), 1, 1400).await;
        assert_eq!(rig.world().requests, 10);
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_broker_asks_for_nothing_and_keeps_no_timer() {
    for (used_for, renewals) in [(5, 0), (1000, 1)] {
        let rig = signed_in().await;
        waits(&rig, &"a".into(), 1, used_for).await;
        sleep(86_400 * SECOND).await;
        assert_eq!(rig.world().requests, 1 + renewals);
        assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn no_token_outlives_a_night_asleep_or_a_clock_set_back() {
    for jump in [9 * 3600, -600] {
        let rig = signed_in().await;
        rig.ask(&"a".into()).await.unwrap();
        rig.world().wall_offset += jump;
        rig.world().mood = Mood::Down;
        assert_eq!(rig.ask(&"a".into()).await.unwrap_err().kind, ErrorKind::Unavailable);
    }
}

#[tokio::test(start_paused = true)]
async fn through_an_outage_what_is_valid_is_served_at_once_and_recovery_is_unaided() {
    let rig = signed_in().await;
    waits(&rig, &"a".into(), 1, 2000).await;
    rig.world().mood = Mood::Down;
    assert_eq!(waits(&rig, &"a".into(), 1, 1595).await, 0);
    sleep(10 * SECOND).await;
    assert_eq!(rig.ask(&"a".into()).await.unwrap_err().kind, ErrorKind::Unavailable);
    assert!(rig.world().requests < 25, "callers share the back-off");
    rig.world().mood = Mood::Well;
    sleep(76 * SECOND).await;
    rig.ask(&"a".into()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn after_retry_after_30_nothing_is_sent_for_30_seconds() {
    let rig = signed_in().await;
    rig.world().mood = Mood::Throttling;
    for second in 0..30 {
        let error = rig.ask(&format!("scope{second}").into()).await.unwrap_err();
        assert_eq!((error.kind, error.retry_after), (ErrorKind::Throttled, Some(30 - second)));
        rig.world().mood = Mood::Well;
        sleep(SECOND).await;
    }
    assert_eq!(rig.world().requests, 1);
    rig.ask(&"a".into()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn no_loop_sends_fifteen_requests_in_five_minutes() {
    let plain = TokenRequest::new("a");
    let challenged = plain.clone().claims(r#"{"access_token":{"acrs":{"value":"c1"}}}"#);
    for request in
        [plain.clone().force_refresh(true), plain.clone().min_ttl(7200 * SECOND), challenged, plain]
    {
        for mood in [Mood::Well, Mood::Refusing, Mood::Down] {
            let rig = signed_in().await;
            rig.world().mood = mood;
            let began = Instant::now();
            while began.elapsed() < 300 * SECOND {
                let _ = rig.ask(&request).await;
                sleep(SECOND / 4).await;
            }
            assert!(rig.world().requests < 15, "{request:?} {mood:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_of_an_older_refresh_token_ends_nothing() {
    let rig = signed_in().await;
    let slow = "slow".into();
    let quick = "quick".into();
    rig.world().latency = 2 * SECOND;
    let overtake = async {
        sleep(SECOND).await;
        rig.world().latency = Duration::ZERO;
        rig.world().rotates = true;
        rig.ask(&quick).await
    };
    let (slow, quick) = tokio::join!(rig.ask(&slow), overtake);
    assert!(slow.is_ok() && quick.is_ok() && rig.is_signed_in("ana"), "{slow:?}");
    assert_eq!(rig.world().requests, 3);
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_flight_fails_its_callers_and_no_later_ones() {
    let rig = signed_in().await;
    rig.world().mood = Mood::Panicking;
    assert_eq!(rig.ask(&"a".into()).await.unwrap_err().kind, ErrorKind::Internal);
    rig.world().mood = Mood::Well;
    rig.ask(&"a".into()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn past_the_limit_the_least_recently_used_token_goes() {
    let rig = Rig::new().await;
    let ask = async |n: usize| {
        rig.ask(&TokenRequest::new(format!("api://{n}/.default")).agent("app"))
            .await
            .unwrap()
            .cached
    };
    for n in (0..MAX_TOKENS).chain([0, MAX_TOKENS]) {
        ask(n).await;
    }
    assert_eq!(rig.broker.list().0.len(), MAX_TOKENS);
    assert_eq!([ask(0).await, ask(1).await], [true, false]);
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_cannot_wait_for_a_renewal_gets_the_token_that_is_still_valid() {
    let mut rig = signed_in().await;
    let first = rig.ask(&"a".into()).await.unwrap().token;
    sleep(3560 * SECOND).await;
    rig.time_limit = 14 * SECOND;
    rig.world().latency = 20 * SECOND;
    assert_eq!(rig.ask(&"a".into()).await.unwrap().token.expose(), first.expose());
    assert_eq!(rig.ask(&"b".into()).await.unwrap_err().kind, ErrorKind::Unavailable);
}

#[tokio::test(start_paused = true)]
async fn forced_renewals_leave_room_for_one_challenge() {
    let rig = signed_in().await;
    let challenge =
        |id| TokenRequest::new("a").claims(format!(r#"{{"access_token":{{"acrs":"{id}"}}}}"#));
    for _ in 0..10 {
        rig.ask(&TokenRequest::new("a").force_refresh(true)).await.unwrap();
    }
    assert!(!rig.ask(&challenge("c1")).await.unwrap().cached);
    assert_eq!(rig.ask(&challenge("c2")).await.unwrap_err().kind, ErrorKind::Throttled);
}

#[tokio::test(start_paused = true)]
async fn agents_together_force_ten_renewals_of_one_token() {
    let rig = signed_in().await;
    for agent in ["person", "boxed", "twin"] {
        for _ in 0..10 {
            rig.ask_through(agent, &TokenRequest::new("a").force_refresh(true)).await.unwrap();
        }
    }
    assert_eq!(rig.world().requests, 1 + 10);
}

#[tokio::test(start_paused = true)]
async fn after_a_refused_challenge_only_its_agent_has_the_token_fetched_anew() {
    let rig = signed_in().await;
    let plain = TokenRequest::new("a");
    rig.ask(&plain).await.unwrap();
    let challenged = plain.clone().claims(r#"{"access_token":{"acrs":"blocked"}}"#);
    rig.ask_through("boxed", &challenged).await.unwrap_err();
    assert!(rig.ask_through("person", &plain).await.unwrap().cached);
    assert!(!rig.ask_through("boxed", &plain).await.unwrap().cached);
}

#[tokio::test(start_paused = true)]
async fn a_logout_is_saved_although_its_caller_hangs_up_behind_another_write() {
    let rig = signed_in().await;
    rig.world().disk_latency = 2 * SECOND;
    let logout = async {
        sleep(SECOND / 2).await;
        rig.broker.sign_out(None);
        assert!(timeout(SECOND, rig.broker.store.flush()).await.is_err());
    };
    tokio::join!(rig.login("ben"), logout);
    sleep(10 * SECOND).await;
    assert_eq!(rig.world().disk.sign_ins, []);
}
