//! What an MCP host needs in its settings to reach an API through us.

use std::{env, path};

use entraclaw_common::files;
use serde_json::{Value, json};

use crate::settings::environment::is_set;
use crate::settings::programs;
use crate::terminal::failure::Result;

/// A host starts its servers with little of the shell's PATH and environment.
pub(crate) fn settings(name: &str, agent: &str) -> Result<Value> {
    let mut server = json!({ "command": program(), "args": ["mcp", name, "--agent", agent] });
    if is_set("ENTRACLAW_HOME") {
        server["env"]["ENTRACLAW_HOME"] = files::home()?.to_string_lossy().into();
    }
    if let Some(Ok(socket)) = env::var_os("ENTRACLAW_SOCKET").map(path::absolute) {
        server["env"]["ENTRACLAW_SOCKET"] = socket.to_string_lossy().into();
    }
    Ok(json!({ "mcpServers": { name: server } }))
}

fn program() -> String {
    let found = programs::beside_us("entraclawctl").or_else(|| env::current_exe().ok());
    found.map_or_else(|| "entraclawctl".into(), |path| path.to_string_lossy().into())
}
