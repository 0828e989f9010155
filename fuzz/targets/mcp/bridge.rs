//! The bridge passes each message on as one line that reads the same, and its refusals are messages.

use entraclaw_cli::McpMessage as Message;

pub(crate) fn check(body: &[u8]) {
    for message in Message::parse(body).unwrap_or_else(|malformed| vec![malformed.answer()]) {
        assert!(!message.text.contains(['\r', '\n']));
        let [again] = &Message::parse(message.text.as_bytes()).unwrap()[..] else {
            panic!("it has become several: {message:?}");
        };
        assert_eq!((&again.text, &again.method), (&message.text, &message.method));
        assert_eq!(again.request_id(), message.request_id());
    }
}
