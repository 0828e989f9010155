//! Arguments that several commands take, with what they do.

pub(crate) mod agents;
pub(crate) mod reload;
pub(crate) mod running;
pub(crate) mod sign_in;
pub(crate) mod token;
