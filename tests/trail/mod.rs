//! Reading the audit trail, and stopping an agent.

mod changes;
mod lines;
mod open_calls;
mod retention;
mod suspension;
