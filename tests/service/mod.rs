//! The daemon under a service manager, and what packages are made from.

#[cfg(target_os = "linux")]
mod activation;
#[cfg(target_os = "linux")]
mod install;
#[cfg(windows)]
mod logon;
mod manual;
