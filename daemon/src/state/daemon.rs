//! The daemon's state, and its reload.

use std::collections::HashMap;
use std::path::Path;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::connections::Connections;
use entraclaw_common::errors::Result;
use entraclaw_common::wire::process::Reloaded;
use entraclaw_common::{lock, time};
use tokio::sync::SetOnce;

use super::approvals::Approvals;
use super::cookies::Cookies;
use super::given_addresses::GivenAddresses;
use super::item_locks::ItemLocks;
use super::memory::Memory;
use super::open_calls::OpenCalls;
use super::standing::{Standing, Standings};
use super::suspensions::Suspensions;
use crate::audit::Audit;
use crate::broker::{Broker, LIMITS};
use crate::config::{self, Config, KeyStore};
use crate::entra::Entra;
use crate::health::failures::Failures;
use crate::health::limits::{Limit, LimitsReached};
use crate::login::{Admins, Logins};
use crate::net::Net;
use crate::net::Tunnels;
use crate::notify::Notifier;
use crate::platform;
use crate::runtime::clock::Moment;
use crate::runtime::workers::{Queue, Queues, blocking};
use crate::store::owner::Owner;
use crate::store::{HomeDisk, Store};

pub(crate) struct Daemon {
    /// For work that must outlive its request.
    pub(crate) itself: Weak<Self>,
    pub(crate) home: PathBuf,
    pub(crate) socket: String,
    pub(crate) started_at: u64,
    config: Mutex<Arc<Config>>,
    /// Why the settings in force are not those in the file.
    pub(crate) reload_error: Mutex<Option<entraclaw_proto::Error>>,
    reloads: Mutex<Reloads>,
    pub(crate) net: Arc<Net>,
    pub(crate) entra: Arc<Entra>,
    pub(crate) store: Arc<Store>,
    pub(crate) disk: Arc<HomeDisk>,
    pub(crate) broker: Arc<Broker>,
    pub(crate) failures: Arc<Failures>,
    pub(crate) limits_reached: Arc<LimitsReached>,
    pub(crate) connections: Arc<Connections>,
    pub(crate) logins: Arc<Logins>,
    pub(crate) admins: Admins,
    pub(crate) approvals: Approvals,
    pub(crate) standings: Standings,
    pub(crate) notifier: Notifier,
    pub(crate) open_calls: OpenCalls<Self>,
    pub(crate) given_addresses: GivenAddresses<Self>,
    pub(crate) cookies: Cookies,
    pub(crate) reply_memory: Memory,
    pub(crate) body_memory: Memory,
    /// Each agent has one long body read at a time.
    pub(crate) reading_bodies: Queues,
    pub(crate) item_locks: ItemLocks,
    pub(crate) suspensions: Suspensions,
    pub(crate) audit: Arc<Audit>,
    /// What `status` reads: the store's header, and the files that config.toml names.
    pub(crate) reading_header: Queue,
    pub(crate) reading_files: Mutex<Queue>,
    /// For each file that agents' requests read, so that one that hangs holds up no other.
    reading_by_path: Mutex<HashMap<PathBuf, Queue>>,
    pub(crate) tunnels: Tunnels,
    stop: SetOnce<()>,
}

/// Reloads are numbered as they begin, so that a slow one cannot undo a later one.
#[derive(Default)]
struct Reloads {
    begun: u64,
    ended: u64,
    in_force: u64,
}

impl Daemon {
    pub(crate) fn new(
        home: PathBuf,
        owner: Arc<Owner>,
        socket: String,
        config: Config,
    ) -> Arc<Self> {
        let net = Net::new(config.network.clone());
        let entra = Entra::remembering(net.clone(), &home);
        let disk = Arc::new(HomeDisk::new(&home, Some(owner), config.key_command.clone()));
        let store = Store::new(disk.clone());
        let failures = Arc::new(Failures::default());
        let limits_reached = Arc::new(LimitsReached::default());
        let noted = limits_reached.clone();
        let connections = Connections::new(platform::connection_limit(), move |holder| {
            noted.note(holder.to_string(), Limit::Connections, Moment::now());
        });
        Arc::new_cyclic(|itself| Self {
            itself: itself.clone(),
            audit: Audit::start(&home, config.audit_days, limits_reached.clone()),
            reloads: Mutex::default(),
            socket,
            started_at: time::now(),
            config: Mutex::new(config.into()),
            reload_error: Mutex::default(),
            broker: Broker::new(
                entra.clone(),
                store.clone(),
                failures.clone(),
                limits_reached.clone(),
                Arc::new(Moment::now),
                LIMITS,
            ),
            store,
            disk,
            net,
            entra,
            logins: Logins::new(failures.clone()).into(),
            failures,
            admins: Arc::default(),
            approvals: Approvals::new(Arc::new(Moment::now)),
            standings: Standings::default(),
            notifier: Notifier::default(),
            open_calls: OpenCalls::new(),
            given_addresses: GivenAddresses::new(),
            cookies: Cookies::default(),
            reply_memory: Memory::for_replies(),
            body_memory: Memory::for_requests(),
            reading_bodies: Queues::default(),
            item_locks: ItemLocks::default(),
            suspensions: Suspensions::load(&home),
            limits_reached,
            connections,
            reading_header: Queue::default(),
            reading_files: Mutex::default(),
            reading_by_path: Mutex::default(),
            tunnels: Tunnels::default(),
            stop: SetOnce::new(),
            home,
        })
    }

    pub(crate) fn queue_to_read(&self, file: &Path) -> Queue {
        lock(&self.reading_by_path).entry(file.into()).or_default().clone()
    }

    pub(crate) fn config(&self) -> Arc<Config> {
        lock(&self.config).clone()
    }

    /// Opens the store if there is one, and moves its key if the settings for that have changed.
    pub(crate) async fn open_store(&self) -> Result<()> {
        let store = &self.store;
        let wanted = self.config().key_store;
        store.load().await?;
        if store.is_open() && (wanted != KeyStore::Auto || self.disk.needs_former_command()) {
            store.prepare(wanted).await
        } else {
            Ok(())
        }
    }

    /// If the file is wrong, the old settings stay. `pid` and `program` are who asked.
    pub(crate) async fn reload(
        &self,
        pid: Option<u32>,
        program: Option<Arc<str>>,
    ) -> Result<Reloaded> {
        let entry = AuditEntry { event: "reload".into(), pid, program, ..AuditEntry::default() };
        let home = self.home.clone();
        let number = {
            let reloads = &mut *lock(&self.reloads);
            reloads.begun += 1;
            reloads.begun
        };
        let config = blocking(move || config::load(&home)).await;
        self.audit.record(entry.ending(&config));
        let is_latest = |last: &mut u64| {
            *last = number.max(*last);
            *last == number
        };
        if is_latest(&mut lock(&self.reloads).ended) {
            *lock(&self.reload_error) = config.as_ref().err().cloned();
        }
        let config =
            config.inspect_err(|error| tracing::error!("the old settings stay: {error}"))?;
        if !is_latest(&mut lock(&self.reloads).in_force) {
            return Ok(Reloaded::default());
        }
        self.audit.keep_changes_for(config.audit_days);
        let old = self.config();
        let warnings = [config.growth(&old), config.doubts()].concat();
        warnings.iter().for_each(|warning| tracing::warn!("{}", warning.message));
        let moves_key = config.key_store != old.key_store || config.key_command != old.key_command;
        if config.notify_command != old.notify_command {
            self.notifier.forget_command();
        }
        self.disk.set_key_command(config.key_command.clone());
        self.net.reconfigure(config.network.clone());
        self.entra.credentials.reset();
        *lock(&self.config) = config.into();
        // A file that hung may no longer be named.
        *lock(&self.reading_files) = Queue::default();
        self.broker.start_afresh();
        self.recheck();
        tracing::info!("reloaded config.toml");
        // With a command, only a reload can say why the store is not sealed by it.
        let awaits_command = self.disk.needs_former_command()
            || self.config().key_store == KeyStore::Command && self.store.is_open();
        if moves_key || awaits_command {
            self.open_store().await?;
        } else if self.store.is_open() {
            // An earlier move may have failed. `status` tells of that, and it stops no other work.
            let _ = self.open_store().await;
        }
        Ok(Reloaded { warnings })
    }

    /// Ends whatever is under way and no longer allowed. Returns how many calls that was.
    pub(crate) fn recheck(&self) -> u64 {
        let config = self.config();
        let signed_in = self.signed_in();
        self.standings.retain(|Standing { like, config: old, accounts, .. }| {
            !self.suspensions.covers(&like.agent)
                && config.agents.get(&like.agent) == old.agents.get(&like.agent)
                && config.apis.get(&like.api) == old.apis.get(&like.api)
                && accounts.iter().all(|account| signed_in.contains(account))
        });
        self.open_calls.recheck(self)
    }

    pub(crate) fn signed_in(&self) -> Vec<Arc<str>> {
        self.store
            .read(|contents| contents.sign_ins.iter().map(|one| one.account.clone()).collect())
    }

    pub(crate) fn stop(&self) {
        let _ = self.stop.set(());
        self.logins.cancel_all();
    }

    pub(crate) async fn stopped(&self) {
        self.stop.wait().await;
    }

    /// Writes what is still only in memory.
    pub(crate) async fn finish(&self) {
        let _ = tokio::join!(self.store.secure(), self.audit.finish());
    }
}
