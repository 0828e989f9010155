//! Reading, checking and showing text.

mod decode;
mod name;
mod show;

pub use {decode::*, name::*, show::*};
