//! What only our own programs say to each other, or write for each other.

pub mod accounts;
pub mod admin;
pub mod agents;
pub mod approvals;
pub mod audit;
pub mod calls;
pub mod check;
pub mod credentials;
pub mod gateway;
pub mod graph_tools;
pub mod network;
pub mod process;
pub mod report;
mod route;
pub mod settings;

pub use route::{Done, Route};
