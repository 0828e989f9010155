//! What one of Entra's OAuth errors means, and what to do about it. No I/O.

use entraclaw_common::errors::{Error, ErrorKind};
use entraclaw_common::text::excerpt;
use serde::Deserialize;

use super::request::{Grant, GrantRequest};
use super::{codes, remedy};
use crate::net::{Cause, Failure};

#[derive(Debug, Default, Deserialize)]
pub(crate) struct Refusal {
    pub(crate) error: String,
    pub(crate) error_description: Option<String>,
    pub(crate) error_codes: Option<Vec<u32>>,
    pub(crate) suberror: Option<String>,
    pub(crate) claims: Option<String>,
    pub(crate) correlation_id: Option<String>,
}

impl Refusal {
    /// With `secrets` struck out of all that a caller is shown.
    pub(super) fn without(self, secrets: &[&str]) -> Self {
        let strike = |text: String| {
            secrets.iter().fold(text, |text, secret| text.replace(secret, "[secret]"))
        };
        // A name decides the kind, and a mistyped password may be short enough to be part of one.
        let is_name = self.error.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
        Self {
            error: if is_name { self.error } else { strike(self.error) },
            error_description: self.error_description.map(strike),
            claims: self.claims.map(strike),
            correlation_id: self.correlation_id.map(strike),
            ..self
        }
    }

    /// `asked` is absent where a sign-in was refused before any grant.
    pub(crate) fn explain(&self, asked: Option<&GrantRequest>) -> Failure {
        let known = self.code().and_then(codes::look_up);
        let grant = asked.map(|asked| &asked.grant);
        let kind = known.and_then(|(kind, _)| kind).unwrap_or_else(|| self.kind(grant));
        let advice = known.map_or_else(|| remedy::general_advice(kind), |(_, advice)| advice);
        let mut error = Error::new(kind, self.message(), advice);
        error.aadsts = self.code();
        let in_text = || self.after("Correlation ID:")?.split_whitespace().next();
        let correlation_id = self.correlation_id.as_deref().or_else(in_text);
        error.correlation_id = correlation_id.map(|id| excerpt(id, 64));
        error.claims = self.claims.clone().filter(|claims| !claims.is_empty());
        remedy::fit(&mut error, &self.error, asked);
        // Not `token_expired`, which also means too old for one resource's sign-in frequency.
        let dead = self.suberror.as_deref() == Some("bad_token")
            || self.codes().any(|code| codes::DEAD_REFRESH_TOKEN.contains(&code));
        let cause = match (self.error.as_str(), error.kind) {
            ("authorization_pending", _) => Cause::Pending { slow_down: false },
            ("slow_down", _) => Cause::Pending { slow_down: true },
            (_, ErrorKind::Unavailable) => Cause::Transient,
            (_, ErrorKind::Throttled) => {
                error.retry_after = Some(60);
                Cause::Transient
            }
            _ if dead && matches!(grant, Some(Grant::Refresh(_))) => Cause::Ended,
            _ => Cause::Refused,
        };
        Failure::new(error, cause)
    }

    /// A browser's redirect has the number and the correlation ID only in its text.
    fn after(&self, label: &str) -> Option<&str> {
        Some(self.error_description.as_deref()?.split_once(label)?.1)
    }

    fn code(&self) -> Option<u32> {
        let in_text =
            || self.after("AADSTS")?.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok();
        self.error_codes.iter().flatten().next().copied().or_else(in_text)
    }

    /// A general number may come before the one that gives the reason, as 70002 does before 70008.
    fn codes(&self) -> impl Iterator<Item = u32> {
        self.code().into_iter().chain(self.error_codes.iter().flatten().skip(1).copied())
    }

    fn message(&self) -> String {
        let description = self.error_description.as_deref().unwrap_or_default();
        match description.split("Trace ID:").next().map(str::trim) {
            Some("") | None => format!("Entra answered `{}`", excerpt(&self.error, 64)),
            Some(text) => excerpt(text, 500),
        }
    }

    fn kind(&self, grant: Option<&Grant>) -> ErrorKind {
        use ErrorKind::*;
        let spent = match grant {
            Some(Grant::OnBehalfOf(_)) => InvalidToken,
            Some(Grant::ClientCredentials { .. } | Grant::AgentUser { .. }) => Misconfigured,
            _ => LoginRequired,
        };
        let signing_in = grant.is_none_or(Grant::is_sign_in);
        match self.suberror.as_deref().unwrap_or_default() {
            "bad_token" | "token_expired" => return spent,
            "consent_required" => return ConsentRequired,
            "basic_action" | "additional_action" | "user_password_expired" => {
                return InteractionRequired;
            }
            "message_only" | "protection_policy_required" | "device_authentication_failed" => {
                return Blocked;
            }
            "client_mismatch" => return Misconfigured,
            _ => {}
        }
        match self.error.as_str() {
            "invalid_grant" if self.claims.is_some() => InteractionRequired,
            "invalid_grant" => spent,
            "interaction_required" => InteractionRequired,
            "consent_required" => ConsentRequired,
            "login_required" | "expired_token" | "bad_verification_code" => LoginRequired,
            "authorization_declined" | "access_denied" if signing_in => LoginRequired,
            "access_denied" => Blocked,
            "temporarily_unavailable" | "server_error" => Unavailable,
            "invalid_scope" | "invalid_resource" | "invalid_request" | "invalid_target" => {
                BadRequest
            }
            "unsupported_grant_type" => Internal,
            _ => Misconfigured,
        }
    }
}

#[cfg(test)]
mod tests {
    use entraclaw_common::tenant::Tenant;

    use super::*;
    use crate::entra::ClientAuth;
    use crate::oauth::cloud::Cloud;

    fn request(grant: Grant) -> GrantRequest {
        GrantRequest {
            cloud: Cloud::new(None, None, None).into(),
            tenant: Tenant::parse("contoso.com").unwrap(),
            client_id: "agent".into(),
            client_auth: ClientAuth::Federated("t1".into()),
            grant,
            scopes: "Mail.Read".into(),
            claims: None,
        }
    }

    fn explain(grant: Grant, error: &str, code: u32, suberror: Option<&str>) -> Failure {
        let error = error.into();
        let suberror = suberror.map(str::to_owned);
        Refusal { error, suberror, error_codes: Some(vec![code]), ..Refusal::default() }
            .explain(Some(&request(grant)))
    }

    #[test]
    fn the_code_decides_then_the_suberror_then_the_error() {
        use ErrorKind::*;
        for (error, code, suberror, kind, cause) in [
            ("invalid_grant", 50196, Some("bad_token"), Throttled, Cause::Transient),
            ("invalid_grant", 90033, None, Unavailable, Cause::Transient),
            ("interaction_required", 53003, Some("basic_action"), Blocked, Cause::Refused),
            ("invalid_grant", 50076, Some("basic_action"), InteractionRequired, Cause::Refused),
            ("invalid_grant", 1, Some("consent_required"), ConsentRequired, Cause::Refused),
            ("invalid_grant", 50173, Some("bad_token"), LoginRequired, Cause::Ended),
            ("invalid_grant", 50173, Some("something_new"), LoginRequired, Cause::Ended),
            ("invalid_grant", 700082, None, LoginRequired, Cause::Ended),
            ("invalid_grant", 70043, Some("token_expired"), LoginRequired, Cause::Refused),
            ("invalid_grant", 1, Some("token_expired"), LoginRequired, Cause::Refused),
            ("invalid_client", 7000215, None, Misconfigured, Cause::Refused),
        ] {
            let failure = explain(Grant::Refresh("rt".into()), error, code, suberror);
            assert_eq!((failure.error.kind, failure.cause), (kind, cause), "{code}");
        }
    }

    #[test]
    fn a_dead_refresh_token_is_known_behind_a_general_code() {
        let error_codes = Some(vec![70002, 70008]);
        let refusal = Refusal { error: "invalid_grant".into(), error_codes, ..Refusal::default() };
        assert_eq!(
            refusal.explain(Some(&request(Grant::Refresh("rt".into())))).cause,
            Cause::Ended
        );
    }

    #[test]
    fn a_secret_is_struck_out_of_whichever_field_quotes_it() {
        for body in [
            r#"{"error":"no s3cret"}"#,
            r#"{"error":"invalid_grant","error_description":"no s3cret"}"#,
            r#"{"error":"invalid_grant","correlation_id":"s3cret"}"#,
            r#"{"error":"invalid_grant","claims":"s3cret"}"#,
        ] {
            let refusal: Refusal = serde_json::from_str(body).unwrap();
            let shown = format!("{:?}", refusal.without(&["s3cret"]).explain(None));
            assert!(shown.contains("[secret]") && !shown.contains("s3cret"), "{shown}");
        }
        let refusal = Refusal { error: "invalid_grant".into(), ..Refusal::default() };
        assert_eq!(refusal.without(&["a"]).explain(None).error.kind, ErrorKind::LoginRequired);
    }

    #[test]
    fn what_cannot_sign_in_is_never_told_to() {
        let consent = explain(Grant::OnBehalfOf("tc".into()), "invalid_grant", 65001, None);
        let grant = "an admin must grant `Mail.Read` to the agent identity agent";
        assert!(consent.error.hint.starts_with(grant), "{}", consent.error.hint);
        let mfa = explain(
            Grant::ClientCredentials { fmi_path: None },
            "interaction_required",
            50076,
            None,
        );
        assert_eq!(mfa.error.kind, ErrorKind::Blocked);
    }

    #[test]
    fn every_code_that_users_meet_says_who_must_act() {
        let codes = "50076 50079 50058 70008 700082 50173 70043 50133 50055 50057 50020 50034 50105 \
            65001 65004 90094 53003 53000 53001 530003 50097 530035 530036 50011 70016 70019 70020 \
            700016 700038 7000229 7000112 90002 50194 7000215 7000222 7000218 700025 700027 700024 \
            70021 700211 700213 50013 500131 500133 70011 1002012 28000 500011 70003 50196 82001 \
            82002 82008 90095 530084 9002327 90009 500341";
        for code in codes.split(' ') {
            let (_, advice) = codes::look_up(code.parse().unwrap()).expect(code);
            assert!(advice.contains(" must ") || advice.contains(" should "), "{code}: {advice}");
        }
    }
}
