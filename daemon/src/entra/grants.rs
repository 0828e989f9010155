//! Asks Entra for tokens and device codes.

use std::sync::Arc;

use entraclaw_common::errors::Result;
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::{lock, time};
use serde::Deserialize;
use url::Url;

use super::client::{Entra, in_time};
use super::endpoints::offered;
use super::reply;
use super::request::{ClientAuth, Form, Grant, GrantRequest, Issued};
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
        let began = Moment::now();
        let endpoints = self.endpoints(&asked.cloud, &asked.tenant).await?;
        let url = &endpoints.token;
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
        let issued = reply.and_then(|reply| reply.issued(asked, endpoints.tenant.clone()));
        issued.map_err(|mut failure| {
            if failure.error.aadsts == Some(7000215) && sends_an_id {
                failure.error.hint =
                    "this is the secret's ID: use its Value, which the portal shows only once"
                        .into();
            }
            Failure { tenant: Some(endpoints.tenant.clone()), ..failure }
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
