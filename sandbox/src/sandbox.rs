//! The handle that tests hold.

use std::net::{Ipv4Addr, TcpListener};
use std::{io, path::Path, sync::Arc, thread};

use serde_json::Value;
use tokio::sync::oneshot;

use crate::control::command::{Awaited, Command, Consent};
use crate::control::mint::{self, TokenSpec};
use crate::control::{browser, execute, home};
use crate::server;
use crate::tenant::faults::{Endpoint, Fault, Rule};
use crate::tenant::journal::{Counters, Delivery, GraphRequest, GraphWrite, Record};
use crate::tenant::mailbox::Mailbox;
use crate::tenant::state::{Approval, Shared, State};
use crate::wire::callback::Callback;
use crate::wire::pki::{self, Certificate};

/// How a sandbox starts.
#[derive(Clone, Debug)]
pub struct Options {
    /// The HTTPS port; 0 takes a free one.
    pub port: u16,
    /// Hold only users, resources and the admin client, for provisioning to fill.
    pub empty: bool,
    /// How people answer a sign-in; by default they agree at once.
    pub approval: Approval,
}

impl Default for Options {
    fn default() -> Self {
        Self { port: 0, empty: false, approval: Approval::Auto }
    }
}

/// A running tenant, which stops when dropped.
///
/// Its methods block, and are shorthands for [`Sandbox::control`]. They are made for tests: one
/// that is given an unknown user, app or resource, or that waits 30 s in vain, panics.
pub struct Sandbox {
    shared: Arc<Shared>,
    url: String,
    identity_url: String,
    ca_pem: String,
    empty: bool,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Sandbox {
    /// Starts a tenant that holds the [`fixtures`](crate::fixtures).
    pub fn start() -> io::Result<Self> {
        Self::start_with(Options::default())
    }

    /// Starts a tenant on a thread of its own.
    pub fn start_with(options: Options) -> io::Result<Self> {
        let secure = TcpListener::bind((Ipv4Addr::LOCALHOST, options.port))?;
        let plain = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let url = format!("https://{}", secure.local_addr()?);
        let identity_url = format!("http://{}/metadata/identity/oauth2/token", plain.local_addr()?);
        let (ca_pem, tls) = pki::tls()?;
        let shared =
            Arc::new(Shared::new(State::new(url.clone(), options.empty, options.approval)));

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        for (listener, tls) in [(secure, Some(Arc::new(tls).into())), (plain, None)] {
            let _context = runtime.enter();
            listener.set_nonblocking(true)?;
            let listener = tokio::net::TcpListener::from_std(listener)?;
            runtime.spawn(server::accept(listener, tls, shared.clone()));
        }
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("sandbox".into()).spawn(move || {
            let _ = runtime.block_on(stopped);
            // A controller's unfinished wait must not delay the stop.
            runtime.shutdown_background();
        })?;
        let running = Some((stop, thread));
        Ok(Self { shared, url, identity_url, ca_pem, empty: options.empty, running })
    }

    /// `https://127.0.0.1:PORT`: the authority host and the Graph host.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The managed identity's token URL, for the VM style and the App Service style alike.
    pub fn managed_identity_url(&self) -> &str {
        &self.identity_url
    }

    /// The certificate of the CA behind [`Sandbox::url`], which no other sandbox shares.
    pub fn ca_pem(&self) -> &str {
        &self.ca_pem
    }

    /// The certificate registered on the app `web`.
    pub fn web_certificate(&self) -> &'static Certificate {
        &pki::WEB
    }

    /// The certificate registered on the blueprint.
    pub fn blueprint_certificate(&self) -> &'static Certificate {
        &pki::BLUEPRINT
    }

    /// The sandbox's clock, in epoch seconds.
    pub fn now(&self) -> i64 {
        self.shared.lock().now()
    }

    /// Makes `dir` a home for entraclaw that points here: `config.toml`, `sandbox-ca.pem`,
    /// `web.secret`, `web.pem`, `web.jwt` (federated), `blueprint.secret` and `blueprint.pem`.
    ///
    /// Fails if `dir` is `~/.entraclaw`, or holds anything and was not made by a sandbox.
    pub fn write_home(&self, dir: impl AsRef<Path>) -> io::Result<()> {
        let federated_token = (!self.empty).then(|| self.mint_federated(30 * 86_400));
        home::write(dir.as_ref(), &self.url, &self.ca_pem, federated_token)
    }

    /// A client that trusts this sandbox, uses no proxy and follows no redirect.
    pub fn http_client(&self) -> io::Result<reqwest::blocking::Client> {
        browser::client(Some(&self.ca_pem))
    }

    /// Opens a sign-in URL as a browser would, and stops short of returning to the app.
    ///
    /// Under [`Approval::Manual`], add `&user=NAME` or `&decline=1` to answer the page.
    pub fn authorize(&self, url: &str) -> io::Result<Callback> {
        browser::authorize(&self.http_client()?, url)
    }

    /// Carries out any command.
    pub fn control(&self, command: Command) -> io::Result<Value> {
        execute::run(&self.shared, command).map_err(io::Error::other)
    }

    #[track_caller]
    fn must(&self, command: Command) -> Value {
        match self.control(command) {
            Ok(value) => value,
            Err(error) => panic!("sandbox: {error}"),
        }
    }
}

/// Observation.
impl Sandbox {
    /// How many requests have come.
    pub fn counters(&self) -> Counters {
        self.shared.lock().journal.counters.clone()
    }

    /// The sign-in, token and managed-identity requests, oldest first.
    pub fn requests(&self) -> Vec<Record> {
        self.shared.lock().journal.records.iter().cloned().collect()
    }

    /// The requests to the token endpoint, oldest first.
    pub fn token_requests(&self) -> Vec<Record> {
        let mut records = self.requests();
        records.retain(|record| record.endpoint == Endpoint::Token);
        records
    }

    /// Every token, code, verifier, assertion, secret and password issued or accepted so far.
    pub fn secrets(&self) -> Vec<String> {
        self.shared.lock().journal.secrets()
    }

    /// Zeroes the counters and empties the logs.
    pub fn reset_journal(&self) {
        self.must(Command::ResetJournal);
    }

    /// Remembers only the last `requests` requests, and about as many requests' secrets.
    pub fn keep_history(&self, requests: usize) {
        self.must(Command::KeepHistory { requests });
    }
}

/// Faults and waiting.
impl Sandbox {
    /// Switches a fault on.
    #[track_caller]
    pub fn fault(&self, rule: impl Into<Rule>) {
        self.must(Command::Fault(rule.into()));
    }

    /// Switches off the faults of the same kind as `fault`.
    pub fn clear_fault(&self, fault: &Fault) {
        self.must(Command::ClearFaults { kind: Some(fault.kind()) });
    }

    /// Switches every fault off, and releases held requests.
    pub fn clear_faults(&self) {
        self.must(Command::ClearFaults { kind: None });
    }

    /// Holds token requests from now on. Their other faults are chosen when they are released.
    pub fn hold(&self) {
        self.fault(Fault::Hold);
    }

    /// Waits until `count` requests are held.
    #[track_caller]
    pub fn wait_for_held(&self, count: u64) {
        self.must(Command::Wait { until: Awaited::Held, count });
    }

    /// Lets held requests go on, and holds no more.
    pub fn release(&self) {
        self.must(Command::Release);
    }

    /// Waits until [`Counters::token`] has reached `count`.
    #[track_caller]
    pub fn wait_for_token_requests(&self, count: u64) {
        self.must(Command::Wait { until: Awaited::TokenRequests, count });
    }

    /// Waits until `count` event streams are open.
    #[track_caller]
    pub fn wait_for_listeners(&self, count: u64) {
        self.must(Command::Wait { until: Awaited::Listeners, count });
    }

    /// Sends an event down every open stream.
    pub fn push_event(&self, data: &str) {
        self.must(Command::PushEvent { data: data.into() });
    }

    /// Ends every event stream.
    pub fn end_events(&self) {
        self.must(Command::EndEvents);
    }

    /// Sets the sandbox's clock `seconds` ahead of the machine's.
    pub fn set_clock_offset(&self, seconds: i32) {
        self.must(Command::ClockOffset { seconds });
    }
}

/// Sign-ins.
impl Sandbox {
    /// Chooses how people answer a sign-in.
    pub fn set_approval(&self, approval: Approval) {
        self.shared.lock().approval = approval;
    }

    /// Chooses who signs in when no `login_hint` says.
    #[track_caller]
    pub fn sign_in_as(&self, user: &str) {
        let user = Some(user.into());
        self.must(Command::SignIn { approval: None, user, interval: None, expires_in: None });
    }

    /// Sets the seconds between device-code polls.
    pub fn set_device_interval(&self, seconds: u32) {
        self.shared.lock().device_interval = seconds;
    }

    /// Sets the seconds that a device code lasts.
    pub fn set_device_lifetime(&self, seconds: u32) {
        self.shared.lock().device_lifetime = seconds;
    }

    /// Signs `user` in for a waiting device code.
    #[track_caller]
    pub fn approve(&self, user_code: &str, user: &str) {
        self.must(Command::Approve { user_code: user_code.into(), user: Some(user.into()) });
    }

    /// Declines a waiting device code.
    #[track_caller]
    pub fn decline(&self, user_code: &str) {
        self.must(Command::Decline { user_code: user_code.into() });
    }

    /// Ends every sign-in that `user` has made so far (50173, `bad_token`).
    #[track_caller]
    pub fn revoke_sign_ins(&self, user: &str) {
        self.must(Command::RevokeSignIns { user: user.into() });
    }

    /// Ends one refresh token (70008, `bad_token`).
    pub fn revoke_refresh_token(&self, token: &str) {
        self.must(Command::RevokeRefreshToken { token: token.into() });
    }

    /// Makes the APIs refuse every access token issued so far.
    pub fn revoke_access_tokens(&self) {
        self.must(Command::RevokeAccessTokens);
    }
}

/// Tokens, keys and the directory.
impl Sandbox {
    /// Makes an access token to order.
    #[track_caller]
    pub fn mint(&self, spec: TokenSpec) -> String {
        self.must(Command::Mint(spec)).as_str().unwrap_or_default().into()
    }

    /// Makes a token for the federated credential of `web` and the blueprint.
    pub fn mint_federated(&self, lifetime: i32) -> String {
        mint::federated_token(&mut self.shared.lock(), lifetime)
    }

    /// Signs with a new key from now on. With `retire_old`, only that key is published.
    pub fn roll_keys(&self, retire_old: bool) {
        self.must(Command::RollKeys { retire_old });
    }

    /// Registers a secret on an app.
    #[track_caller]
    pub fn add_secret(&self, client: &str, secret: &str) {
        let client = client.into();
        self.must(Command::AddSecret { client, secret: secret.into(), expires_in: None });
    }

    /// Registers the first certificate in `pem` on an app.
    #[track_caller]
    pub fn add_certificate(&self, client: &str, pem: &str) {
        self.must(Command::AddCertificate { client: client.into(), pem: pem.into() });
    }

    /// Consents to scopes for every user, as an admin would.
    #[track_caller]
    pub fn grant_consent(&self, client: &str, resource: &str, scopes: &[&str]) {
        self.must(Command::Grant(consent(client, resource, scopes)));
    }

    /// Takes scopes away, or with none named every scope and role at that resource.
    #[track_caller]
    pub fn remove_consent(&self, client: &str, resource: &str, scopes: &[&str]) {
        self.must(Command::RemoveGrant(consent(client, resource, scopes)));
    }

    /// Enables or disables a user, an app or an agent identity.
    #[track_caller]
    pub fn set_enabled(&self, id: &str, enabled: bool) {
        self.must(Command::SetEnabled { id: id.into(), enabled });
    }
}

/// Graph.
impl Sandbox {
    /// Hides each later write from the next `requests` Graph and token requests.
    pub fn set_replication_delay(&self, requests: u32) {
        self.must(Command::Graph { replication_delay: Some(requests), page_size: None });
    }

    /// Sets the most objects on one page.
    pub fn set_page_size(&self, objects: usize) {
        self.must(Command::Graph { replication_delay: None, page_size: Some(objects) });
    }

    /// The requests that asked Graph to change something, oldest first.
    pub fn graph_writes(&self) -> Vec<GraphWrite> {
        self.shared.lock().journal.graph_writes.iter().cloned().collect()
    }

    /// The requests that reached Graph, those inside a `$batch` too, oldest first.
    pub fn graph_requests(&self) -> Vec<GraphRequest> {
        self.shared.lock().journal.graph_requests.iter().cloned().collect()
    }

    /// Each mail, invitation, file and chat message that reached anyone, oldest first.
    pub fn deliveries(&self) -> Vec<Delivery> {
        self.shared.lock().journal.deliveries.iter().cloned().collect()
    }

    /// A user's inbox, and the mail that they sent.
    #[track_caller]
    pub fn mailbox(&self, user: &str) -> Mailbox {
        match execute::mailbox(&self.shared.lock(), user) {
            Ok(mailbox) => mailbox,
            Err(error) => panic!("sandbox: {error}"),
        }
    }

    /// Every object, replicated or not, under `users`, `applications`, `servicePrincipals`,
    /// `oauth2PermissionGrants` and `appRoleAssignments`.
    pub fn directory(&self) -> Value {
        self.must(Command::Directory)
    }
}

fn consent(client: &str, resource: &str, scopes: &[&str]) -> Consent {
    let scopes = scopes.iter().map(|scope| scope.to_string()).collect();
    Consent { client: client.into(), resource: resource.into(), scopes, roles: Vec::new() }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
