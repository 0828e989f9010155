//! The time as a value, and work off the one thread that serves requests.

pub(crate) mod clock;
pub(crate) mod turns;
pub(crate) mod workers;
