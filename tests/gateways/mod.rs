//! Running a program as an agent, and serving one.

mod exec_and_serve;
mod hang_ups;
mod neighbours;
mod sidecar;
