use std::io;
use std::os::unix::net::UnixStream;
use std::path::Path;

use crate::wire::TIMEOUT;

pub(super) fn connect(path: &Path) -> io::Result<UnixStream> {
    let stream = UnixStream::connect(path)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

#[cfg(feature = "async")]
pub(super) async fn connect_async(path: &Path) -> io::Result<tokio::net::UnixStream> {
    tokio::net::UnixStream::connect(path).await
}
