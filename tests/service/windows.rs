//! A daemon that a command starts from inside a job object, as under an editor or SSH.
#![allow(unsafe_code)]

use std::os::windows::io::AsRawHandle;
use std::{mem, ptr};

use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::System::JobObjects::*;

use crate::support::*;

/// Has a command in a new job with these `limits` start the daemon.
fn start_in_job(world: &World, limits: u32) -> HANDLE {
    // It reads its input before it needs the daemon.
    let mut command = Running::start(&mut world.ctl_command("credential set web"));
    // SAFETY: all zeroes are valid limits, and the pointer and the size are those of `info`.
    let job = unsafe {
        let job = CreateJobObjectW(ptr::null(), ptr::null());
        let mut info: JOBOBJECT_EXTENDED_LIMIT_INFORMATION = mem::zeroed();
        info.BasicLimitInformation.LimitFlags = limits;
        let class = JobObjectExtendedLimitInformation;
        let size = size_of_val(&info) as u32;
        assert_ne!(SetInformationJobObject(job, class, (&raw const info).cast(), size), 0);
        assert_ne!(AssignProcessToJobObject(job, command.child.as_raw_handle()), 0);
        job
    };
    command.type_line("secret");
    drop(command.child.stdin.take());
    command.finish();
    job
}

#[test]
fn the_daemon_leaves_a_job_that_lets_it_and_runs_in_one_that_does_not() {
    for (limits, outlives) in [(JOB_OBJECT_LIMIT_BREAKAWAY_OK, true), (0, false)] {
        let world = World::new();
        let job = start_in_job(&world, limits);
        let pid = world.pid();
        // SAFETY: takes no pointers, and the job holds only what this test started.
        assert_ne!(unsafe { TerminateJobObject(job, 1) }, 0);
        match outlives {
            true => assert_eq!(world.pid(), pid),
            false => until("the daemon has ended", || world.ctl("status").code == Some(7)),
        }
    }
}
