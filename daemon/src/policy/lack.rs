//! What to say when an agent's token lacks scopes that its rules need, or that an API asks for.

use entraclaw_common::errors::LOGIN;
use entraclaw_common::text::{excerpt, shell_option};
use entraclaw_common::wire::agents::Lack;
use entraclaw_common::www_authenticate::parameter;
use entraclaw_rules::graph::scopes;

use crate::config::{Agent, Api, Role};

/// `held` is the scopes of its token for `api`.
pub(crate) fn lack(agent: &Agent, api: &Api, needed: &[&str], held: &[&str]) -> Option<Lack> {
    let lacking = scopes::lacking(needed, held);
    let login = LOGIN.0.to_owned() + &shell_option("agent", &agent.name);
    let hint = match &agent.role {
        _ if lacking.is_empty() => return None,
        Role::Itself { .. } => return None,
        _ if api.scopes().is_some_and(|scopes| !scopes.is_default()) => {
            "add them to the `scopes` of its entry in [apis], then sign in for them".into()
        }
        Role::Person if scopes::lacking(&lacking, &agent.scopes()).is_empty() => login,
        Role::Person => {
            let all = agent.scopes().into_iter().chain(lacking.iter().copied());
            all.fold(login, |login, scope| login + &shell_option("scope", scope))
        }
        _ => "have an admin grant them to the agent's app or identity".into(),
    };
    Some(Lack {
        message: format!(
            "the sign-in of agent `{}` lacks {}",
            agent.name,
            scopes::describe(&lacking)
        ),
        scopes: lacking.into_iter().map(From::from).collect(),
        hint,
    })
}

/// The advice for `challenge`, a `WWW-Authenticate` of the API `name`, if that says `insufficient_scope`.
/// A server can name any scopes, so this offers no command to run unread.
pub(crate) fn advise_on_challenge(name: &str, challenge: &str) -> Option<String> {
    parameter(challenge, None, "error").filter(|error| error == "insufficient_scope")?;
    let scopes = parameter(challenge, None, "scope").filter(|scopes| !scopes.trim().is_empty());
    let wanted =
        scopes.map_or("more scopes".into(), |it| format!("the scopes {}", excerpt(&it, 500)));
    Some(format!(
        "the API wants {wanted}: if this caller should have them, get consent for them, and see that `scopes` under [apis.{name}] covers them"
    ))
}
