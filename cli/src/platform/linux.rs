//! Linux: what the wall needs of the kernel, beside bubblewrap's mounts.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{CStr, OsStr};
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io, mem, ptr};

use landlock::{
    CompatLevel, Compatible, Ruleset, RulesetAttr, RulesetCreated, RulesetError, Scope,
};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{DumpableBehavior, set_dumpable_behavior};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

/// The home in the user's account, whatever `HOME` says.
pub(crate) fn account_home() -> Option<PathBuf> {
    let mut text = vec![0; 16 << 10];
    let mut found = ptr::null_mut();
    // SAFETY: all zeroes are a valid `passwd`. The call fills it with pointers into `text`, whose
    // length it is told, and sets `found` only if it did.
    unsafe {
        let mut entry: libc::passwd = mem::zeroed();
        libc::getpwuid_r(libc::getuid(), &mut entry, text.as_mut_ptr(), text.len(), &mut found);
        (!found.is_null() && !entry.pw_dir.is_null())
            .then(|| OsStr::from_bytes(CStr::from_ptr(entry.pw_dir).to_bytes()).into())
    }
}

/// Keeps what we inherited from our children, since an open folder or socket leads past every mount.
pub(crate) fn pass_on_nothing() -> io::Result<()> {
    for entry in fs::read_dir("/proc/self/fd")? {
        if let Ok(descriptor @ 3..) = entry?.file_name().to_string_lossy().parse() {
            // SAFETY: takes no pointers, and only fails if the descriptor is closed by now.
            unsafe { libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
    }
    Ok(())
}

/// Lets `command` alone inherit `file`, and returns its number. Ours closes with `command`.
pub(crate) fn pass_on(command: &mut Command, file: OwnedFd) -> RawFd {
    let number = file.as_raw_fd();
    // SAFETY: `fcntl` is safe between fork and exec.
    unsafe { command.pre_exec(move || Ok(fcntl_setfd(&file, FdFlags::empty())?)) };
    number
}

/// Readies `bubblewrap` to start with `line` as its stderr, and returns the descriptor that will
/// hold the real one.
pub(crate) fn hand_over(bubblewrap: &mut Command, line: OwnedFd) -> io::Result<RawFd> {
    let stderr = pass_on(bubblewrap, io::stderr().as_fd().try_clone_to_owned()?);
    let prepare = || {
        // Or bubblewrap would die of a Ctrl-C that the command means to handle, and take it along.
        mask_signals(libc::SIG_BLOCK);
        Ok(())
    };
    // SAFETY: `prepare` makes only calls that are safe between fork and exec.
    unsafe { bubblewrap.stderr(line).pre_exec(prepare) };
    Ok(stderr)
}

/// Takes what [`pass_on`] passed. This process must have opened nothing yet.
pub(crate) fn inherited(number: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: takes no pointers.
    if number < 3 || unsafe { libc::fcntl(number, libc::F_GETFD) } == -1 {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    // SAFETY: it is open, and was inherited, since this process has opened nothing yet.
    Ok(unsafe { OwnedFd::from_raw_fd(number) })
}

/// Makes `address` a local one in the network of `socket`. Each takes a `number` of its own.
pub(crate) fn add_to_loopback(
    socket: BorrowedFd<'_>,
    number: usize,
    address: Ipv4Addr,
) -> io::Result<()> {
    // SAFETY: all zeroes are a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    let label = format!("lo:{number}");
    request.ifr_name.iter_mut().zip(label.bytes()).for_each(|(to, byte)| *to = byte as _);
    for (call, value) in [(libc::SIOCSIFADDR, address), (libc::SIOCSIFNETMASK, Ipv4Addr::BROADCAST)]
    {
        // As in a `sockaddr_in`, the address follows the port.
        let mut sa_data = [0; 14];
        sa_data[2..6].copy_from_slice(&value.octets().map(|byte| byte as _));
        request.ifr_ifru.ifru_addr = libc::sockaddr { sa_family: libc::AF_INET as _, sa_data };
        // SAFETY: both calls read one `ifreq`, and keep no pointer to it.
        if unsafe { libc::ioctl(socket.as_raw_fd(), call as _, &request) } == -1 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

/// Undoes [`hand_over`] inside the wall, and returns the line.
pub(crate) fn take_over(stderr: RawFd) -> io::Result<OwnedFd> {
    let stderr = inherited(stderr)?;
    let line = io::stderr().as_fd().try_clone_to_owned()?;
    // SAFETY: takes no pointers, and stderr stays open.
    if unsafe { libc::dup2(stderr.as_raw_fd(), libc::STDERR_FILENO) } == -1 {
        return Err(io::Error::last_os_error());
    }
    // The kernel drops those that the first process of a namespace does not handle.
    mask_signals(libc::SIG_UNBLOCK);
    Ok(line)
}

fn mask_signals(how: libc::c_int) {
    use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    // SAFETY: the set is ours, and is made valid before it is used.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        for signal in [SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2] {
            libc::sigaddset(&mut set, signal);
        }
        libc::sigprocmask(how, &set, ptr::null_mut());
    }
}

fn scopes() -> Result<Ruleset, RulesetError> {
    let all = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    all.scope(Scope::AbstractUnixSocket | Scope::Signal)
}

/// Whether Landlock can keep signals and abstract sockets within the wall, as from Linux 6.12.
pub(crate) fn has_scopes() -> bool {
    scopes().is_ok()
}

/// Takes from this thread, and from all that it starts, what mounts and namespaces leave open.
pub(crate) fn restrict() -> Result<(), Box<dyn Error>> {
    // So that the command cannot trace us, or take our line to `exec`.
    set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
    let scoped = scopes().ok();
    let filter = filter(scoped.is_some())?;
    if let Some(scopes) = scoped {
        scopes.create().and_then(RulesetCreated::restrict_self)?;
    }
    Ok(seccompiler::apply_filter(&filter)?)
}

/// A call in another architecture's numbers, as a 32-bit program makes, ends the process.
#[allow(clippy::unnecessary_cast, reason = "the types differ between C libraries")]
fn filter(has_scopes: bool) -> Result<BpfProgram, Box<dyn Error>> {
    // The kernel reads only the low half of these arguments, so the high half must not count.
    let when = |argument, value| {
        let is = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, value)?;
        SeccompRule::new(vec![is])
    };
    let typing = vec![when(1, libc::TIOCSTI as u64)?, when(1, libc::TIOCLINUX as u64)?];
    let mut denied = BTreeMap::from([(libc::SYS_ioctl as i64, typing.clone())]);
    // The kernel's keyrings are in no namespace, and may hold the user's tickets and keys.
    for call in [libc::SYS_add_key, libc::SYS_keyctl, libc::SYS_request_key] {
        denied.insert(call as i64, Vec::new());
    }
    // A vsock leads to the host of a virtual machine, past every namespace.
    denied.insert(libc::SYS_socket as i64, vec![when(0, libc::AF_VSOCK as u64)?]);
    // A ring opens sockets with no call that a filter sees.
    denied.insert(libc::SYS_io_uring_setup as i64, Vec::new());
    if !has_scopes {
        // Process 0 is the caller's group, which has members outside.
        denied.insert(libc::SYS_kill as i64, vec![when(0, 0)?]);
    }
    if cfg!(target_arch = "x86_64") {
        // The x32 calls pass for this architecture's, under numbers of their own.
        const X32: i64 = 0x4000_0000;
        const X32_IOCTL: i64 = 514;
        denied.insert(X32_IOCTL, typing);
        denied.extend(denied.clone().into_iter().map(|(call, rules)| (call | X32, rules)));
    }
    let refuse = SeccompAction::Errno(libc::EPERM as u32);
    Ok(SeccompFilter::new(denied, SeccompAction::Allow, refuse, env::consts::ARCH.try_into()?)?
        .try_into()?)
}

#[cfg(test)]
mod tests {
    use rustix::io::Errno;
    use rustix::process::{getpid, test_kill_current_process_group, test_kill_process};

    #[test]
    fn with_no_scopes_the_filter_keeps_signals_from_the_group() {
        // A filter holds only the thread that applies it.
        let filtered = std::thread::spawn(|| {
            assert_eq!(test_kill_current_process_group(), Ok(()));
            seccompiler::apply_filter(&super::filter(false).unwrap()).unwrap();
            (test_kill_current_process_group(), test_kill_process(getpid()))
        });
        assert_eq!(filtered.join().unwrap(), (Err(Errno::PERM), Ok(())));
    }
}
