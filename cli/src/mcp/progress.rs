//! Progress for a call that waits for approval, so that its host does not give up on it. No I/O.
//!
//! The server may later send progress of its own under the same token. Values must increase, so the
//! server's are then moved up past ours.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::message::Message;

const PROGRESS: &str = "notifications/progress";

/// The calls under way that have a token, by that token.
#[derive(Default)]
pub(super) struct Progress(HashMap<Value, Count>);

#[derive(Default)]
struct Count {
    /// The highest value that the host has seen.
    highest: f64,
    /// What is added to the server's values.
    offset: f64,
}

impl Progress {
    pub(super) fn begin(&mut self, token: &Value) {
        self.0.insert(token.clone(), Count::default());
    }

    pub(super) fn end(&mut self, token: &Value) {
        self.0.remove(token);
    }

    /// The next notice that the call still waits.
    pub(super) fn waiting(&mut self, token: &Value) -> Message {
        let count = self.0.entry(token.clone()).or_default();
        count.highest = count.highest.floor() + 1.0;
        // A server may count from zero.
        count.offset = count.highest + 1.0;
        let params = json!({
            "progressToken": token,
            "progress": count.highest as u64,
            "message": "Waiting for approval: run `entraclawctl approve`",
        });
        Message::notification_with(PROGRESS, &params)
    }

    /// `message` as the host must see it. Only progress that follows ours is changed.
    pub(super) fn adjust(&mut self, message: Message) -> Message {
        let moved = (message.method == PROGRESS).then(|| self.moved(&message)).flatten();
        moved.unwrap_or(message)
    }

    fn moved(&mut self, notice: &Message) -> Option<Message> {
        let mut params: Value = notice.get(&["params"])?;
        let count = self.0.get_mut(&params["progressToken"])?;
        let progress = params["progress"].as_f64()? + count.offset;
        count.highest = count.highest.max(progress);
        if count.offset == 0.0 {
            return None;
        }
        params["progress"] = progress.into();
        if let Some(total) = params["total"].as_f64() {
            params["total"] = (total + count.offset).into();
        }
        Some(Message::notification_with(PROGRESS, &params))
    }
}
