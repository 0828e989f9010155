//! Who may ask for what, and which token that is. No I/O. Every route that leads to a token goes
//! through [`permit`], cache hits included.

mod advice;
pub(crate) mod allowed_agents;
pub(crate) mod assertion;
mod lack;
pub(crate) mod network;
mod permit;
pub(crate) mod stand_in;

pub(crate) use allowed_agents::{AllowedAgents, gateway_agent};
pub(crate) use lack::{advise_on_challenge, lack};
pub(crate) use permit::{Permit, Purpose, api, permit, permit_key, scopes};
