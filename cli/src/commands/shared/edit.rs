//! Changes config.toml and brings the change into force, or leaves the file as it was.

use entraclaw_common::errors::misconfigured;
use entraclaw_common::files;
use entraclaw_common::wire::process::RELOAD;

use crate::daemon::session::Session;
use crate::settings::config_file::ConfigFile;
use crate::terminal::failure::Result;
use crate::terminal::output;

/// Call `reload` first, so that an older mistake in the file is not taken for ours. A gateway on a
/// socket, too, shows itself only by refusing that.
pub(crate) fn edit(session: &Session, change: impl FnOnce(&mut ConfigFile) -> Result) -> Result {
    // Of two commands at once, neither may undo the other.
    let path = files::home()?.join("config.lock");
    let _lock = files::private().open(&path).and_then(|file| file.lock().map(|()| file)).map_err(
        |error| {
            misconfigured(
                format!("cannot lock {}: {error}", path.display()),
                "make its folder writable",
            )
        },
    )?;
    let mut config = ConfigFile::read()?;
    change(&mut config)?;
    config.write()?;
    if let Err(failure) = session.ask(RELOAD, &()) {
        config.restore()?;
        // Or `status` would go on telling of the mistake.
        let _ = session.ask(RELOAD, &());
        output::note("config.toml is as it was.");
        return Err(failure);
    }
    Ok(())
}
