//! `inspect`: what a token says, in words, with no network and no daemon.

use entraclaw_common::errors::invalid_token;
use entraclaw_common::jwt::Claims;
use entraclaw_common::{jwt, time, well_known};
use serde_json::json;

use crate::terminal::failure::Result;
use crate::terminal::input;
use crate::terminal::output::{BAD, DIM, GOOD, Output, Sheet};

pub(crate) fn run(out: Output) -> Result {
    let token = input::secret("token")?;
    let token = jwt::strip_bearer(token.expose().trim_start_matches("Authorization:"));
    let (header, claims) = Claims::header_of(token).zip(Claims::of(token)).ok_or_else(|| {
        invalid_token(
            "this is not a JWT",
            "check that it was copied whole; some resources' tokens are opaque",
        )
    })?;
    out.show(&json!({ "header": header.0, "claims": claims.0, "verified": false }), || {
        render(&claims, time::now())
    })
}

fn render(claims: &Claims, now: u64) -> String {
    let mut sheet = Sheet::new();
    let paint = sheet.paint;
    let text = |name| claims.text(name).unwrap_or("not given");
    sheet.text("Kind", kind(claims));
    let named = |name: Option<&str>| name.map(|name| format!("{name}, ")).unwrap_or_default();
    let app = claims.text("app_displayname");
    sheet.text("Who", &format!("{}object ID {}", named(claims.username().or(app)), text("oid")));
    let blueprint =
        claims.text("xms_par_app_azp").map(|id| format!(", of blueprint {id}")).unwrap_or_default();
    let client = claims.client().unwrap_or("not given");
    sheet.text("Through", &format!("{}client {client}{blueprint}", named(app)));
    let audiences: Vec<_> = claims.list("aud").into_iter().map(audience).collect();
    sheet.text("For", &audiences.join("; "));
    sheet.text("Tenant", text("tid"));
    sheet.text("Proved by", &proof(claims));
    let permissions = [("scopes", claims.scopes()), ("roles", claims.list("roles"))];
    let held = permissions.iter().filter(|(_, names)| !names.is_empty());
    let held: Vec<_> = held.map(|(what, names)| format!("{what} {}", names.join(" "))).collect();
    let held = held.join("; ");
    sheet.text("May use", if held.is_empty() { "no scope and no role" } else { &held });
    let validity = claims.time("exp").map(|end| {
        let span = time::span(end.abs_diff(now));
        match end > now {
            true => paint.with(GOOD, &format!("{span} left, until {}", time::rfc3339(end))),
            false => paint.with(BAD, &format!("expired {span} ago, at {}", time::rfc3339(end))),
        }
    });
    sheet.add("Time", validity);
    let caveat = "This is what the token claims. Its signature was not checked.";
    sheet.add("", [paint.with(DIM, caveat)]);
    sheet.finish()
}

/// `aud` as it is written, after its name if it is well known.
fn audience(aud: &str) -> String {
    well_known::name_of(aud).map_or_else(|| aud.into(), |name| format!("{name}, {aud}"))
}

/// Entra marks an agent identity with facet 11, and an agent's user account with 13.
fn kind(claims: &Claims) -> &'static str {
    let has = |name, facet| claims.list(name).contains(&facet);
    match (has("xms_act_fct", "11"), claims.is_app_only()) {
        _ if claims.client().is_none() => "an ID token, or not one of Entra's access tokens",
        _ if has("xms_sub_fct", "13") => "an agent's own user account",
        (true, true) => "an agent identity, on its own",
        (true, false) => "an agent identity, on behalf of a user",
        (false, true) => "an app, on its own",
        (false, false) => "a user",
    }
}

fn proof(claims: &Claims) -> String {
    let method = |code| match code {
        "pwd" => "password",
        "mfa" | "ngcmfa" => "multi-factor",
        "rsa" => "device key",
        "fido" => "passkey",
        "otp" => "one-time code",
        "wia" => "Windows sign-in",
        "fed" => "federation",
        other => other,
    };
    let user: Vec<_> = claims.list("amr").into_iter().map(method).collect();
    let client = match claims.text("azpacr").or(claims.text("appidacr")) {
        Some("0") => "none, as a public client",
        Some("1") => "a secret",
        Some("2") => "a certificate or an assertion",
        _ => "not given",
    };
    let lists = [
        ("user", user.join(", ")),
        ("client", client.into()),
        ("context", claims.list("acrs").join(", ")),
    ];
    let given =
        lists.iter().filter(|(_, how)| !how.is_empty()).map(|(who, how)| format!("{who}: {how}"));
    given.collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_well_known_audience_is_named_in_any_spelling() {
        for (aud, name) in [
            ("00000003-0000-0000-C000-000000000000", "Microsoft Graph"),
            ("https://graph.microsoft.us", "Microsoft Graph"),
            ("https://management.core.windows.net/", "Azure Resource Manager"),
        ] {
            assert_eq!(audience(aud), format!("{name}, {aud}"));
        }
    }

    #[test]
    fn a_lookalike_gets_no_name() {
        for aud in ["https://graph.microsoft.com.example", "api://graph.microsoft.com", "/", ""] {
            assert_eq!(audience(aud), aud);
        }
    }
}
