//! Asks Entra for tokens and device codes.

use std::sync::Arc;

use entraclaw_common::errors::Result;
use entraclaw_common::jwt::Claims;
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::{lock, time};
use serde::Deserialize;
use url::Url;

use super::client::{Entra, in_time};
use super::endpoints::offered;
use super::reply;
use super::request::{ClientAuth, Form, Grant, GrantRequest, Issued};
use super::usual_layout::is_usual;
use crate::config::{App, Config};
use crate::credentials::Presented;
use crate::net::{Cause, Failure};
use crate::oauth::cloud::Cloud;
use crate::oauth::scopes::ScopeSet;
use crate::runtime::clock::Moment;
use crate::runtime::workers::BoxFuture;
use crate::store::Material;

/// The broker's view of Entra.
pub(crate) trait Upstream: Send + Sync {
    fn redeem<'a>(&'a self, asked: &'a GrantRequest) -> BoxFuture<'a, Result<Issued, Failure>>;
    /// The one name that all of a tenant's names stand for.
    fn tenant_id<'a>(
        &'a self,
        cloud: &'a Cloud,
        tenant: &'a Tenant,
    ) -> BoxFuture<'a, Result<Arc<str>, Failure>>;
}

#[derive(Deserialize)]
pub(crate) struct DeviceCode {
    pub(crate) device_code: Secret,
    pub(crate) user_code: String,
    pub(crate) verification_uri: String,
    #[serde(default, deserialize_with = "reply::seconds")]
    pub(crate) expires_in: Option<u64>,
    #[serde(default, deserialize_with = "reply::seconds")]
    pub(crate) interval: Option<u64>,
}

impl Entra {
    /// Asks for the app's own Graph token, which any app or blueprint can get, and drops it.
    pub(crate) async fn try_credential(
        &self,
        config: &Config,
        tenant: &Tenant,
        app: Arc<App>,
        saved: Option<Material>,
    ) -> Result<()> {
        let asked = GrantRequest {
            cloud: config.cloud.clone(),
            tenant: tenant.clone(),
            client_id: app.client_id.clone(),
            client_auth: ClientAuth::App { app, saved, agent: None },
            grant: Grant::ClientCredentials { fmi_path: None },
            scopes: ScopeSet::default_of(config.cloud.graph).spelled().into(),
            claims: None,
        };
        Ok(self.redeem(&asked).await.map(drop)?)
    }

    pub(crate) async fn device_code(
        &self,
        cloud: &Cloud,
        tenant: &Tenant,
        form: &[(&'static str, Secret)],
    ) -> Result<DeviceCode, Failure> {
        in_time(cloud, async {
            let endpoints = self.endpoints(cloud, tenant).await?;
            let url = offered(endpoints.device_code.as_ref(), "device-code sign-in")?;
            self.post_once(url, form.into(), &random_guid()).await?.read(None)
        })
        .await
    }

    /// If the clock has jumped since Entra last answered, its refusal of our assertion's dates is
    /// what tells us so, and a second is dated rightly.
    async fn token_on_time(
        &self,
        asked: &GrantRequest,
        correlation_id: &str,
    ) -> Result<Issued, Failure> {
        let skew = self.report().clock_skew;
        let issued = self.token(asked, correlation_id).await;
        let misdated = issued.as_ref().is_err_and(|failure| failure.error.aadsts == Some(700024))
            && self.report().clock_skew.abs_diff(skew) > 60;
        if misdated && !asked.grant.is_sign_in() {
            return self.token(asked, correlation_id).await;
        }
        issued
    }

    async fn token(&self, asked: &GrantRequest, correlation_id: &str) -> Result<Issued, Failure> {
        let GrantRequest { cloud, tenant, grant, .. } = asked;
        let began = Moment::now();
        // A sign-in's code works once, so it goes only where discovery has said.
        let likely =
            (!grant.is_sign_in()).then(|| self.likely_token_endpoint(cloud, tenant)).flatten();
        let mut tried = None;
        if let Some((url, has_moved)) = likely {
            let outcome = tokio::select! {
                biased;
                outcome = self.token_at(&url, asked, correlation_id, began) => Some(outcome),
                // An address that is no longer served may never answer.
                Ok(true) = has_moved => None,
            };
            match outcome {
                Some(Ok(issued)) if let Some(tenant) = issuer_of(&issued, tenant) => {
                    return Ok(Issued { tenant, ..issued });
                }
                Some(Err(failure)) if failure.cause == Cause::Local => return Err(failure),
                outcome => tried = Some(url).zip(outcome),
            }
        }
        let endpoints = match (self.endpoints(cloud, tenant).await, &tried) {
            (Err(_), Some((_, Err(failure))))
                if failure.error.aadsts.is_some() || failure.cause == Cause::Throttled =>
            {
                return Err(failure.clone());
            }
            (endpoints, _) => endpoints?,
        };
        let stands = |(url, outcome): &(Url, Result<Issued, Failure>)| {
            *url == endpoints.token
                || is_usual(cloud, tenant, &endpoints)
                    && !outcome.as_ref().is_err_and(may_be_of_address)
        };
        let outcome = match tried.filter(stands) {
            Some((_, outcome)) => outcome,
            None => self.token_at(&endpoints.token, asked, correlation_id, began).await,
        };
        let tenant = endpoints.tenant.clone();
        match outcome {
            Ok(issued) => Ok(Issued { tenant, ..issued }),
            Err(failure) if failure.cause == Cause::Local => Err(failure),
            Err(failure) => Err(Failure { tenant: Some(tenant), ..failure }),
        }
    }

    /// It names the tenant as `asked` does.
    async fn token_at(
        &self,
        url: &Url,
        asked: &GrantRequest,
        correlation_id: &str,
        began: Moment,
    ) -> Result<Issued, Failure> {
        let is_sign_in = asked.grant.is_sign_in();
        let new_form = || async {
            let mut form = asked.form();
            form.extend(self.client_fields(asked, url).await?);
            lock(&self.report).requests += u64::from(!is_sign_in);
            Ok(form)
        };
        let form = new_form().await?;
        let sends_an_id =
            form.iter().any(|(name, it)| *name == "client_secret" && is_guid(it.expose()));
        let posted = match is_sign_in {
            true => self.post_once(url, form, correlation_id).await,
            false => self.post(url, form, new_form(), correlation_id, began).await,
        };
        let reply = posted.and_then(|posted| posted.read::<reply::TokenReply>(Some(asked)));
        let issued = reply.and_then(|reply| reply.issued(asked, asked.tenant.as_str().into()));
        issued.map_err(|mut failure| {
            if failure.error.aadsts == Some(7000215) && sends_an_id {
                failure.error.hint =
                    "this is the secret's ID: use its Value, which the portal shows only once"
                        .into();
            }
            failure
        })
    }

    /// The form fields that prove the client.
    async fn client_fields(&self, asked: &GrantRequest, url: &Url) -> Result<Form, Failure> {
        let presented = match asked.client_auth.clone() {
            ClientAuth::None => return Ok(Form::new()),
            ClientAuth::Federated(token) => Presented::Assertion(token),
            ClientAuth::App { app, saved, agent } => {
                let exchange = &asked.cloud.exchange;
                self.credentials.present(app, saved, &agent, url, exchange, self.now()).await?
            }
        };
        let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
        Ok(match presented {
            Presented::Secret(secret) => vec![("client_secret", secret)],
            Presented::Assertion(assertion) => {
                vec![("client_assertion_type", kind.into()), ("client_assertion", assertion)]
            }
        })
    }
}

/// The tenant as discovery would name it, if the request or the token says.
fn issuer_of(issued: &Issued, asked: &Tenant) -> Option<Arc<str>> {
    if asked.is_guid() || ["common", "organizations"].contains(&asked.as_str()) {
        return Some(asked.as_str().into());
    }
    let claims = Claims::of(issued.access_token.expose()).unwrap_or_default();
    let id = claims.text("tid").or(issued.id_token.text("tid")).filter(|id| is_guid(id))?;
    Some(id.to_lowercase().into())
}

/// Whether the tenant's other address could do better: this one is not served, or an assertion that
/// was made out to it is refused.
fn may_be_of_address(failure: &Failure) -> bool {
    matches!(failure.error.aadsts, None | Some(50012 | 700023)) && failure.cause != Cause::Throttled
}

impl Upstream for Entra {
    fn tenant_id<'a>(
        &'a self,
        cloud: &'a Cloud,
        tenant: &'a Tenant,
    ) -> BoxFuture<'a, Result<Arc<str>, Failure>> {
        Box::pin(async { Ok(self.endpoints(cloud, tenant).await?.tenant.clone()) })
    }

    fn redeem<'a>(&'a self, asked: &'a GrantRequest) -> BoxFuture<'a, Result<Issued, Failure>> {
        Box::pin(async move {
            let correlation_id = random_guid();
            let mut issued =
                in_time(&asked.cloud, self.token_on_time(asked, &correlation_id)).await;
            match &mut issued {
                Ok(_) => lock(&self.report).last_success_at = Some(time::now()),
                Err(failure) if failure.cause == Cause::Local => {}
                Err(failure) => {
                    lock(&self.report).failures += u64::from(!asked.grant.is_sign_in());
                    failure.error.correlation_id.get_or_insert(correlation_id);
                }
            }
            issued
        })
    }
}
