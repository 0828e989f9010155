//! Follows a redirect out of an API for `call --location`, which has no TLS.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::http::{self, ERROR_HEADER, Reply};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::Download;
use hyper::header::{HeaderValue, LOCATION};
use url::Url;

use crate::config::is_safe_url;
use crate::net::unreachable;
use crate::state::{Answer, Context};

impl Context<'_> {
    pub(crate) async fn download(&self, download: Download) -> Answer {
        let url = Url::parse(&download.url).ok().map(|mut url| {
            url.set_fragment(None);
            url
        });
        let url = url.filter(is_safe_url).ok_or_else(|| {
            let message = "outside the API, only HTTPS or loopback with no user name is followed";
            bad_request(message, "fetch it with another program, if you trust it")
        })?;
        // The rest of such an address is often a credential.
        let detail = Some(format!("GET {}", excerpt(url.host_str().unwrap_or_default(), 80)));
        let open = self.daemon.audit.open(AuditEntry { detail, ..self.entry("download") });
        let reply = self.get(&url).await;
        open.close(&reply);
        Ok(reply?)
    }

    async fn get(&self, url: &Url) -> Result<Reply> {
        let sent = self.daemon.net.client(url).await?.get(url.clone()).send().await;
        let mut reply = hyper::Response::from(sent.map_err(|error| unreachable(url, &error))?);
        *reply.version_mut() = hyper::Version::HTTP_11;
        let headers = reply.headers_mut();
        http::strip_hop_by_hop(headers);
        // Or a stranger could put words, and a command to run, in our mouth.
        headers.remove(ERROR_HEADER);
        let next = headers.get(LOCATION).and_then(|next| url.join(next.to_str().ok()?).ok());
        if let Some(Ok(next)) = next.map(|next| HeaderValue::try_from(next.as_str())) {
            headers.insert(LOCATION, next);
        }
        Ok(reply.map(http::streamed))
    }
}
