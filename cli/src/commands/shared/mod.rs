//! Arguments that several commands take, with what they do, and what several print.

pub(crate) mod agent_sheet;
pub(crate) mod agents;
pub(crate) mod edit;
pub(crate) mod grant;
pub(crate) mod mcp_host;
pub(crate) mod reload;
pub(crate) mod running;
pub(crate) mod sign_in;
pub(crate) mod token;
