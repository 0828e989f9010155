//! Notifications through `osascript`. Each call blocks.

use entraclaw_common::errors::Result;

use super::{DESKTOP_HINT, run};
use crate::subprocess::Command;

/// The words are its arguments, so that none can be read as script.
const SCRIPT: [&str; 3] = [
    "on run notice",
    "display notification (item 2 of notice) with title (item 1 of notice)",
    "end run",
];

pub(super) fn show(title: &str, text: &str) -> Result<()> {
    let arguments = SCRIPT.into_iter().flat_map(|line| ["-e", line]).chain([title, text]);
    let command = Command {
        setting: "notify",
        program: "/usr/bin/osascript".into(),
        arguments: arguments.map(From::from).collect(),
        folder: "/".into(),
    };
    run(&command, b"", DESKTOP_HINT)
}

pub(super) fn server() -> Result<Option<String>> {
    Ok(Some("osascript".into()))
}
