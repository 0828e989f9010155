//! What `/v1/status` says of one agent.

use entraclaw_common::report::{AgentReport, Bounds, LimitReport};
use entraclaw_rules::Rules;
use entraclaw_rules::limits::Limit;

use crate::config::{Agent, Client, Role};
use crate::runtime::clock::Moment;
use crate::state::Context;

impl Context<'_> {
    pub(super) fn agent_report(&self, agent: &Agent) -> AgentReport {
        let client = agent.role.client();
        let login = agent.login.as_ref().or(self.config.login.as_ref());
        AgentReport {
            name: agent.name.to_string(),
            acts_as: agent.role.acts_as(),
            app: client.and_then(Client::app).map(|app| app.name.clone()),
            client_id: client.or(login).map(|client| client.id().into()),
            own_client: agent.login.is_some(),
            identity: client.and_then(Client::identity).map(str::to_owned),
            user: if let Role::AgentUser { user, .. } = &agent.role {
                Some(user.to_string())
            } else {
                None
            },
            account: agent.account.as_deref().map(|name| self.present_name(name)),
            tenant: agent.tenant.as_ref().unwrap_or(&self.config.tenant).to_string(),
            resources: agent.resources.clone(),
            hand_out_tokens: agent.hand_out_tokens,
            apis: agent.rules.as_ref().map(|apis| {
                apis.iter().map(|(api, rules)| (api.clone(), rules.entries.to_lists())).collect()
            }),
            bounds: agent
                .tables()
                .filter(|(_, rules)| rules.recipients.is_some() || !rules.limits.is_empty())
                .map(|(api, rules)| (api.clone(), self.bounds(agent, api, rules)))
                .collect(),
            scopes: agent.scopes().into_iter().map(From::from).collect(),
            approved: self.daemon.standings.of_agent(&agent.name, Moment::now()),
            doubts: self.config.doubts_about(agent),
            secret_env: self
                .config
                .apis
                .values()
                .filter_map(|api| api.key()?.variable.clone())
                .collect(),
            network: agent.network.mode,
            allow_hosts: agent.network.allow_hosts.iter().map(ToString::to_string).collect(),
            pass_env: agent.network.pass_env.clone(),
            suspended: self.daemon.suspensions.covers(&agent.name),
            ..AgentReport::default()
        }
    }

    fn bounds(&self, agent: &Agent, api: &str, rules: &Rules) -> Bounds {
        let recipients = rules.recipients.as_ref();
        let report = |limit: &Limit| LimitReport {
            entry: limit.entry.clone(),
            count: limit.count,
            per: limit.unit.into(),
            left: self.daemon.audit.tallies.left(&agent.name, api, limit, Moment::now()),
        };
        Bounds {
            recipients: recipients
                .map(|it| it.patterns.iter().map(|one| one.text().into()).collect()),
            other_recipients: recipients
                .map(|it| if it.asks_about_others { "ask" } else { "deny" }.into()),
            limits: rules.limits.iter().map(report).collect(),
        }
    }
}
