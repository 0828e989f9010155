//! `init`, `doctor`, `provision` and `import`.

mod doctor;
mod init;
