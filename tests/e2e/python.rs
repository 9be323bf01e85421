//! The Python package, whose own tests are in `python/tests/`.

use crate::support::{DISCO, Scratch};

#[test]
fn the_python_tests_pass() {
    let (scratch, package) = (Scratch::privileged(), concat!(env!("CARGO_MANIFEST_DIR"), "/../python"));
    // This is the interpreter that the distribution's pytest and NetworkX are for.
    let mut pytest = scratch.command("/usr/bin/python3");
    pytest
        .args(["-B", "-m", "pytest", "-p", "discolab.testing", "-p", "no:cacheprovider"])
        .arg(format!("{package}/tests"));
    let output =
        pytest.env("DISCO", DISCO).env("PYTHONPATH", package).env("PYTHONDONTWRITEBYTECODE", "1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}
