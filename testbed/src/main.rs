//! The `disco` command.

fn main() -> std::process::ExitCode {
    disco::main().into()
}
