//! What to say when a sign-in ends for want of consent. No I/O.

use entraclaw_common::errors::{Error, login_required, set_hint};

use super::plan::Plan;
use crate::entra::ADMIN_CONSENT;

/// Also what leaving the page says, once an admin's approval has been requested.
const DECLINED: u32 = 65004;

/// Leaving the page "Need admin approval" cannot be told from pressing Cancel.
pub(super) fn cancelled(plan: &Plan) -> Error {
    login_required("the sign-in was cancelled, or an admin must consent", either(plan))
}

pub(super) fn advise(plan: &Plan, error: &mut Error) {
    match error.aadsts {
        Some(DECLINED) => set_hint(error, either(plan)),
        Some(code) if ADMIN_CONSENT.contains(&code) => {
            let again = "run `entraclawctl login` again once an admin has consented";
            set_hint(error, format!("{again}. Send them {}", address(plan)));
        }
        _ => {}
    }
}

fn either(plan: &Plan) -> String {
    format!(
        "run `entraclawctl login` again. If the page asked for admin approval, first send an admin {}",
        address(plan)
    )
}

fn address(plan: &Plan) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .append_pair("client_id", plan.client.id())
        .append_pair("scope", &plan.all_scopes())
        .append_pair("redirect_uri", &plan.redirect.with_port(plan.redirect.port))
        .finish();
    // The endpoint does not take `common`.
    let tenant = if plan.tenant.is_any() { "organizations" } else { plan.tenant.as_str() };
    format!("{}/{tenant}/v2.0/adminconsent?{query}", plan.cloud.authority)
}
