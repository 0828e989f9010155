//! The public client that people sign in to.

use entraclaw_common::errors::misconfigured;
use serde_json::{Value, json};

use super::context::Context;
use super::graph::{GRAPH_APP_ID, Object};
use super::permissions::{CONSENT, READ_APPS, WRITE_APPS};
use super::run::{Applied, Found, Run};
use super::{grants, wanted};
use crate::terminal::failure::Result;

const NAME: &str = "entraclaw";
/// Enough to sign in.
const SCOPES: [&str; 4] = ["User.Read", "openid", "profile", "offline_access"];

/// Returns its client ID.
pub(crate) fn provision(context: &Context) -> Result<Option<Applied<String>>> {
    let wanted = wanted::parse(&SCOPES.map(String::from), &[], &context.settings.graph, false)?;
    let run = Run::begin(context, &[READ_APPS, WRITE_APPS, CONSENT])?;
    let graph = wanted[0].look_up(&run, false)?;
    let steps = || {
        let app = application(&run, &graph.permissions)?;
        let client = principal(&run, &app["appId"])?;
        let step = format!("let everyone sign in to it, with {}", SCOPES.join(" "));
        grants::consent(&run, &step, [&client, &graph.principal], None, &SCOPES)?;
        if context.settings.client_id.is_none() {
            let step = format!("set `client_id` in config.toml{}", existing(&app));
            run.edit(&step, |config| config.add_setting("client_id", app.text("appId")))?;
        }
        Ok(app)
    };
    let Some(app) = run.plan_and_apply(steps)? else { return Ok(None) };
    run.finish(app.text("appId").into()).map(Some)
}

/// Words that show, in a plan, which app was found by its name.
pub(super) fn existing(app: &Value) -> String {
    let name = app.text("displayName");
    let id = app.text("appId");
    if app.is_null() { String::new() } else { format!(", for \"{name}\" ({id})") }
}

fn application(run: &Run, scopes: &[Value]) -> Result<Value> {
    let settings = &run.context.settings;
    let step = format!("create the public client \"{NAME}\"");
    run.create(&step, WRITE_APPS, &[], || {
        if let Some(id) = &settings.client_id {
            let message = format!("config.toml names {id}, which is not registered in this tenant");
            let gone = misconfigured(message, "correct `client_id`, or remove it to get a new one");
            let found = run.graph.having(READ_APPS, "/applications", "appId", id)?.pop();
            return Ok(found.map_or(Found::Gone(gone), Found::Done));
        }
        let mut named = run.graph.having(READ_APPS, "/applications", "displayName", NAME)?;
        let admin = settings.admin_client_id.as_deref().unwrap_or_default();
        named.retain(|app| app["isFallbackPublicClient"] == true && !app.has("appId", admin));
        // To share an agent's own client would give that agent everyone's consent.
        let own = run.context.agents.iter().filter(|agent| agent.own_client);
        let own: Vec<_> = own.filter_map(|agent| agent.client_id.as_deref()).collect();
        named.retain(|app| !own.iter().any(|id| app.has("appId", id)));
        let access: Vec<_> =
            scopes.iter().map(|one| json!({ "id": one.id(), "type": "Scope" })).collect();
        let body = json!({
            "displayName": NAME, "signInAudience": "AzureADMyOrg", "isFallbackPublicClient": true,
            "publicClient": { "redirectUris": ["http://localhost"] },
            "requiredResourceAccess": [{ "resourceAppId": GRAPH_APP_ID, "resourceAccess": access }],
        });
        let found =
            run.own_app(&step, named, "put the ID of yours in config.toml, as `client_id`")?;
        Ok(found.map_or(Found::ToDo("POST", "/applications".into(), body), Found::Done))
    })
}

fn principal(run: &Run, app_id: &Value) -> Result<Value> {
    run.ensure("create the client's principal", WRITE_APPS, &[app_id], || {
        let path = "/servicePrincipals";
        let id = app_id.as_str().unwrap_or_default();
        let create = Found::ToDo("POST", path.into(), json!({ "appId": id }));
        Ok(run.graph.having(READ_APPS, path, "appId", id)?.pop().map_or(create, Found::Done))
    })
}
