//! Plain values, and the rules for making them.

pub mod errors;
pub mod jwt;
pub(crate) mod mutex;
pub mod resource;
pub mod secret;
pub mod tenant;
pub mod text;
pub mod time;
pub mod well_known;
pub mod www_authenticate;
