//! The sidecar's query parameters. Each is honoured or refused: dropping one could pick another
//! identity's token.

use std::collections::HashMap;

use entraclaw_common::errors::{Result, bad_request, denied};
use entraclaw_common::report::{ActsAs, AgentReport};
use entraclaw_common::resource::{self, Named};
use entraclaw_common::tenant::is_guid;
use entraclaw_common::text::excerpt;
use entraclaw_proto::TokenRequest;

#[derive(Default)]
pub struct Options {
    identity: Option<String>,
    user: Option<String>,
    app_token: bool,
    request: TokenRequest,
    pub call: Downstream,
}

/// What only `/DownstreamApi` can honour.
#[derive(Default, PartialEq)]
pub struct Downstream {
    pub path: String,
    pub method: Option<String>,
    pub headers: Vec<(String, String)>,
    pub query: Vec<(String, String)>,
}

impl Options {
    pub fn parse(query: &str) -> Result<Self> {
        refuse_conflicts(query)?;
        let mut options = Self::default();
        let mut scopes = Vec::new();
        let mut username = None;
        let mut user_id = None;
        for (name, value) in form_urlencoded::parse(query.as_bytes()).into_owned() {
            let key = name.to_ascii_lowercase();
            let flag = || {
                value.to_lowercase().parse().map_err(|_| {
                    bad_request(format!("`{name}` is not a flag"), "give true or false")
                })
            };
            let after =
                |prefix: &str| key.starts_with(prefix).then(|| name[prefix.len()..].to_owned());
            let call = &mut options.call;
            match key.strip_prefix("optionsoverride.").ok_or(key.as_str()) {
                // Clients send a setting that they lack as empty. An extra one can be empty on purpose.
                _ if value.is_empty() && !key.starts_with("optionsoverride.extra") => {}
                // It labels a log line and changes no token. Callers share our requests, and so their IDs.
                Ok("acquiretokenoptions.correlationid") => {}
                Err("agentidentity") => options.identity = Some(value),
                Err("agentusername") => username = Some(value),
                Err("agentuserid") => user_id = Some(value),
                Ok("scopes") if matches!(resource::read(&value), Named::Resource(_)) => {
                    scopes.push(resource::default_scope(&value))
                }
                Ok("scopes") => scopes.push(value),
                Ok("requestapptoken") => options.app_token = flag()?,
                Ok("acquiretokenoptions.tenant") => options.request.tenant = Some(value),
                Ok("acquiretokenoptions.forcerefresh") => options.request.force_refresh = flag()?,
                Ok("acquiretokenoptions.claims") => options.request.claims = Some(value),
                Ok("acquiretokenoptions.fmipath") => {
                    return Err(denied(
                        "`FmiPath` would yield a credential, and is never served",
                        "name the agent with `AgentIdentity`",
                    ));
                }
                Ok("relativepath") => call.path = value,
                Ok("httpmethod") => call.method = Some(value.to_uppercase()),
                Ok("contenttype") => call.headers.push(("content-type".into(), value)),
                Ok("acceptheader") => call.headers.push(("accept".into(), value)),
                _ if let Some(header) = after("optionsoverride.extraheaderparameters.") => {
                    call.headers.push((header, value))
                }
                _ if let Some(parameter) = after("optionsoverride.extraqueryparameters.") => {
                    call.query.push((parameter, value))
                }
                _ => {
                    let message = format!("entraclaw cannot honour `{}`", excerpt(&name, 80));
                    return Err(bad_request(message, "leave it out"));
                }
            }
        }
        options.request.scopes = scopes.into();
        let mistake = match (&username, &user_id) {
            (None, None) => return Ok(options),
            (Some(_), Some(_)) => "`AgentUsername` and `AgentUserId` exclude each other",
            (_, Some(id)) if !is_guid(id) => "`AgentUserId` is not a GUID",
            _ if options.identity.is_none() => "an agent user needs `AgentIdentity`",
            _ if options.app_token => "an agent user and `RequestAppToken` exclude each other",
            _ => return Ok(Self { user: username.or(user_id), ..options }),
        };
        Err(bad_request(
            mistake,
            "give `AgentIdentity`, and one of `AgentUsername` and `AgentUserId`",
        ))
    }

    /// Whether an inbound token is to be exchanged, since no other flow is asked for.
    pub fn exchanges(&self) -> bool {
        !self.app_token && self.user.is_none()
    }

    /// Whether one of the two names the user by ID and the other by name. Only the daemon can tell
    /// if they are the same.
    fn may_be_user_of(&self, agent: &AgentReport) -> bool {
        self.user.as_ref().zip(agent.user.as_ref()).is_some_and(|(a, b)| is_guid(a) != is_guid(b))
    }

    /// The request for `agent`'s token.
    pub fn request_for(&self, agent: &AgentReport) -> TokenRequest {
        let mut request = self.request.clone().agent(&agent.name);
        request.account = self.user.clone().filter(|_| self.may_be_user_of(agent));
        request
    }

    /// The first agent that matches all that is asked. The daemon has the last word on the tenant,
    /// since only it knows a domain's GUID.
    pub fn choose(&self, agents: Vec<AgentReport>, has_bearer: bool) -> Result<AgentReport> {
        let same = |asked: &Option<String>, own: Option<&str>| match asked {
            Some(asked) => own.is_some_and(|own| own.eq_ignore_ascii_case(asked)),
            None => true,
        };
        let fits = |agent: &AgentReport| {
            let flow = match agent.acts_as {
                _ if self.app_token => agent.acts_as == ActsAs::Itself,
                ActsAs::User => !has_bearer || agent.app.is_some(),
                ActsAs::Itself => !has_bearer,
                ActsAs::AgentUser => self.user.is_some() || !has_bearer && self.identity.is_none(),
            };
            flow && same(&self.identity, agent.identity.as_deref())
                && (same(&self.user, agent.user.as_deref()) || self.may_be_user_of(agent))
        };
        let in_tenant = |agent: &AgentReport| same(&self.request.tenant, Some(&agent.tenant));
        let may_be_in_tenant = |agent: &AgentReport| in_tenant(agent) || !is_guid(&agent.tenant);
        let fitting = agents.into_iter().filter(fits).filter(may_be_in_tenant);
        fitting.min_by_key(|agent| (!in_tenant(agent), self.may_be_user_of(agent))).ok_or_else(|| {
            denied(
                "no agent of this gateway has the identity, user, flow and tenant that are asked for",
                "compare them with [agents] in config.toml, and with the gateway's `--agent`",
            )
        })
    }
}

/// Most parameters have one value, so of two that differ, one would be dropped.
fn refuse_conflicts(query: &str) -> Result<()> {
    let mut given = HashMap::new();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let key = name.to_ascii_lowercase();
        let may_repeat = key.strip_prefix("optionsoverride.").is_some_and(|option| {
            matches!(option, "scopes" | "acquiretokenoptions.correlationid")
                || option.starts_with("extraqueryparameters.")
        });
        if !may_repeat && !value.is_empty() && *given.entry(key).or_insert(value.clone()) != value {
            let message = format!("`{}` is given two different values", excerpt(&name, 80));
            return Err(bad_request(message, "give it once"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_value_is_refused_unless_both_can_be_honoured() {
        let twice = |name: &str, second: &str| {
            Options::parse(&format!("{name}=a&{}={second}", name.to_uppercase())).map(drop)
        };
        for name in ["AgentIdentity", "optionsOverride.AcquireTokenOptions.Tenant"] {
            assert_eq!(twice(name, "b").unwrap_err().hint, "give it once");
            assert_eq!((twice(name, "a"), twice(name, "")), (Ok(()), Ok(())));
        }
        for name in ["optionsOverride.Scopes", "optionsOverride.ExtraQueryParameters.x"] {
            assert_eq!(twice(name, "b"), Ok(()));
        }
    }
}
