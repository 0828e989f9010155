//! Carries a tunnel's bytes both ways.

use std::io;
use std::time::Duration;

use entraclaw_common::pipe::PIECE;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split};
use tokio::sync::SetOnce;
use tokio::time::sleep;

/// A client that has gone looks like one that has only finished sending, and some hosts never answer
/// either. So once one side has finished, the other may be silent for only this long.
const LAST_WORD: Duration = Duration::from_secs(60);

pub(super) async fn relay(
    client: impl AsyncRead + AsyncWrite,
    host: impl AsyncRead + AsyncWrite,
) -> io::Result<()> {
    let (from_client, to_client) = split(client);
    let (from_host, to_host) = split(host);
    let finished = SetOnce::new();
    tokio::try_join!(pass(from_client, to_host, &finished), pass(from_host, to_client, &finished))
        .map(drop)
}

async fn pass(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    finished: &SetOnce<()>,
) -> io::Result<()> {
    let mut piece = Vec::with_capacity(PIECE);
    loop {
        let too_late = async {
            finished.wait().await;
            sleep(LAST_WORD).await;
        };
        piece.clear();
        tokio::select! {
            biased;
            read = from.read_buf(&mut piece) => read?,
            () = too_late => return Err(io::ErrorKind::TimedOut.into()),
        };
        if piece.is_empty() {
            let _ = finished.set(());
            return to.shutdown().await;
        }
        to.write_all(&piece).await?;
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::duplex;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn silence_ends_it_only_once_one_side_has_finished() -> io::Result<()> {
        let (mut client, near) = duplex(8);
        let (mut host, far) = duplex(8);
        let relaying = tokio::spawn(relay(near, far));
        sleep(10 * LAST_WORD).await;
        client.shutdown().await?;
        for _ in 0..3 {
            sleep(LAST_WORD / 2).await;
            host.write_u8(7).await?;
            assert_eq!(client.read_u8().await?, 7);
        }
        sleep(2 * LAST_WORD).await;
        assert!(relaying.is_finished());
        Ok(())
    }
}
