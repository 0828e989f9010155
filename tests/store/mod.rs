//! The store: what may go wrong with it, and what must keep opening.

mod changed;
mod opening;
mod unsaved;

use std::fs;

use crate::support::*;

/// What has been set aside of the file `name`.
fn set_aside(world: &World, name: &str) -> Vec<Vec<u8>> {
    let files = fs::read_dir(&world.home).unwrap().flatten();
    let prefix = format!("{name}.damaged-");
    let aside = files.filter(|file| file.file_name().to_string_lossy().starts_with(&prefix));
    aside.map(|file| fs::read(file.path()).unwrap()).collect()
}

fn stored(world: &World) -> Vec<u8> {
    fs::read(world.home.join("store.bin")).unwrap()
}

fn delete(world: &World, name: &str) {
    fs::remove_file(world.home.join(name)).unwrap();
}
