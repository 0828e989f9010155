//! The daemon's HTTPS clients, with its trust roots and proxy.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Error, Result, misconfigured};
use entraclaw_common::{VERSION, lock};
use reqwest::{Client, ClientBuilder};
use rustls::ClientConfig;
use tokio::sync::OnceCell;
use url::Url;

use super::failure::causes;
use super::lookups::Lookups;
use super::pool::{Keep, Lease, Pool};
use super::route::Route;
use super::trust;
use crate::config::Network;
use crate::runtime::clock::Moment;
use crate::runtime::workers::{Queue, blocking_in_queue};

const FOR_CALLS: Keep = Keep { time: Duration::from_secs(30), count: 16 };
/// Long enough for the hops of a token, and for a program's first few tokens. Later requests are
/// far apart, and a connection does not outlive a laptop's roaming.
const FOR_ENTRA: Keep = Keep { time: Duration::from_secs(5), count: 4 };

/// For Entra and the APIs, whose hosts config.toml names. They are far fewer.
const MAX_NAMES: usize = 64;

pub(crate) struct Net(Mutex<Arc<Clients>>);

impl Net {
    pub(crate) fn new(network: Network) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Clients::new(network, Lookups::new(MAX_NAMES)).into())))
    }

    /// Requests under way finish on the old clients.
    pub(crate) fn reconfigure(&self, network: Network) {
        let mut clients = lock(&self.0);
        *clients = Clients::new(network, clients.lookups.clone()).into();
    }

    /// For calls to APIs. It sends no request twice.
    pub(crate) async fn client(&self, url: &Url) -> Result<Client> {
        let pools = self.pools(url).await?;
        let now = Moment::now();
        Ok(pools.calls.lease(now, now, |keep| pools.build(keep))?.client)
    }

    /// For a request to Entra that may be sent twice, as part of work that `began` then.
    pub(crate) async fn lease(&self, url: &Url, began: Moment) -> Result<Lease> {
        let pools = self.pools(url).await?;
        pools.entra.lease(began, Moment::now(), |keep| pools.build(keep))
    }

    /// Closes the idle connections to Entra.
    pub(crate) fn hang_up(&self) {
        let clients = lock(&self.0).clone();
        clients.secure.get().into_iter().chain([&clients.plain]).for_each(|it| it.entra.clear());
    }

    /// A client that opens a connection for each request.
    pub(crate) async fn unpooled(&self, url: &Url) -> Result<Client> {
        self.pools(url).await?.build(Keep { time: Duration::ZERO, count: 0 })
    }

    /// The same, to `addresses` alone, unless a proxy finds the host.
    pub(crate) async fn pinned(&self, url: &Url, addresses: &[SocketAddr]) -> Result<Client> {
        let builder = self.pools(url).await?.builder(Keep { time: Duration::ZERO, count: 0 });
        builder
            .resolve_to_addrs(url.host_str().unwrap_or_default(), addresses)
            .build()
            .map_err(unusable)
    }

    /// For TLS to a proxy.
    pub(super) async fn tls(&self, url: &Url) -> Result<ClientConfig> {
        let secure = self.pools(url).await?.secure.clone();
        secure.map(|(tls, _)| tls).ok_or_else(|| cannot_set_up("the address is not https"))
    }

    async fn pools(&self, url: &Url) -> Result<Arc<Pools>> {
        let clients = lock(&self.0).clone();
        clients.pools(url).await.cloned()
    }

    pub(crate) async fn route(&self) -> Result<Arc<Route>> {
        let clients = lock(&self.0).clone();
        clients.route().await.cloned()
    }
}

/// TLS is set up at first need: reading the system's roots is slow, and a hit needs none.
struct Clients {
    network: Network,
    lookups: Lookups,
    /// A caller who hangs up leaves its reading to go on, and the next would begin another.
    reading: Queue,
    route: OnceCell<Arc<Route>>,
    secure: OnceCell<Arc<Pools>>,
    plain: Arc<Pools>,
}

impl Clients {
    fn new(network: Network, lookups: Lookups) -> Self {
        Self {
            network,
            reading: Queue::default(),
            route: OnceCell::new(),
            secure: OnceCell::new(),
            plain: Pools::new(None, lookups.clone()),
            lookups,
        }
    }

    async fn route(&self) -> Result<&Arc<Route>> {
        let find = || async {
            let network = self.network.clone();
            let route =
                blocking_in_queue(self.reading.clone(), move || Ok(Route::find(&network))).await?;
            route.unused.iter().for_each(|unused| tracing::warn!("{}", unused.message));
            Ok(Arc::new(route))
        };
        self.route.get_or_try_init(find).await
    }

    async fn pools(&self, url: &Url) -> Result<&Arc<Pools>> {
        if url.scheme() == "http" {
            return Ok(&self.plain);
        }
        let route = self.route().await?;
        // A proxy that is set wrongly fails the request, which must not go round it.
        route.proxy_for(url)?;
        let build = || {
            let network = self.network.clone();
            let route = route.clone();
            let lookups = self.lookups.clone();
            let pools = move || Ok(Pools::new(Some((tls(&network)?, route)), lookups));
            blocking_in_queue(self.reading.clone(), pools)
        };
        self.secure.get_or_try_init(build).await
    }
}

struct Pools {
    /// `None` for plain HTTP.
    secure: Option<(ClientConfig, Arc<Route>)>,
    lookups: Lookups,
    calls: Arc<Pool>,
    entra: Arc<Pool>,
}

impl Pools {
    fn new(secure: Option<(ClientConfig, Arc<Route>)>, lookups: Lookups) -> Arc<Self> {
        Arc::new(Self { secure, lookups, calls: Pool::new(FOR_CALLS), entra: Pool::new(FOR_ENTRA) })
    }

    fn build(&self, keep: Keep) -> Result<Client> {
        self.builder(keep).build().map_err(unusable)
    }

    fn builder(&self, keep: Keep) -> ClientBuilder {
        let builder = Client::builder()
            .user_agent(format!("entraclaw/{VERSION}"))
            // A redirect would carry a secret to wherever a portal points.
            .redirect(reqwest::redirect::Policy::none())
            .dns_resolver(self.lookups.clone())
            .connect_timeout(Duration::from_secs(8))
            .pool_idle_timeout(keep.time)
            .pool_max_idle_per_host(keep.count);
        match self.secure.clone() {
            Some((tls, route)) => {
                let proxy =
                    move |url: &Url| Some(route.proxy_for(url).ok()??.url().expose().to_owned());
                builder.tls_backend_preconfigured(tls).proxy(reqwest::Proxy::custom(proxy))
            }
            // Plain HTTP is for this machine alone, and a proxy would see its secrets.
            None => builder.no_proxy().tls_certs_only([]),
        }
    }
}

fn tls(network: &Network) -> Result<ClientConfig> {
    let extra = network.ca_file.as_deref().map(trust::read_roots).transpose()?;
    let tls = trust::tls(extra.unwrap_or_default());
    tls.map_err(|error| cannot_set_up(&error.to_string()))
}

fn unusable(error: reqwest::Error) -> Error {
    cannot_set_up(&causes(&error))
}

fn cannot_set_up(why: &str) -> Error {
    misconfigured(format!("cannot set up HTTPS: {why}"), "check `ca_file` and `proxy`")
}
