//! The `disco` command. `docs/architecture.md` shows how its modules fit together.

mod audit;
mod chart;
mod cli;
mod failure;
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

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(cli::run().map_or_else(|error| failure::report(&error), |()| 0))
}
