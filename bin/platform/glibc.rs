//! The command's entry point under glibc, in place of Rust's own.
//!
//! Rust's parses /proc/self/maps so that it can name a stack overflow, which takes a tenth of a whole
//! `entraclawctl token`. An overflow still hits the guard page. The rest of what it does is done here.
#![allow(unsafe_code)]

// SAFETY: under `no_main` nothing else has this name, and glibc hands std the arguments by itself.
#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    // Or the next socket or file would take a closed stream's place, and a token be printed to it.
    for stream in 0..=2 {
        // SAFETY: `fcntl` takes no pointers here, and the path is a C string.
        let open = unsafe {
            libc::fcntl(stream, libc::F_GETFD) != -1
                || libc::open(c"/dev/null".as_ptr(), libc::O_RDWR) == stream
        };
        if !open {
            std::process::exit(1);
        }
    }
    // SAFETY: installs no handler. A write to a closed pipe then fails, and does not end us.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
    std::process::exit(std::panic::catch_unwind(entraclaw_cli::main).unwrap_or(101).into())
}
