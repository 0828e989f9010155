//! Browser sign-in: an authorization code with PKCE, returned to a loopback port.

use std::collections::HashMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, Mutex};

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA256, digest};
use entraclaw_common::errors::{Error, LOGIN, Result, bad_request, invalid_token, login_required};
use entraclaw_common::http::Reply;
use entraclaw_common::secret::Secret;
use entraclaw_common::serve::{Handler, Peer, serve};
use entraclaw_common::{jwt, lock};
use entraclaw_proto::Account;
use hyper::Request;
use hyper::body::Incoming;
use tokio::net::TcpListener;
use tokio::sync::{oneshot, watch};

use super::attempt::{Attempt, Begun, OnSuccess};
use super::plan::Plan;
use super::{consent, page};
use crate::config::RedirectUri;
use crate::entra::{Grant, Refusal, offered, with_openid};

const LASTS: u64 = 600;

type Query = HashMap<String, String>;
type Outcome = Option<Result<Account>>;

/// Takes the one redirect that carries this sign-in's `state`. Any local program or web page can
/// reach the port, so a request without that changes nothing.
pub(crate) struct Redirects {
    state: Secret,
    first: Mutex<Option<oneshot::Sender<Query>>>,
    outcome: watch::Receiver<Outcome>,
}

pub(super) async fn begin(
    attempt: Attempt,
    port: Option<u16>,
    on_success: OnSuccess,
) -> Result<(Begun, Arc<Redirects>)> {
    let plan = attempt.plan.clone();
    let endpoints = attempt.entra.endpoints(&plan.cloud, &plan.tenant).await?;
    let mut url = offered(endpoints.authorize.as_ref(), "browser sign-in")?.clone();
    let (listeners, port) = listen(&plan.redirect, port).await?;
    let redirect_uri = plan.redirect.with_port(Some(port));
    let state = Secret::random();
    let nonce = Secret::random();
    let verifier = Secret::random();
    let challenge = jwt::to_base64url(digest(&SHA256, verifier.expose().as_bytes()));
    // Entra takes `.default` for one resource only, and beside no named scope.
    let scopes = match plan.scopes.iter().find(|scopes| scopes.is_default()) {
        Some(default) if plan.scopes.len() > 1 => {
            let message =
                format!("`{}` cannot be asked for beside other scopes", default.spelled());
            return Err(bad_request(message, "sign in once for it, and once for the others"));
        }
        Some(default) => with_openid(default.spelled()),
        None => plan.all_scopes(),
    };
    let username = plan.username.as_deref();
    url.query_pairs_mut()
        .extend_pairs([
            ("client_id", plan.client.id()),
            ("response_type", "code"),
            // In the query, so that the address can be pasted back from another machine.
            ("response_mode", "query"),
            ("redirect_uri", &redirect_uri),
            ("scope", &scopes),
            ("state", state.expose()),
            ("nonce", nonce.expose()),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
            username.map_or(("prompt", "select_account"), |name| ("login_hint", name)),
        ])
        .extend_pairs(plan.claims.as_deref().map(|claims| ("claims", claims)));

    let (first, redirected) = oneshot::channel();
    let (tell, outcome) = watch::channel(None);
    let redirects = Arc::new(Redirects { state, first: Some(first).into(), outcome });
    for listener in listeners {
        let mut outcome = redirects.outcome.clone();
        let ended = async move { drop(outcome.changed().await) };
        tokio::spawn(serve(listener, redirects.clone(), ended));
    }
    let redeem = async move {
        let code = code(&plan, redirected.await.map_err(|_| cancelled())?)?;
        let issued = attempt.redeem(Grant::Code { code, verifier, redirect_uri }).await?;
        if issued.id_token.text("nonce") != Some(nonce.expose()) {
            return Err(invalid_token(
                "the ID token belongs to another sign-in: its nonce is wrong",
                LOGIN,
            ));
        }
        on_success(plan, issued).await
    };
    let finish = async move {
        let result = redeem.await;
        tell.send_replace(Some(result.clone()));
        result
    };
    let begun = Begun { url: url.into(), user_code: None, lasts: LASTS, finish: Box::pin(finish) };
    Ok((begun, redirects))
}

/// `localhost` may mean either address, and whoever held the other would get the redirect.
async fn listen(uri: &RedirectUri, port: Option<u16>) -> Result<(Vec<TcpListener>, u16)> {
    let port = port.or(uri.port).unwrap_or_default();
    let bind = || async {
        let first =
            TcpListener::bind((uri.address.unwrap_or(Ipv4Addr::LOCALHOST.into()), port)).await?;
        let port = first.local_addr()?.port();
        if uri.address.is_some() {
            return Ok((vec![first], port));
        }
        match TcpListener::bind((Ipv6Addr::LOCALHOST, port)).await {
            Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => Err(error),
            v6 => Ok((std::iter::once(first).chain(v6).collect(), port)),
        }
    };
    let bound = match bind().await {
        Err(_) if port == 0 => bind().await,
        bound => bound,
    };
    bound.map_err(|error| {
        bad_request(
            format!("cannot listen at {}: {error}", uri.with_port(Some(port))),
            "choose another `--port`",
        )
    })
}

fn code(plan: &Plan, mut query: Query) -> Result<Secret> {
    if let Some(error) = query.remove("error") {
        // A redirect's name for `suberror`.
        let error_description = query.remove("error_description");
        let suberror = query.remove("error_subcode");
        let cancelled = suberror.as_deref() == Some("cancel");
        let refusal = Refusal { error, error_description, suberror, ..Refusal::default() };
        let mut error: Error = refusal.explain(None).into();
        consent::advise(plan, &mut error);
        if cancelled && error.aadsts.is_none() {
            return Err(consent::cancelled(plan));
        }
        return Err(error);
    }
    let code = query.remove("code").map(Secret::from);
    code.ok_or_else(|| login_required("the browser came back with no code", LOGIN))
}

fn cancelled() -> Error {
    login_required("the sign-in was cancelled, or its time ran out", LOGIN)
}

impl Redirects {
    pub(crate) fn paste(&self, url: &Secret) -> Result<()> {
        let query = url.expose().trim().split_once('?').map_or("", |(_, query)| query);
        self.accept(query.split('#').next().unwrap_or_default())
    }

    fn accept(&self, query: &str) -> Result<()> {
        let query: Query = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let state = query.get("state").map_or("", String::as_str);
        verify_slices_are_equal(state.as_bytes(), self.state.expose().as_bytes()).map_err(|_| {
            let hint = "open the link that this sign-in printed, and use the whole address that it ends at";
            bad_request("this address does not belong to the sign-in that is waiting", hint)
        })?;
        if let Some(first) = lock(&self.first).take() {
            let _ = first.send(query);
        }
        Ok(())
    }
}

impl Handler for Redirects {
    type Caller = ();

    fn admit(&self, _: Peer) -> Result<()> {
        Ok(())
    }

    async fn handle(&self, (): &(), request: Request<Incoming>) -> Reply {
        if let Err(error) = self.accept(request.uri().query().unwrap_or_default()) {
            return page::render(&Err(error));
        }
        let mut outcome = self.outcome.clone();
        let outcome =
            outcome.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
        page::render(&outcome.unwrap_or_else(|| Err(cancelled())))
    }
}
