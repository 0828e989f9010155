//! Microsoft Graph.

use serde_json::json;

use crate::bearer;
use crate::fixtures::GRAPH_ID;
use crate::http::{Reply, Request};
use crate::jwt::Claims;
use crate::world::World;

pub(crate) fn answer(world: &mut World, request: &Request) -> Reply {
    let claims = match bearer::check(world, request, GRAPH_ID) {
        Ok(claims) => claims,
        Err(reply) => return reply,
    };
    let error = |status, code: &str, message: &str| {
        Reply::json(status, json!({"error": {"code": code, "message": message}}))
    };
    if crate::entra::split(&request.path).1 != "me" {
        return error(404, "Request_ResourceNotFound", "The sandbox has no such route.");
    }
    match world.directory.visible().user(claims.text("oid")) {
        Some(user) => Reply::json(
            200,
            json!({
                "id": claims["oid"], "displayName": user.display_name,
                "userPrincipalName": user.name,
            }),
        ),
        None => error(400, "BadRequest", "/me is valid only with a delegated token."),
    }
}
