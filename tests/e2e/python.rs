//! The Python package, whose own tests are in `python/tests/`.

use crate::support::{DISCO, Scratch, succeeded};

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../python");

/// Runs Python with the package on its path. It must succeed, and this returns what it prints.
#[track_caller]
pub(crate) fn run(scratch: &Scratch, arguments: &[&str]) -> String {
    // This is the interpreter that the distribution's pytest and NetworkX are for.
    let mut python = scratch.command("/usr/bin/python3");
    python.envs([("DISCO", DISCO), ("PYTHONPATH", PACKAGE), ("PYTHONDONTWRITEBYTECODE", "1")]);
    succeeded(python.args(arguments).output().unwrap())
}

#[test]
fn the_python_tests_pass() {
    let tests = format!("{PACKAGE}/tests");
    run(&Scratch::privileged(), &["-m", "pytest", "-p", "discolab.testing", "-p", "no:cacheprovider", &tests]);
}
