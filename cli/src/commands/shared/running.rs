//! Shows in `agents` and `status` that an agent runs.

use entraclaw_common::running::{Listed, Run};
use entraclaw_common::{files, time};

use crate::settings::environment;

/// It is shown until the result is dropped. Behind a gateway, that gateway is shown already.
pub(crate) fn list(agents: &[String], program: &str) -> Option<Listed> {
    let run = Run {
        agents: agents.into(),
        pid: std::process::id(),
        program: program.into(),
        since: time::now(),
    };
    let home = files::home().ok().filter(|_| !environment::is_set("ENTRACLAW_URL"))?;
    run.list_in(&home).ok()
}
