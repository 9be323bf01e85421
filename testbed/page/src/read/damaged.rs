//! The error for a result file that cannot be read.

use std::{fmt::Display, fs, path::Path};

use anyhow::Result;
use disco_console::bad_input;

pub(super) fn damaged(path: &Path, cause: impl Display) -> anyhow::Error {
    bad_input!("{}: {cause}; restore the file as disco wrote it, or repeat the run", path.display())
}

pub(super) fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).map_err(|error| damaged(path, error))?;
    serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))
        .map_err(|error| damaged(path, error))
}
