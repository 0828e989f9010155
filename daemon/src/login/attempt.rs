//! What every way of signing in has in common.

use std::sync::Arc;

use entraclaw_common::errors::Result;
use entraclaw_proto::Account;

use super::consent;
use super::plan::Plan;
use crate::broker::Broker;
use crate::entra::{ClientAuth, Entra, Grant, Issued, Upstream};
use crate::net::Failure;
use crate::runtime::workers::BoxFuture;

/// What becomes of a sign-in's tokens.
pub(crate) type OnSuccess =
    Box<dyn FnOnce(Arc<Plan>, Issued) -> BoxFuture<'static, Result<Account>> + Send>;

/// One sign-in's way to Entra.
#[derive(Clone)]
pub(crate) struct Attempt {
    pub(crate) plan: Arc<Plan>,
    pub(crate) entra: Arc<Entra>,
    pub(crate) broker: Arc<Broker>,
}

impl Attempt {
    pub(crate) async fn redeem(&self, grant: Grant) -> Result<Issued, Failure> {
        let client_auth = match self.plan.client.app() {
            Some(app) => self.broker.client_auth_of(app).await?,
            None => ClientAuth::None,
        };
        let issued = self.entra.redeem(&self.plan.request(client_auth, grant)).await;
        issued.map_err(|mut failure| {
            consent::advise(&self.plan, &mut failure.error);
            failure
        })
    }
}

/// A sign-in that waits for the person.
pub(super) struct Begun {
    pub(super) url: String,
    pub(super) user_code: Option<String>,
    pub(super) lasts: u64,
    pub(super) finish: BoxFuture<'static, Result<Account>>,
}
