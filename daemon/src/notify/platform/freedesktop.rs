//! Notifications over the session's bus, which the keyring's library speaks already. Each call blocks.

use std::collections::HashMap;

use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::text::excerpt;
use zbus::blocking::connection::Builder;
use zbus::message::Message;
use zbus::zvariant::{DynamicType, Value};

use super::{DESKTOP_HINT, TIME_LIMIT};

const NAME: &str = "org.freedesktop.Notifications";
const PATH: &str = "/org/freedesktop/Notifications";

pub(super) fn show(title: &str, text: &str) -> Result<()> {
    // Most servers read the text as markup.
    let text = text.replace('&', "&amp;").replace('<', "&lt;");
    let no_actions: &[&str] = &[];
    let no_hints = HashMap::<&str, Value<'_>>::new();
    call(
        "Notify",
        &("entraclaw", 0u32, "dialog-question", title, text, no_actions, no_hints, -1i32),
    )
    .map(drop)
}

/// The name of what shows them. `None` if there is no desktop.
pub(super) fn server() -> Result<Option<String>> {
    let name = |reply: Message| {
        reply.body().deserialize::<(String, String, String, String)>().map(|about| about.0)
    };
    call("GetServerInformation", &())?.map(name).transpose().map_err(failure)
}

fn call(
    method: &str,
    arguments: &(impl serde::Serialize + DynamicType),
) -> Result<Option<Message>> {
    let Ok(bus) = Builder::session().and_then(|bus| bus.method_timeout(TIME_LIMIT).build()) else {
        return Ok(None);
    };
    match bus.call_method(Some(NAME), PATH, Some(NAME), method, arguments) {
        Err(zbus::Error::MethodError(name, ..)) if name.ends_with(".ServiceUnknown") => Ok(None),
        reply => reply.map(Some).map_err(failure),
    }
}

fn failure(error: zbus::Error) -> Error {
    unavailable(
        format!("the desktop's notifications fail: {}", excerpt(&error.to_string(), 200)),
        DESKTOP_HINT,
    )
}
