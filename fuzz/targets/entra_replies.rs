//! Only a success yields a token, and only a refusal of the refresh token ends a sign-in. No error
//! holds a secret that the reply quotes.
//!
//! Input: a line with the status, a letter for the grant and `Retry-After`, then the body.
#![no_main]

use entraclaw_common::tenant::Tenant;
use entraclaw_daemon::parsers::{
    Cause, ClientAuth, Cloud, Fetched, Grant, GrantRequest, TokenReply, read_entra_reply,
};
use entraclaw_fuzz::assert_showable;
use http::header::{HeaderValue, RETRY_AFTER};

const SECRET: &str = "s3cret";

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some((head, body)) = text.split_once('\n') else { return };
    let [status, grant, wait] = head.splitn(3, ' ').collect::<Vec<_>>()[..] else { return };
    let Ok(status) = status.parse() else { return };
    let headers = HeaderValue::from_str(wait).into_iter().map(|it| (RETRY_AFTER, it)).collect();
    let body = body.as_bytes().to_vec().into();
    let reply = Fetched { host: "login.example".into(), status, headers, body };
    let asked = request(grant);

    let read = read_entra_reply::<TokenReply>(&reply, Some(&asked), &[SECRET]);
    match read.and_then(|reply| reply.issued(&asked, "tenant".into())) {
        Ok(issued) => {
            assert_eq!(status, 200);
            assert!((1..=30 * 86_400).contains(&issued.expires_in));
            // The daemon puts it into JSON and headers as it is.
            let token = issued.access_token.expose();
            assert_eq!(serde_json::to_string(token).unwrap(), format!("\"{token}\""));
            assert!(token.is_ascii() && token.split_whitespace().eq([token]));
            assert!(HeaderValue::from_str(token).is_ok());
        }
        Err(failure) => {
            assert_showable(&failure.error);
            let error = serde_json::to_string(&failure.error).unwrap();
            assert!(!error.contains(SECRET), "{error}");
            assert!(failure.error.retry_after.is_none_or(|wait| (1..=3600).contains(&wait)));
            if failure.cause == Cause::Ended {
                assert!(matches!((status, asked.grant), (400..=404, Grant::Refresh(_))));
            }
        }
    }
});

fn request(grant: &str) -> GrantRequest {
    let secret = || SECRET.into();
    let (client_auth, grant) = match grant {
        "c" => {
            let redirect_uri = "http://localhost".into();
            (ClientAuth::None, Grant::Code { code: secret(), verifier: secret(), redirect_uri })
        }
        "d" => (ClientAuth::None, Grant::DeviceCode(secret())),
        "i" => (ClientAuth::Federated(secret()), Grant::ClientCredentials { fmi_path: None }),
        "o" => (ClientAuth::Federated(secret()), Grant::OnBehalfOf(secret())),
        _ => (ClientAuth::None, Grant::Refresh(secret())),
    };
    GrantRequest {
        cloud: Cloud::new(None, None, None).into(),
        tenant: Tenant::parse("contoso.example").unwrap(),
        client_id: "client".into(),
        client_auth,
        grant,
        scopes: "Mail.Read".into(),
        claims: None,
    }
}
