//! The private routes that a gateway may reach.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Error, Result, denied, misconfigured};
use entraclaw_common::wire::Done;
use entraclaw_common::wire::gateway::{AzProfile, GatewayDenial};

use crate::state::Context;

impl Context<'_> {
    pub(crate) fn gateway_denial(&self, GatewayDenial { reason }: GatewayDenial) -> Done {
        let mut entry =
            AuditEntry { detail: Some(reason.describe().into()), ..self.entry("request") };
        self.attribute(&mut entry, None);
        if reason.is_from_a_stranger() {
            // It was not the gateway's command that asked.
            entry.gateway_pid = self.caller.pid;
            entry.pid = None;
            entry.program = None;
        }
        self.record(entry, &Err::<(), _>(denied("", "")));
        Done {}
    }

    pub(crate) async fn az_profile(&self) -> Result<AzProfile> {
        let config = &self.config;
        let agent = self.agent(None)?;
        let tenant = agent.and_then(|agent| agent.tenant.as_ref()).unwrap_or(&config.tenant);
        let tenant_id = if tenant.is_guid() {
            tenant.to_string()
        } else if tenant.is_any() {
            self.load_store().await?;
            self.daemon.store.read(|contents| {
                let account =
                    contents.account_id(agent.and_then(|agent| agent.account.as_deref())).ok();
                let sign_in = contents.sign_ins.iter().find(|one| Some(&one.account) == account);
                sign_in.map_or(tenant.as_str(), |sign_in| sign_in.home_tenant()).into()
            })
        } else {
            let endpoints = self.daemon.entra.endpoints(&config.cloud, tenant).await;
            endpoints.map_err(Error::from)?.tenant.to_string()
        };
        let cloud = match config.cloud.graph.rsplit('.').next() {
            Some("us") => "AzureUSGovernment",
            Some("cn") => "AzureChinaCloud",
            Some("fr") => "AzureBleuCloud",
            Some("com") => "AzureCloud",
            // It would take the token to the public cloud's Resource Manager.
            _ => Err(misconfigured("`az` does not know this cloud", "az cloud register"))?,
        };
        Ok(AzProfile { tenant_id, cloud: cloud.into() })
    }
}
