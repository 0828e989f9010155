//! A token in the form in which it is sent, so that a hit neither serialises nor copies it.

use entraclaw_common::secret::Secret;
use serde_json::json;

use crate::entra::Issued;

const START: &str = r#"{"access_token":""#;

/// The JSON of an [`entraclaw_proto::Token`]. The two fields that can differ between replies come last.
#[derive(Debug)]
pub(super) struct Reply {
    json: Secret,
    token_end: u32,
    fixed_end: u32,
}

impl Reply {
    /// The reply to a hit before `refresh_at`.
    pub(super) fn new(
        issued: &Issued,
        account: Option<&str>,
        expires_at: u64,
        refresh_at: u64,
    ) -> Self {
        let scopes: Vec<&str> = issued.scopes.split(' ').collect();
        let account = account.map(|id| format!(r#","account":{}"#, json!(id))).unwrap_or_default();
        let about = format!(
            r#"","token_type":"Bearer","expires_at":{expires_at},"scopes":{},"tenant":{}{account}"#,
            json!(scopes),
            json!(issued.tenant),
        );
        // The token was checked on arrival to need no escaping, and to be under 1 MiB.
        let token = issued.access_token.expose();
        let token_end = START.len() + token.len();
        Self {
            json: [START, token, &about, &ending(refresh_at, true)].concat().into(),
            token_end: token_end as u32,
            fixed_end: (token_end + about.len()) as u32,
        }
    }

    pub(super) fn token(&self) -> &str {
        &self.json.expose()[START.len()..self.token_end as usize]
    }

    pub(super) fn json(&self) -> &str {
        self.json.expose()
    }

    /// The reply in any other case.
    pub(super) fn with(&self, refresh_at: u64, cached: bool) -> String {
        [&self.json()[..self.fixed_end as usize], &ending(refresh_at, cached)].concat()
    }
}

fn ending(refresh_at: u64, cached: bool) -> String {
    format!(r#","refresh_at":{refresh_at},"cached":{cached}}}"#)
}

#[cfg(test)]
mod tests {
    use entraclaw_proto::Token;

    use super::*;

    #[test]
    fn both_forms_read_as_a_token_whatever_entra_called_the_scopes() {
        let issued = Issued {
            access_token: "a.b.c".into(),
            expires_in: 0,
            refresh_in: None,
            scopes: r#"User.Read "},\é"#.into(),
            tenant: "t".into(),
            refresh_token: None,
            id_token: Default::default(),
            client_info: Default::default(),
        };
        let reply = Reply::new(&issued, Some("an\"a"), 9, 7);
        let mut token: Token = serde_json::from_str(reply.json()).unwrap();
        assert_eq!((reply.token(), &*token.access_token), ("a.b.c", "a.b.c"));
        assert_eq!((token.expires_at, token.refresh_at, token.cached), (9, 7, true));
        assert_eq!(token.scopes, ["User.Read", r#""},\é"#]);
        assert_eq!(token.account.as_deref(), Some("an\"a"));
        (token.refresh_at, token.cached) = (8, false);
        assert_eq!(serde_json::from_str::<Token>(&reply.with(8, false)).unwrap(), token);
        assert!(!Reply::new(&issued, None, 9, 7).json().contains("account"));
    }
}
