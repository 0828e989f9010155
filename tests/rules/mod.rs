//! Rules for an agent's calls, and the person's approval.

mod agent_edits;
mod api_settings;
mod approval;
mod approval_views;
mod approving_more;
mod config;
mod costs;
mod limits;
mod methods;
mod names;
#[cfg(unix)]
mod notices;
mod outsiders;
mod paths;
mod presets;
mod readings;
mod recipients;
pub(crate) mod replies;
pub(crate) mod rig;
mod spellings;
mod tools;
mod warnings;
