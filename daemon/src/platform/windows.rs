//! Windows: the named pipe, and console events.
#![allow(unsafe_code)]

use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::{fs, io, mem, process, ptr};

use entraclaw_client::user_of_process;
use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::files;
use entraclaw_common::secret::random_guid;
use entraclaw_common::serve::{Listener, Peer};
use tokio::net::windows::named_pipe::{NamedPipeServer, ServerOptions};
use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, CtrlShutdown};
use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
use windows_sys::Win32::System::Diagnostics::Debug::{SEM_NOGPFAULTERRORBOX, SetErrorMode};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_BREAKAWAY_OK,
    JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE, JOBOBJECT_EXTENDED_LIMIT_INFORMATION,
    JobObjectExtendedLimitInformation, SetInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Pipes::GetNamedPipeClientProcessId;
use windows_sys::Win32::System::Threading::{
    CREATE_NO_WINDOW, OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION, QueryFullProcessImageNameW,
};

const PIPES: &str = r"\\.\pipe\";

/// Nothing passes a pipe to a service here.
pub(crate) enum Inherited {}

pub(crate) fn prepare(_detach: bool) -> io::Result<()> {
    // SAFETY: takes no pointers. It keeps Windows Error Reporting from dumping our memory.
    unsafe { SetErrorMode(SEM_NOGPFAULTERRORBOX) };
    Ok(())
}

/// A command that ends with the daemon however that ends, and so does what it has started.
pub(crate) struct Tethered {
    pub(crate) child: process::Child,
    /// `None` if the system gives us none.
    job: Option<Job>,
}

impl Tethered {
    pub(crate) fn spawn(command: &mut process::Command) -> io::Result<Self> {
        // We have no console, so a console program would get a window of its own.
        let child = command.creation_flags(CREATE_NO_WINDOW).spawn()?;
        Ok(Self { job: Job::around(&child), child })
    }

    pub(crate) fn kill(&mut self) {
        // Helpers inherit pipes here without meaning to, so a finished command keeps its own.
        let is_running = matches!(self.child.try_wait(), Ok(None));
        if let Some(Job(job)) = self.job.as_ref().filter(|_| is_running) {
            // SAFETY: the handle is open for as long as `self` lives.
            unsafe { TerminateJobObject(job.as_raw_handle(), 1) };
        }
        let _ = self.child.kill();
    }
}

/// The system ends its processes when it closes our handle, as it does when we are killed.
struct Job(OwnedHandle);

impl Job {
    fn around(child: &process::Child) -> Option<Self> {
        // SAFETY: both pointers may be null.
        let job = unsafe { CreateJobObjectW(ptr::null(), ptr::null()) };
        // SAFETY: a handle that is not null was just opened, and nothing else owns it.
        let job = (!job.is_null()).then(|| Self(unsafe { OwnedHandle::from_raw_handle(job) }))?;
        job.limit(JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE);
        // SAFETY: both handles are open through the call.
        let added =
            unsafe { AssignProcessToJobObject(job.0.as_raw_handle(), child.as_raw_handle()) };
        (added != 0).then_some(job)
    }

    fn limit(&self, flags: u32) {
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        // Or a command could not start a process that asks to leave its job.
        limits.BasicLimitInformation.LimitFlags = flags | JOB_OBJECT_LIMIT_BREAKAWAY_OK;
        // SAFETY: the pointer and the size are those of `limits`, which is of the class named.
        unsafe {
            SetInformationJobObject(
                self.0.as_raw_handle(),
                JobObjectExtendedLimitInformation,
                (&raw const limits).cast(),
                size_of_val(&limits) as u32,
            )
        };
    }
}

impl Drop for Job {
    /// So that a helper lives on that a finished command has left.
    fn drop(&mut self) {
        self.limit(0);
    }
}

pub(crate) fn connection_limit() -> usize {
    entraclaw_common::connections::MAX_CONNECTIONS
}

pub(crate) fn inherited() -> io::Result<Option<Inherited>> {
    Ok(None)
}

pub(crate) type Socket = Pipe;

impl Pipe {
    /// Takes the place of a pipe whose file is gone, which now names the new one.
    pub(crate) fn replace(&mut self, new: Self) {
        self.named_in = None;
        *self = new;
    }
}

pub(crate) struct Pipe {
    name: String,
    user: String,
    /// The instance that waits for the next client, so that the name never lapses.
    spare: NamedPipeServer,
    named_in: Option<PathBuf>,
}

/// `path` is a pipe, or the file to write a new pipe's name in. Names are global, so a random one
/// keeps another user from taking ours first.
pub(crate) fn listen(path: &Path, _: Option<Inherited>) -> Result<(Pipe, String)> {
    let listen = || -> io::Result<(Pipe, String)> {
        let given = path.to_str().filter(|name| name.starts_with(PIPES));
        let name =
            given.map_or_else(|| format!("{PIPES}entraclaw-{}", random_guid()), str::to_owned);
        let user = user_of_process(process::id())?;
        let spare = instance(&name, &user, true)?;
        let named_in = given.is_none().then(|| path.to_owned());
        named_in.as_ref().map(|file| files::replace(file, name.as_bytes())).transpose()?;
        Ok((Pipe { name: name.clone(), user, spare, named_in }, name))
    };
    listen().map_err(|error| {
        misconfigured(
            format!("cannot listen on {}: {error}", path.display()),
            "set ENTRACLAW_SOCKET to another name",
        )
    })
}

fn instance(name: &str, user: &str, first: bool) -> io::Result<NamedPipeServer> {
    let only_us: Vec<u16> = format!("D:P(A;;GA;;;{user})\0").encode_utf16().collect();
    let mut descriptor = ptr::null_mut();
    // SAFETY: the string ends in NUL, and `descriptor` is ours to write.
    let converted = unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            only_us.as_ptr(),
            SDDL_REVISION_1,
            &mut descriptor,
            ptr::null_mut(),
        )
    };
    if converted == 0 {
        return Err(io::Error::last_os_error());
    }
    let length = size_of::<SECURITY_ATTRIBUTES>() as u32;
    let mut attributes = SECURITY_ATTRIBUTES {
        nLength: length,
        lpSecurityDescriptor: descriptor,
        bInheritHandle: 0,
    };
    let mut options = ServerOptions::new();
    options.first_pipe_instance(first).reject_remote_clients(true);
    // SAFETY: the attributes and their descriptor live through the call, and we free that once, after it.
    unsafe {
        let pipe = options.create_with_security_attributes_raw(name, (&raw mut attributes).cast());
        LocalFree(descriptor);
        pipe
    }
}

impl Listener for Pipe {
    type Stream = NamedPipeServer;

    async fn accept(&mut self) -> io::Result<(NamedPipeServer, Peer)> {
        let connected = self.spare.connect().await;
        let pipe = mem::replace(&mut self.spare, instance(&self.name, &self.user, false)?);
        connected?;
        let mut pid = 0;
        // SAFETY: the handle is open for as long as `pipe` lives, and `pid` is ours to write.
        let pid = (unsafe { GetNamedPipeClientProcessId(pipe.as_raw_handle(), &mut pid) } != 0)
            .then_some(pid);
        // The access list is the guard. This is a second one, for callers that we may look at.
        let user = pid.and_then(|pid| user_of_process(pid).ok());
        Ok((pipe, Peer { pid, same_user: user.is_none_or(|user| user == self.user) }))
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        // Another daemon may have put its own name there.
        let is_ours =
            |file: &&PathBuf| fs::read(file).is_ok_and(|name| name == self.name.as_bytes());
        if let Some(file) = self.named_in.as_ref().filter(is_ours) {
            let _ = fs::remove_file(file);
        }
    }
}

pub(crate) enum State {
    Ready,
    Stopping,
}

pub(crate) fn notify(_: State) {}

pub(crate) struct Signals(CtrlC, CtrlBreak, CtrlClose, CtrlShutdown);

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};
        Ok(Self(ctrl_c()?, ctrl_break()?, ctrl_close()?, ctrl_shutdown()?))
    }

    /// Waits for an event. None of them asks for a reload.
    pub(crate) async fn wants_reload(&mut self) -> bool {
        tokio::select! {
            _ = self.0.recv() => false,
            _ = self.1.recv() => false,
            _ = self.2.recv() => false,
            _ = self.3.recv() => false,
        }
    }
}

/// The file that a process runs.
pub(crate) fn program(pid: u32) -> Option<String> {
    // SAFETY: takes no pointers.
    let process = unsafe { OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid) };
    // SAFETY: a handle that is not null was just opened, and nothing else owns it.
    let process = (!process.is_null()).then(|| unsafe { OwnedHandle::from_raw_handle(process) })?;
    let mut path = [0u16; 1024];
    let mut length = 1024;
    // SAFETY: `path` has room for `length` units.
    let found = unsafe {
        QueryFullProcessImageNameW(process.as_raw_handle(), 0, path.as_mut_ptr(), &mut length)
    };
    (found != 0).then(|| String::from_utf16_lossy(&path[..length as usize]))
}
