//! The identity of the Azure host that we run on.

use std::time::Duration;

use entraclaw_common::errors::{Error, Result, misconfigured, unavailable};
use entraclaw_common::secret::Secret;
use entraclaw_common::text::excerpt;
use hyper::header::WWW_AUTHENTICATE;
use serde::Deserialize;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout_at};
use url::Url;

use super::load::within;
use crate::net::{self, Cause, Failure, Fetched, Net};
use crate::runtime::turns::Turn;

/// Less than a whole request may take, so that a credential that hangs is not blamed on Entra.
pub(super) const TIMEOUT: Duration = Duration::from_secs(8);
/// Seconds between tries, as Microsoft advises. Longer trouble is left to the broker's back-off.
const PAUSES: [u64; 3] = [1, 2, 4];
const VM_ENDPOINT: &str = "http://169.254.169.254";
const VM_PATH: &str = "/metadata/identity/oauth2/token";
const HINT: &str = "check `managed_identity`, and that this host has that identity";
const OTHER_CREDENTIAL: &str = "give the app a `certificate_file` or an `assertion_file` instead";

pub(super) fn late(what: &str, hint: &str) -> Failure {
    let message = format!("{what} within {} s", TIMEOUT.as_secs());
    Failure::new(unavailable(message, hint), Cause::Transient)
}

/// The host's token for the exchange audience, which the app accepts as a federated credential.
pub(super) async fn token(
    net: &Net,
    turn: impl Future<Output = Turn>,
    client_id: &str,
    endpoint: Option<Url>,
    audience: &str,
) -> Result<Secret, Failure> {
    let asked = async {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let mut service = Service::find(endpoint, variable)?;
        service.url.query_pairs_mut().extend_pairs([
            ("api-version", if service.secret.is_some() { "2019-08-01" } else { "2018-02-01" }),
            ("resource", audience),
            ("client_id", client_id),
        ]);
        let end = Instant::now() + TIMEOUT;
        let busy = |_| late("earlier requests were not answered", HINT);
        let _turn = timeout_at(end, turn).await.map_err(busy)?;
        service.token(net, end).await
    };
    let explain =
        |failure: Failure| Failure::new(within("managed identity", *failure.error), failure.cause);
    asked.await.map_err(explain)
}

struct Service {
    url: Url,
    /// App Service has one, and a VM has none.
    secret: Option<Secret>,
}

impl Service {
    /// A host that names a service of another kind is refused: the VM's address is not its own.
    fn find(endpoint: Option<Url>, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let is_set = |name| variable(name).is_some();
        let (url, secret) = match (endpoint, variable("IDENTITY_ENDPOINT")) {
            (Some(url), _) => (url.into(), None),
            (None, None) => (VM_ENDPOINT.into(), None),
            _ if is_set("IDENTITY_SERVER_THUMBPRINT") => return Err(unsupported("Service Fabric")),
            (None, Some(url)) if is_set("IDENTITY_HEADER") => (url, variable("IDENTITY_HEADER")),
            _ if is_set("IMDS_ENDPOINT") => return Err(unsupported("Azure Arc")),
            _ => {
                return Err(misconfigured(
                    "IDENTITY_ENDPOINT is set, and IDENTITY_HEADER is not",
                    "set both for App Service, or neither for a VM; then run `entraclawctl stop`",
                ));
            }
        };
        let mut url =
            Url::parse(&url).map_err(|_| misconfigured("IDENTITY_ENDPOINT is not a URL", HINT))?;
        if url.path() == "/" {
            url.set_path(VM_PATH);
        }
        Ok(Self { url, secret: secret.map(Secret::from) })
    }

    async fn token(&self, net: &Net, end: Instant) -> Result<Secret, Failure> {
        #[derive(Deserialize)]
        struct Token {
            access_token: Secret,
        }
        let client = net.unpooled(&self.url).await?;
        let (header, value) = match &self.secret {
            Some(secret) => ("x-identity-header", secret.expose()),
            None => ("metadata", "true"),
        };
        let mut pauses = PAUSES.into_iter();
        let mut last = None;
        let tries = async {
            loop {
                let request = client.get(self.url.clone()).header(header, value);
                let reply = net::send(request, &self.url).await.map_err(not_there)?;
                if let Some(token) = reply.json::<Token>() {
                    return Ok(token.access_token);
                }
                let (failure, may_pass) = self.refusal(&reply);
                let Some(pause) = pauses.next().filter(|_| may_pass) else { return Err(failure) };
                last = Some(failure);
                sleep(Duration::from_secs(pause)).await;
            }
        };
        let ended = timeout_at(end, tries).await;
        let silent = || not_there(late(&format!("{} did not answer", net::host(&self.url)), HINT));
        ended.unwrap_or_else(|_| Err(last.unwrap_or_else(silent)))
    }

    /// What a reply with no token means, and whether to ask again at once.
    fn refusal(&self, reply: &Fetched) -> (Failure, bool) {
        let mut said = words(&reply.body);
        if let Some(secret) = &self.secret {
            said = said.replace(secret.expose(), "…");
        }
        let Fetched { host, status, .. } = reply;
        let message = format!("{host} answered HTTP {status}: {}", excerpt(&said, 300));
        let message = message.trim_end_matches([':', ' ']);
        let refused = |error| Failure::new(error, Cause::Refused);
        let passing = |hint| Failure::new(unavailable(message, hint), Cause::Transient);
        let challenge = reply.headers.get(WWW_AUTHENTICATE).and_then(|value| value.to_str().ok());
        match status {
            // Arc names a file whose contents it wants back.
            401 if challenge.is_some_and(|text| text.ends_with(".key")) => {
                (refused(unsupported("Azure Arc")), false)
            }
            // An identity that was just assigned is not found at first.
            400 if said.to_lowercase().contains("identity not found") => {
                let hint = "assign the identity to this host, and give its client ID, not its object ID, as `managed_identity`";
                (refused(misconfigured(message, hint)), true)
            }
            400 | 401 | 403 => (refused(misconfigured(message, HINT)), false),
            404 | 410 => {
                let hint = "the host's metadata service answers so while it updates, for up to 70 s: ask again. If it lasts, check `managed_identity_endpoint`";
                (passing(hint), true)
            }
            408 | 500.. => (reply.with_retry_after(passing("try again shortly")), false),
            _ => (reply.with_retry_after(reply.not_an_answer()), false),
        }
    }
}

fn unsupported(host: &str) -> Error {
    misconfigured(
        format!("this host's is that of {host}, which is not supported"),
        OTHER_CREDENTIAL,
    )
}

/// No proxy is on the way, so the usual advice would mislead.
fn not_there(mut failure: Failure) -> Failure {
    failure.error.hint = format!(
        "check that this is an Azure VM or App Service. Elsewhere, as on Azure Arc, {OTHER_CREDENTIAL}"
    );
    failure
}

/// The explanation in a refusal, which is JSON of several shapes, XML or plain text.
fn words(body: &[u8]) -> String {
    let json: Value = serde_json::from_slice(body).unwrap_or_default();
    let places = ["/error_description", "/message", "/error/message", "/error"];
    let in_json = places.iter().find_map(|place| json.pointer(place)?.as_str());
    let text = String::from_utf8_lossy(body);
    let in_xml = || Some(text.split_once("<Message>")?.1.split_once("</Message>")?.0);
    in_json.or_else(in_xml).unwrap_or(&text).trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not through the binaries, where a mistake would send a request to the real VM address.
    #[test]
    fn a_host_that_names_another_service_is_not_taken_for_a_vm() {
        for (set, named) in [
            (&["IDENTITY_ENDPOINT", "IMDS_ENDPOINT"][..], "Azure Arc"),
            (&["IDENTITY_ENDPOINT", "IDENTITY_HEADER", "IDENTITY_SERVER_THUMBPRINT"], "Fabric"),
            (&["IDENTITY_ENDPOINT"], "IDENTITY_HEADER is not"),
        ] {
            let variable = |name: &str| set.contains(&name).then(|| "http://localhost:1".into());
            let error = Service::find(None, variable).err().unwrap();
            assert!(error.message.contains(named), "{}", error.message);
        }
    }
}
