//! Scopes, claims challenges and clouds, parsed once into the form that the rest compares. No I/O.

pub(crate) mod claims;
pub(crate) mod cloud;
pub(crate) mod scopes;
