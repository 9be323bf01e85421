//! The `disco` command. `docs/architecture.md` shows how its modules fit together. It is a library only so that its
//! readers can be fuzzed.

mod audit;
mod chart;
mod cli;
mod failure;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod lab;
mod live;
mod page;
mod probe;
mod progress;
mod report;
mod reproduce;
mod scenario;
mod sim;
mod topology;

/// Runs the command line of this process, and returns its exit status.
#[doc(hidden)]
pub fn main() -> u8 {
    cli::run().map_or_else(|error| failure::report(&error), |()| 0)
}
