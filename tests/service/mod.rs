//! The daemon under a service manager, and what packages are made from.

#[cfg(target_os = "linux")]
mod activation;
mod daemon;
#[cfg(target_os = "linux")]
mod install;
#[cfg(unix)]
mod launchd;
#[cfg(windows)]
mod logon;
mod manual;
#[cfg(unix)]
mod mishaps;
#[cfg(windows)]
mod windows;
