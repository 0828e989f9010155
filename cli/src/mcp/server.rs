//! What answers a host: the relay to another server, or our own tools.

use serde_json::Value;

use super::message::Message;

pub(super) trait Server: Send + Sync + 'static {
    /// The answer to a request, or else why there is none. A cancellation drops the future.
    fn request(&self, id: &Value, request: &Message) -> impl Future<Output = Message> + Send;

    /// Takes a notification or a response.
    fn deliver(&self, _message: &Message) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// Tells the host what it has not asked for, for as long as it stays.
    fn listen(&self) -> impl Future<Output = ()> + Send;

    /// Tidies up once the host has left.
    fn end(&self) -> impl Future<Output = ()> + Send {
        async {}
    }
}
