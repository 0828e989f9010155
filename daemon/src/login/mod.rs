//! Sign-ins that wait for a person. Each runs in a task of its own, and holds up nothing else.

mod admins;
mod attempt;
mod browser;
mod consent;
mod device;
mod page;
mod pending;
mod plan;

pub(crate) use admins::{Admin, Admins};
pub(crate) use attempt::{Attempt, OnSuccess};
pub(crate) use pending::Logins;
pub(crate) use plan::Plan;
