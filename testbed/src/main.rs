//! The `disco` command. `docs/architecture.md` shows how its modules fit together.

mod audit;
mod cli;
mod failure;
mod lab;
mod probe;
mod progress;
mod report;
mod sim;
mod topology;

use std::process::ExitCode;

fn main() -> ExitCode {
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            progress::say(format_args!("error: {error:#}"));
            ExitCode::from(failure::exit_status(&error))
        }
    }
}
