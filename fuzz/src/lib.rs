//! What the fuzz targets share.

pub mod judging;
mod lenient;
mod shown;

pub use lenient::{Json, Winner};
pub use shown::{assert_printable, assert_showable};
