//! A clock, an Entra and a disk that tests steer, and that keep their own account of the truth.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::oauth::cloud::Cloud;
use entraclaw_common::errors::{self, Error, ErrorKind, Result};
use entraclaw_common::lock;
use entraclaw_common::tenant::Tenant;
use entraclaw_proto::TokenRequest;
use tokio::time::{Instant, sleep};

use crate::broker::service::{Broker, LIMITS, Limits};
use crate::broker::token::Served;
use crate::config::{self, Config, KeyStore, Realm};
use crate::entra::{ClientAuth, Grant, GrantRequest, Issued, Upstream};
use crate::net::{Cause, Failure};
use crate::policy::{self, AllowedAgents, Purpose};
use crate::runtime::clock::Moment;
use crate::runtime::workers::BoxFuture;
use crate::store::vault::Seal;
use crate::store::{Contents, Disk, Problem, SignIn, Store};

pub(super) const HOME: &str = "home.example";
pub(super) const HOME_ALIAS: &str = "alias.example";
pub(super) const REALM: Realm<'_> = Realm { authority: "https://127.0.0.1:1", client_id: "public" };

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Mood {
    #[default]
    Well,
    Down,
    Throttling,
    Refusing,
    Panicking,
}

/// What Entra knows of a token or a refresh token that it issued.
#[derive(Clone, Debug, Default)]
pub(super) struct Fact {
    /// Tenant, client, user, scopes and CAE.
    pub(super) identity: String,
    pub(super) user: String,
    /// The sign-in that it came from, or 0.
    pub(super) session: u64,
    /// Rises with each request sent.
    pub(super) serial: u64,
    pub(super) expires: Duration,
}

#[derive(Default)]
pub(super) struct World {
    pub(super) mood: Mood,
    pub(super) latency: Duration,
    pub(super) lifetime: u64,
    pub(super) refresh_in: Option<u64>,
    /// Whether a refresh token dies when it is used.
    pub(super) rotates: bool,
    pub(super) wall_offset: i64,
    /// Time that passed while the steady clock stood still.
    pub(super) slept: Duration,
    pub(super) requests: u64,
    pub(super) facts: HashMap<String, Fact>,
    /// The scope that Conditional Access refuses for now.
    pub(super) refused: Option<&'static str>,
    /// By tenant and client: until when Entra has asked to be left alone.
    pub(super) throttled: HashMap<(Arc<str>, String), Duration>,
    pub(super) revoked: HashSet<u64>,
    pub(super) disk: Contents,
    pub(super) disk_fails: bool,
    pub(super) disk_latency: Duration,
    pub(super) violations: Vec<String>,
    pub(super) serial: u64,
    pub(super) in_flight: HashSet<String>,
}

pub(super) struct Fake {
    world: Mutex<World>,
    began: Instant,
}

impl Fake {
    fn moment(&self) -> Moment {
        let steady = self.began.elapsed();
        let offset = lock(&self.world).wall_offset;
        Moment {
            wall: steady + Duration::from_secs(1_800_000_000u64.saturating_add_signed(offset)),
            steady,
        }
    }

    pub(super) fn true_time(&self) -> Duration {
        self.began.elapsed() + lock(&self.world).slept
    }

    /// Whose token is asked for, going only by what was sent.
    fn read(&self, asked: &GrantRequest) -> Fact {
        let now = self.true_time();
        let world = &mut *lock(&self.world);
        let until = world.throttled.get(&(tenant_id(&asked.tenant), asked.client_id.clone()));
        if until.is_some_and(|until| now < *until) {
            world.violations.push(format!("{} was sent within Retry-After", asked.scopes));
        }
        let known = |token: &str| world.facts.get(token).cloned();
        let (user, session) = match &asked.grant {
            Grant::Refresh(token) | Grant::OnBehalfOf(token) => match known(token.expose()) {
                Some(fact) => (fact.user, fact.session),
                None => (token.expose().rsplit('.').next().unwrap().into(), 0),
            },
            Grant::ClientCredentials { fmi_path } => (fmi_path.as_deref().unwrap_or("-").into(), 0),
            Grant::AgentUser { user, .. } => (user.to_string(), 0),
            other => panic!("{other:?}"),
        };
        if let ClientAuth::Federated(token) = &asked.client_auth
            && known(token.expose()).unwrap().user != asked.client_id
        {
            world.violations.push(format!("{} used another agent's hop", asked.client_id));
        }
        let cae = asked.claims.as_ref().is_some_and(|claims| claims.contains("xms_cc"));
        let identity = format!(
            "{} {} {user} {} {cae}",
            asked.tenant,
            asked.client_id,
            asked.scopes.to_lowercase()
        );
        world.requests += 1;
        world.serial += 1;
        if !world.in_flight.insert(identity.clone()) {
            world.violations.push(format!("two requests in flight for {identity}"));
        }
        Fact { identity, user, session, serial: world.serial, expires: Duration::ZERO }
    }

    fn answer(
        &self,
        asked: &GrantRequest,
        mut fact: Fact,
        sent: Duration,
    ) -> Result<Issued, Failure> {
        let now = self.true_time();
        let world = &mut *lock(&self.world);
        world.in_flight.remove(&fact.identity);
        let fail = |error, cause| {
            Err(Failure { tenant: Some(tenant_id(&asked.tenant)), ..Failure::new(error, cause) })
        };
        let used =
            if let Grant::Refresh(token) = &asked.grant { Some(token.expose()) } else { None };
        match world.mood {
            Mood::Down => return fail(errors::unavailable("down", ""), Cause::Transient),
            Mood::Throttling => {
                let client = (tenant_id(&asked.tenant), asked.client_id.clone());
                world.throttled.insert(client, now + Duration::from_secs(30));
                return fail(errors::throttled("slow down", "", 30), Cause::Throttled);
            }
            Mood::Refusing => {
                return fail(Error::new(ErrorKind::ConsentRequired, "no", ""), Cause::Refused);
            }
            Mood::Panicking => panic!("on purpose"),
            Mood::Well
                if used.is_some_and(|used| {
                    !world.facts.contains_key(used) || world.revoked.contains(&fact.session)
                }) =>
            {
                return fail(errors::login_required("dead", ""), Cause::Ended);
            }
            Mood::Well => {}
        }
        if let Some((kind, cause)) = refusal(asked, world.refused) {
            return fail(Error::new(kind, "no", format!("not {}", asked.scopes)), cause);
        }
        used.filter(|_| world.rotates).map(|used| world.facts.remove(used));
        fact.expires = sent + Duration::from_secs(world.lifetime);
        let [access, refresh] = ["access", "refresh"].map(|kind| format!("{kind}-{}", fact.serial));
        world.facts.extend([(access.clone(), fact.clone()), (refresh.clone(), fact)]);
        Ok(Issued {
            access_token: access.into(),
            expires_in: world.lifetime,
            refresh_in: world.refresh_in,
            scopes: asked.scopes.clone(),
            tenant: asked.tenant.as_str().into(),
            refresh_token: used.map(|_| refresh.into()),
            id_token: Default::default(),
            client_info: Default::default(),
        })
    }
}

/// The answer to a scope that is `refused` or made up, and to claims that name an answer.
fn refusal(asked: &GrantRequest, refused: Option<&str>) -> Option<(ErrorKind, Cause)> {
    let claims = asked.claims.as_deref().unwrap_or_default();
    let is_refused = refused.is_some_and(|scope| asked.scopes.eq_ignore_ascii_case(scope));
    let answers = [
        (is_refused, ErrorKind::LoginRequired, Cause::Refused),
        (asked.scopes.contains("junk"), ErrorKind::BadRequest, Cause::Refused),
        (claims.contains("dead"), ErrorKind::LoginRequired, Cause::Ended),
        (claims.contains("blocked"), ErrorKind::Blocked, Cause::Refused),
        (claims.contains("crash"), ErrorKind::Unavailable, Cause::Transient),
    ];
    answers.into_iter().find(|(applies, ..)| *applies).map(|(_, kind, cause)| (kind, cause))
}

fn tenant_id(tenant: &Tenant) -> Arc<str> {
    if tenant.as_str() == HOME_ALIAS { HOME } else { tenant.as_str() }.into()
}

async fn pass(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}

impl Upstream for Fake {
    fn tenant_id<'a>(
        &'a self,
        _: &'a Cloud,
        tenant: &'a Tenant,
    ) -> BoxFuture<'a, Result<Arc<str>, Failure>> {
        Box::pin(async { Ok(tenant_id(tenant)) })
    }

    fn redeem<'a>(&'a self, asked: &'a GrantRequest) -> BoxFuture<'a, Result<Issued, Failure>> {
        Box::pin(async {
            let fact = self.read(asked);
            let sent = self.true_time();
            let latency = lock(&self.world).latency;
            pass(if asked.scopes.contains("slow") { Duration::from_secs(9) } else { latency })
                .await;
            self.answer(asked, fact, sent)
        })
    }
}

impl Disk for Fake {
    fn load(&self) -> BoxFuture<'_, Result<Option<Contents>, Problem>> {
        Box::pin(async { Ok(Some(lock(&self.world).disk.clone())) })
    }

    fn new_key(&self, _: KeyStore) -> BoxFuture<'_, Result<Option<Arc<Seal>>>> {
        Box::pin(async { Ok(None) })
    }

    fn reseal(&self, _: Arc<Seal>, _: Contents) -> BoxFuture<'_, Result<Option<Arc<Seal>>>> {
        unreachable!("this disk has no key")
    }

    fn save(&self, contents: Contents) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            let latency = lock(&self.world).disk_latency;
            pass(latency).await;
            let mut world = lock(&self.world);
            (!world.disk_fails)
                .then(|| world.disk = contents)
                .ok_or_else(|| errors::misconfigured("full", ""))
        })
    }

    fn start_anew(&self, _: KeyStore) -> BoxFuture<'_, Result<()>> {
        unreachable!("this disk is never damaged")
    }

    fn is_intact(&self) -> BoxFuture<'_, bool> {
        Box::pin(async { true })
    }

    fn restore_to_keyring(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async { Ok(()) })
    }
}

/// A broker, with policy in front of it as in the daemon.
#[derive(Clone)]
pub(super) struct Rig {
    pub(super) broker: Arc<Broker>,
    pub(super) fake: Arc<Fake>,
    pub(super) time_limit: Duration,
    config: Arc<Mutex<Arc<Config>>>,
}

fn config(reviewer: &str) -> Arc<Config> {
    let text = format!(
        "tenant = '{HOME}'\nclient_id = 'public'\nauthority_host = 'https://127.0.0.1:1'\n\
         apps.web = {{ client_id = 'web', secret_file = 'unread' }}\n\
         [agents]\nperson = {{ acts_as = 'user' }}\n\
         boxed = {{ acts_as = 'user' }}\n\
         twin = {{ acts_as = 'user' }}\n\
         aliased = {{ acts_as = 'user', tenant = '{HOME_ALIAS}' }}\n\
         middle = {{ acts_as = 'user', app = 'web' }}\n\
         reviewer = {{ acts_as = 'user', app = 'web', identity = '{reviewer}' }}\n\
         app = {{ acts_as = 'self', app = 'web' }}\n\
         autonomous = {{ acts_as = 'self', app = 'web', identity = 'one' }}\n\
         teammate = {{ acts_as = 'agent-user', app = 'web', identity = 'two', user = 'mate@home' }}"
    );
    config::parse(text.as_bytes(), Path::new("config.toml")).unwrap().into()
}

impl Rig {
    pub(super) async fn new() -> Self {
        Self::with(LIMITS).await
    }

    pub(super) async fn with(limits: Limits) -> Self {
        let fake = Arc::new(Fake {
            world: World { lifetime: 3600, ..World::default() }.into(),
            began: Instant::now(),
        });
        let store = Store::new(fake.clone());
        let clock = fake.clone();
        store.load().await.unwrap();
        let broker = Broker::new(
            fake.clone(),
            store,
            Arc::default(),
            Arc::default(),
            Arc::new(move || clock.moment()),
            limits,
        );
        Self {
            broker,
            fake,
            time_limit: Duration::from_secs(86_400),
            config: Arc::new(config("one").into()),
        }
    }

    pub(super) fn world(&self) -> MutexGuard<'_, World> {
        lock(&self.fake.world)
    }

    pub(super) fn now(&self) -> u64 {
        self.fake.moment().epoch()
    }

    /// Gives the agent `reviewer` another identity.
    pub(super) fn reload(&self, reviewer: &str) {
        *lock(&self.config) = config(reviewer);
        self.broker.start_afresh();
    }

    pub(super) async fn ask(&self, request: &TokenRequest) -> Result<Served> {
        self.ask_within(&AllowedAgents::default(), request).await
    }

    /// Asks through a gateway that serves `agents`.
    pub(super) async fn ask_through(&self, agents: &str, request: &TokenRequest) -> Result<Served> {
        self.ask_within(&AllowedAgents::strip(&format!("/as/{agents}/v1/token")).0, request).await
    }

    async fn ask_within(
        &self,
        allowed: &AllowedAgents<'_>,
        request: &TokenRequest,
    ) -> Result<Served> {
        let config = lock(&self.config).clone();
        let permit = policy::permit(&config, allowed, request, Purpose::Caller, || self.now())?;
        let key = self.broker.store.read(|contents| permit.key(contents))?;
        self.broker.token_within(self.time_limit, &key, &permit.options).await
    }

    /// The session's number is the world's next serial.
    pub(super) async fn login(&self, user: &str) {
        let refresh_token = {
            let world = &mut *self.world();
            world.serial += 1;
            world.throttled.retain(|(_, client), _| client != REALM.client_id);
            let fact = Fact {
                user: user.into(),
                session: world.serial,
                serial: world.serial,
                ..Fact::default()
            };
            world.facts.insert(format!("refresh-{}", world.serial), fact);
            format!("refresh-{}", world.serial).into()
        };
        let [username, tenant, object_id, authority, client_id] =
            [user, HOME, user, REALM.authority, REALM.client_id].map(str::to_owned);
        let sign_in = SignIn {
            account: user.into(),
            username,
            tenant,
            object_id,
            authority,
            client_id,
            refresh_token,
            former_names: Vec::new(),
            ended: None,
            serial: 0,
        };
        self.broker.sign_in(&[sign_in]).unwrap();
        let _ = self.broker.store.flush().await;
    }

    pub(super) fn is_signed_in(&self, user: &str) -> bool {
        self.broker.store.read(|contents| contents.working(user, REALM).is_ok())
    }
}
