#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io, process, ptr, slice, thread};

use windows_sys::Win32::Foundation::{ERROR_PIPE_BUSY, LocalFree};
use windows_sys::Win32::Security::Authorization::ConvertSidToStringSidW;
use windows_sys::Win32::Security::{GetTokenInformation, TOKEN_QUERY, TOKEN_USER, TokenUser};
use windows_sys::Win32::Storage::FileSystem::SECURITY_IDENTIFICATION;
use windows_sys::Win32::System::Pipes::GetNamedPipeServerProcessId;
use windows_sys::Win32::System::Threading::{
    OpenProcess, OpenProcessToken, PROCESS_QUERY_LIMITED_INFORMATION,
};

#[cfg(feature = "async")]
use super::async_stream::AsyncStream;
use crate::wire::TIMEOUT;

const PIPES: &str = r"\\.\pipe\";

pub(super) fn connect(path: &Path) -> io::Result<File> {
    let name = pipe_name(path)?;
    let began = Instant::now();
    let mut options = OpenOptions::new();
    // The server may learn who we are, but may not act as us.
    options.read(true).write(true).security_qos_flags(SECURITY_IDENTIFICATION);
    loop {
        match checked(options.open(&name)) {
            Err(error)
                if error.kind() == io::ErrorKind::WouldBlock && began.elapsed() < TIMEOUT =>
            {
                thread::sleep(Duration::from_millis(2));
            }
            pipe => return pipe,
        }
    }
}

#[cfg(feature = "async")]
pub(super) async fn connect_async(path: &Path) -> io::Result<Box<dyn AsyncStream>> {
    let pipe = tokio::net::windows::named_pipe::ClientOptions::new().open(pipe_name(path)?);
    Ok(Box::new(checked(pipe)?))
}

/// `path` if it is a pipe, else the pipe that the file names, which is new for each start.
fn pipe_name(path: &Path) -> io::Result<PathBuf> {
    if path.to_string_lossy().starts_with(PIPES) {
        return Ok(path.into());
    }
    match fs::read_to_string(path)?.trim() {
        name if name.starts_with(PIPES) => Ok(name.into()),
        _ => Err(io::ErrorKind::NotFound.into()),
    }
}

/// Pipe names are global, so another user could be listening under ours.
fn checked<P: AsRawHandle>(opened: io::Result<P>) -> io::Result<P> {
    let pipe = opened.map_err(|error| match error.raw_os_error() {
        Some(code) if code as u32 == ERROR_PIPE_BUSY => io::ErrorKind::WouldBlock.into(),
        _ => error,
    })?;
    let mut server = 0;
    // SAFETY: the handle is open for as long as `pipe` lives, and `server` is ours to write.
    succeeded(unsafe { GetNamedPipeServerProcessId(pipe.as_raw_handle(), &mut server) })?;
    if user_of_process(server)? != user_of_process(process::id())? {
        let why = "another user's program is listening on the pipe";
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, why));
    }
    Ok(pipe)
}

/// The SID of the user that a process runs as. For entraclaw's daemon alone.
pub fn user_of_process(pid: u32) -> io::Result<String> {
    // SAFETY: takes no pointers.
    let process = unsafe { OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid) };
    succeeded((!process.is_null()).into())?;
    // SAFETY: the handle was just opened, and nothing else owns it.
    let process = unsafe { OwnedHandle::from_raw_handle(process) };
    let mut token = ptr::null_mut();
    // SAFETY: `process` is open, and `token` is ours to write.
    succeeded(unsafe { OpenProcessToken(process.as_raw_handle(), TOKEN_QUERY, &mut token) })?;
    // SAFETY: the handle was just opened, and nothing else owns it.
    let token = unsafe { OwnedHandle::from_raw_handle(token) };

    // A TOKEN_USER and the longest SID take 84 bytes.
    let mut buffer = [0u64; 16];
    let mut used = 0;
    let start = buffer.as_mut_ptr();
    let size = size_of_val(&buffer) as u32;
    // SAFETY: `start` points to `size` writable bytes.
    succeeded(unsafe {
        GetTokenInformation(token.as_raw_handle(), TokenUser, start.cast(), size, &mut used)
    })?;
    let mut text = ptr::null_mut();
    // SAFETY: the buffer is aligned for the TOKEN_USER that it now holds, whose SID lies in it too.
    succeeded(unsafe {
        ConvertSidToStringSidW((*start.cast::<TOKEN_USER>()).User.Sid, &mut text)
    })?;
    // SAFETY: `text` is a NUL-terminated string that is ours to free, and is not used after that.
    unsafe {
        let length = (0..).take_while(|at| *text.add(*at) != 0).count();
        let sid = String::from_utf16_lossy(slice::from_raw_parts(text, length));
        LocalFree(text.cast());
        Ok(sid)
    }
}

fn succeeded(result: i32) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
