//! Holds bubblewrap between its last mount and the first program inside.
//!
//! With its mounts made, bubblewrap reads a byte from `--block-fd`, closes that, and then reads a
//! filter from `--seccomp`. The close tells us that the wall stands, and the filter lets it go on.
//! It refuses an empty filter, so nothing starts if we give up or die. `--block-fd` alone would
//! open at our death.

use std::io::{self, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use serde::Deserialize;

use crate::platform::linux;

pub(super) struct Gate {
    info: UnixStream,
    block: UnixStream,
    filter: UnixStream,
}

#[derive(Deserialize)]
struct Info {
    #[serde(rename = "child-pid")]
    builder: u32,
}

impl Gate {
    pub(super) fn fit(bubblewrap: &mut Command) -> io::Result<Self> {
        let mut line = |flag| {
            let (ours, theirs) = UnixStream::pair()?;
            let number = linux::pass_on(bubblewrap, theirs.into());
            bubblewrap.arg(flag).arg(number.to_string());
            Ok::<_, io::Error>(ours)
        };
        let mut gate = Self {
            info: line("--info-fd")?,
            block: line("--block-fd")?,
            filter: line("--seccomp")?,
        };
        gate.block.write_all(&[0])?;
        Ok(gate)
    }

    /// The process that has built the wall, or `None` if bubblewrap failed. Our copies of
    /// bubblewrap's ends must be closed by now.
    pub(super) fn wait(&mut self) -> Option<u32> {
        let mut info = serde_json::Deserializer::from_reader(BufReader::new(&self.info));
        let Info { builder } = Info::deserialize(&mut info).ok()?;
        // A socket that is closed with our byte unread is reset, and so this fails.
        self.block.read_to_end(&mut Vec::new()).ok()?;
        Some(builder)
    }

    /// The filter is one instruction, which allows all. `init` adds the real one.
    pub(super) fn open(mut self) {
        let code = (libc::BPF_RET | libc::BPF_K) as u16;
        let filter = [&code.to_ne_bytes()[..], &[0, 0], &libc::SECCOMP_RET_ALLOW.to_ne_bytes()];
        // If bubblewrap is gone, its status says so.
        let _ = self.filter.write_all(&filter.concat());
    }
}
