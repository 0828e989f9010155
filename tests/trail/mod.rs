//! Reading the audit trail.

mod lines;
