//! Microsoft Graph: the user's own data, `$batch`, and the routes that provision apps and agents.

mod applications;
mod batch;
mod call;
mod grants;
pub(crate) mod m365;
mod policy;
mod principals;
mod query;
mod reads;
mod users;
pub(crate) mod views;

use serde_json::Value;

use super::bearer;
use crate::fixtures::GRAPH_ID;
use crate::tenant::directory::{Directory, same};
use crate::tenant::faults::Fault;
use crate::tenant::journal::GraphWrite;
use crate::tenant::state::State;
use crate::wire::http::{Form, Reply, Request, split_path};
use call::{Call, Error, Result, Written, check_body};
use query::Query;

pub(crate) fn answer(state: &mut State, request: &Request, faults: &[Fault]) -> Reply {
    let claims = match bearer::check(state, request, GRAPH_ID) {
        Ok(claims) => claims,
        Err(reply) => return reply,
    };
    if batch::is_batch(request) {
        return batch::answer(state, request, |state, one| answer_one(state, one, &claims, faults));
    }
    answer_one(state, request, &claims, faults)
}

fn answer_one(state: &mut State, request: &Request, claims: &Value, faults: &[Fault]) -> Reply {
    let seen = state.directory.visible();
    let now = state.now();
    let (segments, cast) = parse_path(seen, split_path(&request.path).1);
    let path: Vec<_> = segments.iter().map(String::as_str).collect();
    let body: Value = serde_json::from_slice(&request.body).unwrap_or_default();
    let call = Call { claims, cast, body: &body, seen, now, faults };
    let origin = state.origin(request);
    let query = Query {
        options: Form::parse(request.query.as_bytes()),
        url: format!("{origin}{}", request.path),
        page_size: state.page_size,
    };

    let own = m365::answer(&mut state.items, &mut state.journal, &call, request, &query, &origin);
    let result = if let Some(result) = own {
        result
    } else if request.method == "GET" {
        reads::get(&call, &path, &query).map(|value| Reply::json(200, value))
    } else {
        // Handlers change a copy, so one that fails halfway changes nothing.
        let mut changed = state.directory.latest().clone();
        check_body(request, &body)
            .and_then(|()| call.suffer())
            .and_then(|()| write(&call, &mut changed, &request.method, &path))
            .map(|written| commit(state, changed, written))
    };
    let reply = result.unwrap_or_else(|error| error.reply(request, now));
    if request.method == "GET" {
        return reply;
    }
    let method = request.method.clone();
    let path = request.path.clone();
    state.journal.graph_write(GraphWrite { method, path, body, status: reply.status });
    if reply.status < 300 && state.faults.cuts_write() { Reply::dropped() } else { reply }
}

fn commit(state: &mut State, changed: Directory, written: Written) -> Reply {
    state.directory.commit(changed);
    match written {
        Written::Done => Reply::empty(204),
        Written::Created(object) => Reply::json(201, object),
        Written::Secret(object, secret) => {
            state.journal.secret(secret);
            Reply::json(200, object)
        }
    }
}

fn write(call: &Call, to: &mut Directory, method: &str, path: &[&str]) -> Result<Written> {
    const FEDERATED: &str = "federatedIdentityCredentials";
    const ROLES: &str = "appRoleAssignments";
    match (method, path) {
        ("POST", ["applications"]) => applications::create(call, to),
        ("PATCH", ["applications", id]) => applications::update(call, to, id),
        ("DELETE", ["applications", id]) => applications::delete(call, to, id),
        ("POST", ["applications", id, "addPassword"]) => applications::add_secret(call, to, id),
        ("POST", ["applications", id, "removePassword"]) => {
            applications::remove_secret(call, to, id)
        }
        ("POST", ["applications", id, FEDERATED]) => applications::federate(call, to, id),
        ("POST", ["applications", id, "inheritablePermissions"]) => {
            applications::inherit(call, to, id)
        }
        ("POST", ["servicePrincipals"]) => principals::create(call, to),
        ("PATCH", ["servicePrincipals", id]) => principals::update(call, to, id),
        ("DELETE", ["servicePrincipals", id]) => principals::delete(call, to, id),
        ("POST", ["servicePrincipals", id, "sponsors", "$ref"]) => {
            principals::sponsor(call, to, id)
        }
        ("POST", ["servicePrincipals", id, ROLES]) => grants::assign(call, to, id),
        ("DELETE", ["servicePrincipals", _, ROLES, id]) => grants::unassign(call, to, id),
        ("POST", ["oauth2PermissionGrants"]) => grants::create(call, to),
        ("PATCH", ["oauth2PermissionGrants", id]) => grants::update(call, to, id),
        ("DELETE", ["oauth2PermissionGrants", id]) => grants::delete(call, to, id),
        ("POST", ["users"]) => users::create(call, to),
        ("PATCH", ["users", id]) => users::update(call, to, id),
        ("DELETE", ["users", id]) => users::delete(call, to, id),
        _ => Err(Error::no_route()),
    }
}

/// A path's decoded segments, and apart from them its type cast, which may stand anywhere.
fn parse_path(seen: &Directory, path: &str) -> (Vec<String>, Option<String>) {
    let mut segments = Vec::new();
    let mut cast = None;
    for segment in path.split('/').filter(|segment| !segment.is_empty()) {
        let segment = percent_encoding::percent_decode_str(segment).decode_utf8_lossy();
        let by_app_id = segment.strip_suffix("')").and_then(|rest| rest.split_once("(appId='"));
        if let Some((collection, app_id)) = by_app_id {
            let id = match collection {
                "applications" => seen.app(app_id).map(|app| &*app.id),
                _ => seen.principal_of(app_id).map(|principal| &*principal.id),
            };
            segments.extend([collection.into(), id.unwrap_or(app_id).into()]);
        } else if segment.get(..16).is_some_and(|start| same(start, "microsoft.graph.")) {
            cast = Some(segment.into_owned());
        } else {
            segments.push(segment.into_owned());
        }
    }
    (segments, cast)
}
