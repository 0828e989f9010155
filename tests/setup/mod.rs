//! Setting up: `init`, and what follows it.
