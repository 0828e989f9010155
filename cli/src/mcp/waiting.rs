//! Keeps a host patient while its tool call waits for the person.

use std::convert::Infallible;
use std::time::Duration;

use entraclaw_common::lock;
use entraclaw_common::wire::approvals::IS_WAITING;
use serde_json::Value;

use super::exchange::Ends;
use super::message::Message;
use super::relay::CALL;
use super::server::Server;

const ASK_EVERY: Duration = Duration::from_secs(1);

/// The server's answer. If the host gave a token, it gets progress while the call waits for approval,
/// and only then: a server that hangs must still run into the host's timeout.
pub(super) async fn answer(
    ends: &Ends,
    server: &impl Server,
    id: &Value,
    mut request: Message,
) -> Message {
    let token =
        (request.method == CALL).then(|| request.get(&["params", "_meta", "progressToken"]));
    let Some(token) = token.flatten().filter(|it: &Value| it.is_string() || it.is_number()) else {
        return server.request(id, &request).await;
    };
    let name = format!("{:032x}", fastrand::u128(..));
    request.wait_name = Some(name.clone());
    let watch = Watch::begin(ends, token);
    tokio::select! {
        biased;
        answer = server.request(id, &request) => answer,
        never = watch.run(&name) => match never {},
    }
}

/// Its token is forgotten when it is dropped, as it also is by a cancellation.
struct Watch<'a> {
    ends: &'a Ends,
    token: Value,
}

impl<'a> Watch<'a> {
    fn begin(ends: &'a Ends, token: Value) -> Self {
        lock(&ends.host.progress).begin(&token);
        Self { ends, token }
    }

    async fn run(&self, name: &str) -> Infallible {
        loop {
            tokio::time::sleep(ASK_EVERY).await;
            match self.ends.link.ask(IS_WAITING.of(name), &()).await {
                Ok(true) => self.ends.host.tell_waiting(&self.token).await,
                Ok(false) => {}
                // Through a gateway, each refusal would leave a line in the trail.
                Err(_) => return std::future::pending().await,
            }
        }
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        lock(&self.ends.host.progress).end(&self.token);
    }
}
