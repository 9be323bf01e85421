//! The `disco` command. `docs/architecture.md` shows how its modules fit together. It is a library only so that its
//! readers can be fuzzed.

mod cli;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod reproduce;

/// Runs the command line of this process, and returns its exit status.
#[doc(hidden)]
pub fn main() -> u8 {
    cli::run().map_or_else(|error| disco_console::report(&error), |()| 0)
}
