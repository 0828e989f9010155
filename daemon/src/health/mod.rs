//! What has lately gone wrong, kept for `status`.

mod agents;
pub(crate) mod failures;
pub(crate) mod limits;
