//! What has lately gone wrong, kept for `status`.

pub(crate) mod failures;
pub(crate) mod limits;
