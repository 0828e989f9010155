//! The admin's sign-in, which the daemon holds for as long as this command renews it.

use std::thread;

use entraclaw_client::Client;
use entraclaw_common::errors::{ErrorKind, Remedy};
use entraclaw_common::wire::admin::{
    ADMIN_LEASE, CALL_GRAPH, END_ADMIN, GraphCall, GraphReply, RENEW_ADMIN, START_ADMIN,
};
use entraclaw_proto::Login;

use super::context::Context;
use super::permissions;
use super::permissions::Access;
use crate::daemon::control::ask;
use crate::terminal::failure::{Failure, Result};

pub(super) struct Admin {
    client: Client,
    id: String,
    pub(crate) username: String,
}

impl Admin {
    /// Asks for the permissions of `required`, and no more.
    pub(super) fn sign_in(context: &Context, required: &[Access]) -> Result<Self> {
        let permissions: Vec<_> = required.iter().map(|access| access.permission).collect();
        let mut request = context.operator.login_request();
        request.scopes = permissions.clone().into();
        let with_admin_hint = |failure| with_admin_hint(failure, &permissions);
        let login: Login = context.session.ask(START_ADMIN, &request).map_err(with_admin_hint)?;
        let client = context.session.client.clone();
        let mut admin =
            Self { client: client.clone(), id: login.id.clone(), username: String::new() };
        let renew = RENEW_ADMIN.of(&login.id);
        thread::spawn(move || {
            while ask(&client, &renew, &()).is_ok() {
                thread::sleep(ADMIN_LEASE / 5);
            }
        });
        let account = context.operator.wait_for_sign_in(&admin.client, &login);
        admin.username = account.map_err(with_admin_hint)?.username;
        Ok(admin)
    }

    pub(super) fn call(&self, call: &GraphCall) -> Result<GraphReply> {
        let reply = ask(&self.client, &CALL_GRAPH.of(&self.id), call);
        reply.map_err(|error| with_admin_hint(error.into(), &[]))
    }
}

impl Drop for Admin {
    fn drop(&mut self) {
        let _ = ask(&self.client, &END_ADMIN.of(&self.id), &());
    }
}

/// The daemon's advice is for the person's own sign-in, which would not help here.
fn with_admin_hint(mut failure: Failure, permissions: &[&str]) -> Failure {
    if let Some(error) = &mut failure.error {
        error.hint = match (error.kind, error.remedy) {
            (ErrorKind::ConsentRequired, _) if !permissions.is_empty() => {
                permissions::consent_hint(permissions)
            }
            (_, Some(Remedy::Login)) => "run the command again".into(),
            (_, Some(Remedy::LoginByBrowser)) => "run the command with --browser".into(),
            _ => (error.hint.replace("`client_id`", "`admin_client_id`"))
                .replace("`entraclawctl login`", "the command"),
        };
    }
    failure
}
