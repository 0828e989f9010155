//! What rules know of Microsoft Graph: how it spells a path, its areas, and whom a call reaches.

mod content;
mod expand;
pub(crate) mod keys;
mod kind;
pub(crate) mod literal;
mod mime;
mod named;
mod presets;
mod reach;
mod route;
pub mod scopes;
mod stored;

pub use content::Content;
pub(crate) use kind::Kind;
pub use presets::{PRESETS, Preset};
pub(crate) use reach::Change;
pub use reach::{Field, Reach, Recipient};
pub(crate) use route::Route;
pub use stored::{Stored, may_readdress};
