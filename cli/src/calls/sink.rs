//! Where a body goes: to a file, a terminal or a pipe.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use super::file::OutputFile;
use super::json::Layout;
use super::progress::Progress;
use super::reply::ApiReply;
use super::screen::Screen;
use crate::terminal::failure::Result;
use crate::terminal::output;

pub(crate) struct Sink(Destination);

enum Destination {
    File(OutputFile, Option<Progress>),
    Screen(Screen),
    Pipe,
}

impl Sink {
    /// With no file, or `-`, it is stdout.
    pub(crate) fn open(file: Option<PathBuf>) -> Result<Self> {
        Ok(Self(match file.filter(|path| path.as_os_str() != "-") {
            Some(path) => Destination::File(OutputFile::open(path)?, None),
            None if io::stdout().is_terminal() => Destination::Screen(Screen::default()),
            None => Destination::Pipe,
        }))
    }

    /// Takes a whole reply. One that is not a success goes to stdout, and never in a file's place.
    pub(crate) fn take(self, mut reply: ApiReply) -> Result {
        if reply.head.status.is_success() {
            return self.copy(&mut reply);
        }
        let shown = Self::open(None)?.copy(&mut reply);
        let refusal = reply.refusal();
        shown.and(Err(refusal))
    }

    pub(super) fn copy(mut self, reply: &mut ApiReply) -> Result {
        self.begin(reply.is_json(), reply.length())?;
        while let Some(piece) = reply.piece()? {
            self.write(&piece)?;
        }
        self.finish()
    }

    pub(super) fn begin(&mut self, is_json: bool, length: Option<u64>) -> Result {
        match &mut self.0 {
            Destination::File(file, progress) => {
                file.begin()?;
                *progress = Progress::start(length);
            }
            Destination::Screen(screen) => screen.layout = is_json.then(Layout::default),
            Destination::Pipe => {}
        }
        Ok(())
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result {
        match &mut self.0 {
            Destination::File(file, progress) => {
                progress.iter_mut().for_each(|progress| progress.add(bytes.len()));
                Ok(file.write(bytes)?)
            }
            Destination::Screen(screen) => screen.write(bytes),
            Destination::Pipe => output::write(bytes),
        }
    }

    /// Tells the person something, on a line of its own.
    pub(super) fn interrupt(&mut self, message: &str) {
        match &mut self.0 {
            Destination::File(_, Some(progress)) => progress.clear(),
            Destination::Screen(screen) => screen.end_line(),
            _ => {}
        }
        output::note(message);
    }

    pub(super) fn finish(self) -> Result {
        if let Destination::File(file, progress) = self.0 {
            let place = file.path.display().to_string();
            file.finish()?;
            progress.into_iter().for_each(|progress| progress.finish(&place));
        }
        Ok(())
    }
}
