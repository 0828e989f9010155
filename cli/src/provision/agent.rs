//! Makes an agent identity with all that it needs, and adds it to config.toml.

use entraclaw_common::errors::{LOGIN, bad_request, login_required, misconfigured, unavailable};
use entraclaw_common::report::ActsAs;
use entraclaw_common::wire::settings::{PROVE, Person, Proved};
use entraclaw_common::{resource, text};
use entraclaw_proto::TokenRequest;
use serde_json::{Value, json};
use toml_edit::Array;

use super::context::Context;
use super::graph::{Object, encode};
use super::operator::Progress;
use super::permissions::{Access, READ_APPS, READ_ME, READ_USERS};
use super::retry::{AttemptError, RESUME};
use super::run::{Applied, Run};
use super::wanted::{self, RequestedPermissions, ResolvedPermissions};
use super::{blueprint, certificate, client, grants, identity, permissions};
use crate::terminal::failure::{Failure, Result};

pub(crate) struct Request<'a> {
    pub(crate) name: &'a str,
    pub(crate) acts_as: ActsAs,
    pub(crate) scopes: &'a [String],
    /// Those that it may ask for, with nothing granted.
    pub(crate) resources: &'a [String],
    pub(crate) sponsor: Option<&'a str>,
    /// The name of its own user.
    pub(crate) user: Option<&'a str>,
    pub(crate) app: Option<&'a str>,
    /// How long a new certificate lasts.
    pub(crate) days: Option<u32>,
}

pub(crate) struct Provisioned {
    pub(crate) app: String,
    pub(crate) identity: String,
    /// The object ID that its tokens name, to which an Azure role would go.
    pub(crate) object_id: String,
    /// The first of those for which it got a token.
    pub(crate) scope: String,
}

/// A [`Request`], once it has been checked against config.toml.
struct AgentSpec<'a> {
    name: &'a str,
    app: &'a str,
    acts_as: ActsAs,
    wanted: Vec<RequestedPermissions>,
    /// Whom an agent that acts as `user` acts for.
    person: Option<&'a Person>,
}

pub(crate) fn provision(
    context: &Context,
    request: &Request,
) -> Result<Option<Applied<Provisioned>>> {
    let spec = AgentSpec::new(context, request)?;
    let run = Run::begin(context, &required_access(&spec))?;
    let sponsor = sponsor(&run, request.sponsor)?;
    let look_up =
        |wanted: &RequestedPermissions| wanted.look_up(&run, spec.acts_as == ActsAs::Itself);
    let resolved = spec.wanted.iter().map(look_up).collect::<Result<Vec<_>>>()?;
    let username = match (request.user, spec.acts_as) {
        (None, ActsAs::AgentUser) => {
            run.context.retry(|| identity::default_username(&run.graph, spec.name))?
        }
        (given, _) => given.unwrap_or_default().into(),
    };
    let steps = || {
        let blueprint = blueprint::ensure(&run, spec.app, &sponsor)?;
        let principal = blueprint::principal(&run, &blueprint)?;
        certificate::ensure(&run, spec.app, &blueprint, request.days)?;
        let agent = identity::ensure(&run, spec.name, &blueprint, &sponsor)?;
        let user = match spec.person {
            Some(person) => authorize_sign_in(&run, person, &blueprint, &principal)?,
            None if spec.acts_as == ActsAs::Itself => Value::Null,
            None => identity::ensure_user(&run, spec.name, &username, &agent)?,
        };
        if request.user.is_some() && !user.is_null() && !user.has("userPrincipalName", &username) {
            let message =
                format!("the agent has a user already: {}", user.text("userPrincipalName"));
            Err(bad_request(message, "an agent can have only one: leave out --user"))?;
        }
        for (wanted, resolved) in spec.wanted.iter().zip(&resolved) {
            spec.grant(&run, &wanted.resource, resolved, &agent, &user)?;
        }
        spec.record(&run, &blueprint, &agent, &user)?;
        Ok((agent, user))
    };
    let Some((agent, user)) = run.plan_and_apply(steps)? else { return Ok(None) };
    for wanted in &spec.wanted {
        prove(context, spec.name, agent.id(), wanted)?;
    }
    let identity = agent.id().into();
    let scope = spec.wanted[0].scope.clone();
    let object_id = if user.is_null() { agent.id() } else { user.id() }.into();
    run.finish(Provisioned { app: spec.app.into(), identity, object_id, scope }).map(Some)
}

fn required_access(spec: &AgentSpec) -> Vec<Access> {
    use permissions::*;
    let reading = [READ_ME, READ_USERS, READ_APPS, READ_BLUEPRINTS, READ_AGENTS];
    let own: &[Access] = match spec.acts_as {
        ActsAs::User => &[EXPOSE, CONSENT],
        ActsAs::Itself if spec.wanted.iter().all(|wanted| wanted.names.is_empty()) => &[],
        ActsAs::Itself => &[ASSIGN],
        ActsAs::AgentUser => &[AGENT_USERS, CONSENT],
    };
    [&reading, &[MAKE_BLUEPRINT, MAKE_PRINCIPAL, CREDENTIALS, MAKE_AGENT][..], own].concat()
}

impl<'a> AgentSpec<'a> {
    fn new(context: &'a Context, request: &Request<'a>) -> Result<Self> {
        let Request { name, acts_as, .. } = *request;
        let known = context.agent(name);
        let app = request.app.or_else(|| known?.app.as_deref()).unwrap_or("blueprint");
        if let Some(wrong) = [name, app].iter().find(|name| !text::is_name(name)) {
            Err(bad_request(format!("`{wrong}` is not a usable name"), text::NAME_HINT))?;
        }
        if request.user.is_some_and(|user| acts_as != ActsAs::AgentUser || !user.contains('@')) {
            let hint = "give it as name@domain, with --acts-as agent-user";
            Err(bad_request("`--user` names the user that an agent gets as its own", hint))?;
        }
        if known.is_some_and(|known| {
            known.acts_as != acts_as
                || known.identity.is_none()
                || known.app.as_deref() != Some(app)
        }) {
            let message = format!("[agents.{name}] in config.toml is another kind of agent");
            Err(bad_request(message, "choose another name, or remove that entry"))?;
        }
        let graph = &context.settings.graph;
        let as_roles = acts_as == ActsAs::Itself;
        let wanted = wanted::parse(request.scopes, request.resources, graph, as_roles)?;
        let account = known.and_then(|known| known.account.as_deref());
        let person = (acts_as == ActsAs::User).then(|| person(context, account)).transpose()?;
        Ok(Self { name, app, acts_as, wanted, person })
    }

    fn grant(
        &self,
        run: &Run,
        resource: &str,
        resolved: &ResolvedPermissions,
        agent: &Value,
        user: &Value,
    ) -> Result {
        let parties = [agent, &resolved.principal];
        if self.acts_as == ActsAs::Itself {
            return resolved.permissions.iter().try_for_each(|role| {
                let step =
                    format!("give the agent the app role {} of {resource}", role.text("value"));
                grants::assign(run, &step, parties, role)
            });
        }
        let scopes: Vec<_> = resolved.permissions.iter().map(|scope| scope.text("value")).collect();
        let whom = self.person.map_or("its user", |person| &person.username);
        let step = format!("let the agent use {} of {resource} as {whom}", scopes.join(" "));
        grants::consent(run, &step, parties, Some(user), &scopes)
    }

    fn record(&self, run: &Run, blueprint: &Value, agent: &Value, user: &Value) -> Result {
        let Self { name, app, .. } = *self;
        let step = format!("add [apps.{app}] to config.toml{}", client::existing(blueprint));
        let keys = [("client_id", blueprint.text("appId").into())];
        run.edit(&step, |config| config.add("apps", app, &keys))?;

        let mut keys = vec![
            ("acts_as", self.acts_as.as_str().into()),
            ("app", app.into()),
            ("identity", agent.id().into()),
        ];
        if self.acts_as == ActsAs::AgentUser {
            keys.push(("user", user.text("userPrincipalName").into()));
        }
        let known = run.context.agent(name);
        let graph = &run.context.settings.graph;
        keys.extend(known.is_none().then(|| ("resources", Array::new().into())));
        let listed: Vec<_> =
            known.iter().flat_map(|known| known.resources.iter().flatten()).collect();
        run.edit(&format!("write [agents.{name}] in config.toml"), |config| {
            config.add("agents", name, &keys);
            for wanted in self.wanted.iter().map(|wanted| &wanted.resource) {
                if !listed.iter().any(|listed| resource::is_same(listed, wanted, graph)) {
                    config.allow(name, wanted);
                }
            }
        })
    }
}

fn person<'a>(context: &'a Context, account: Option<&str>) -> Result<&'a Person> {
    if context.settings.client_id.is_none() {
        let message = "an agent that acts as `user` needs a client for people to sign in to";
        Err(misconfigured(message, "entraclawctl provision client"))?;
    }
    let is_meant = |person: &&Person| match account {
        Some(name) => {
            [&person.account, &person.username].iter().any(|one| one.eq_ignore_ascii_case(name))
        }
        None => person.default,
    };
    let message = "the person whom the agent is to act for must sign in first";
    let found = context.settings.people.iter().find(is_meant);
    Ok(found.ok_or_else(|| login_required(message, LOGIN))?)
}

fn sponsor(run: &Run, named: Option<&str>) -> Result<Value> {
    let signed_in = run.context.settings.people.iter().find(|person| person.default);
    let Some(user) = named.or(signed_in.map(|person| person.object_id.as_str())) else {
        return run.context.retry(|| run.graph.get(READ_ME, "/me"));
    };
    let found =
        run.context.retry(|| run.graph.find(READ_USERS, &format!("/users/{}", encode(user))))?;
    let hint = "give --sponsor a person's user name or object ID";
    Ok(found.ok_or_else(|| bad_request(format!("the tenant has no user {user}"), hint))?)
}

/// Lets the person's sign-in get the token that the blueprint's agents exchange.
fn authorize_sign_in(
    run: &Run,
    person: &Person,
    blueprint: &Value,
    principal: &Value,
) -> Result<Value> {
    blueprint::expose(run, blueprint)?;
    let id = run.context.settings.client_id.as_deref().unwrap_or_default();
    let client =
        run.context.retry(|| run.graph.having(READ_APPS, "/servicePrincipals", "appId", id))?.pop();
    let client = client.ok_or_else(|| {
        let message = format!("the client {id} has no principal in this tenant");
        misconfigured(message, "entraclawctl provision client")
    })?;
    let user = json!({ "id": person.object_id });
    let scope = blueprint::SCOPE;
    let step = format!("let the sign-in of {} use {scope}", person.username);
    grants::consent(run, &step, [&client, principal], Some(&user), &[scope])?;
    Ok(user)
}

/// An app role that has not replicated brings no error, only a token without it.
fn prove(context: &Context, name: &str, identity: &str, wanted: &RequestedPermissions) -> Result {
    context.operator.report(Progress::TestingToken { resource: &wanted.resource });
    let request = TokenRequest::new(wanted.scope.as_str()).agent(name);
    let classify = |failure: Failure| match failure.error.as_ref().and_then(|error| error.aadsts) {
        // We did nothing to this resource, so waiting will not make Entra know it.
        Some(500011) if wanted.names.is_empty() => AttemptError::Fatal(failure),
        _ => AttemptError::of_token(failure),
    };
    context.retry(|| {
        context.drop_tokens(identity)?;
        let proved: Proved = context.session.ask(PROVE, &request).map_err(classify)?;
        let Some(held) = proved.permissions else { return Ok(()) };
        let lacks = |name: &&String| !held.iter().any(|one| one.eq_ignore_ascii_case(name));
        // These belong to a sign-in, and an access token need not list them.
        let listed = |name: &&String| {
            !["openid", "profile", "email", "offline_access"].contains(&name.as_str())
        };
        let Some(name) = wanted.names.iter().filter(listed).find(lacks) else { return Ok(()) };
        Err(AttemptError::NotReplicated(unavailable(format!("its token lacks {name}"), RESUME)))
    })
}
