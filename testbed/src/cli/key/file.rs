//! Key files. Each is TOML with a format version and a kind. No message ever quotes one, since it may hold a secret.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::Path,
};

use anyhow::Result;
use disco_console::{bad_input, warn};
use disco_router::identity::{Authority, AuthorityKey, Date, Identity, Revocation};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use toml::{Table, Value};
use zeroize::Zeroizing;

const FORMAT: i64 = 1;
const MAX_BYTES: u64 = 32 << 20;
/// A file with a secret fits in this. A buffer that had to grow would leave a copy behind.
const SECRET_FILE_BYTES: usize = 4096;

/// What one kind of file holds.
pub(crate) trait KeyFile: Serialize + DeserializeOwned {
    const KIND: &str;
    const IS_SECRET: bool;
    /// The command that makes one.
    const MAKER: &str;
}

impl KeyFile for Identity {
    const KIND: &str = "identity";
    const IS_SECRET: bool = true;
    const MAKER: &str = "`disco key new` or `disco key issue`";
}

impl KeyFile for Authority {
    const KIND: &str = "authority-secret";
    const IS_SECRET: bool = true;
    const MAKER: &str = "`disco key authority`, as authority.key";
}

impl KeyFile for AuthorityKey {
    const KIND: &str = "authority-public";
    const IS_SECRET: bool = false;
    const MAKER: &str = "`disco key authority`, as authority.pub";
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Revocations {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub revoked: Vec<Revoked>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Revoked {
    /// Only for the reader.
    pub name: String,
    #[serde(flatten)]
    pub revocation: Revocation,
}

impl KeyFile for Revocations {
    const KIND: &str = "revocations";
    const IS_SECRET: bool = false;
    const MAKER: &str = "`disco key revoke`";
}

/// The names that an authority has issued.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Register {
    /// The list began with the authority. One that is older than its list may have issued more.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub complete: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub issued: Vec<Issued>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Issued {
    pub name: String,
    pub date: Date,
    pub expires: Date,
}

impl KeyFile for Register {
    const KIND: &str = "issued";
    const IS_SECRET: bool = false;
    const MAKER: &str = "`disco key authority`, as issued.toml";
}

pub(crate) fn read<T: KeyFile>(path: &Path) -> Result<T> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(SECRET_FILE_BYTES));
    let read = |file: File| (&file).take(MAX_BYTES + 1).read_to_end(&mut bytes).and_then(|_| file.metadata());
    let metadata =
        File::open(path).and_then(read).map_err(|error| bad_input!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(bad_input!(
            "{} is larger than the limit of {} MiB for a key file",
            path.display(),
            MAX_BYTES >> 20
        ));
    }
    if T::IS_SECRET && metadata.permissions().mode() & 0o004 != 0 {
        warn(format_args!("every user can read {}; use chmod 600", path.display()));
    }
    parse(&bytes).map_err(|cause| bad_input!("{}: {cause}", path.display()))
}

pub(crate) fn parse<T: KeyFile>(bytes: &[u8]) -> Result<T, String> {
    let wrong = |what: &str| format!("{what}; a file of the kind {} is needed here, from {}", T::KIND, T::MAKER);
    let table: Table = toml::from_slice(bytes).map_err(|_| wrong("it is no key file"))?;
    match table.get("format") {
        Some(Value::Integer(FORMAT)) => {}
        Some(Value::Integer(other)) => return Err(format!("it has format {other}, and this release reads {FORMAT}")),
        _ => return Err(wrong("it is no key file")),
    }
    if table.get("kind").and_then(Value::as_str) != Some(T::KIND) {
        return Err(wrong("it is of another kind"));
    }
    table.try_into().or(Err("it is damaged, or has been edited; restore it from a copy".into()))
}

fn to_text<T: KeyFile>(contents: &T) -> Result<String> {
    Ok(format!("format = {FORMAT}\nkind = \"{}\"\n{}", T::KIND, toml::to_string(contents)?))
}

pub(super) fn refuse_existing(path: &Path) -> Result<()> {
    match path.symlink_metadata() {
        Ok(_) => Err(bad_input!("{} exists, and a key is never overwritten; choose another place", path.display())),
        Err(_) => Ok(()),
    }
}

/// Only its owner can read it. A file that could not be written whole is not left behind.
pub(super) fn create<T: KeyFile>(path: &Path, contents: &T) -> Result<()> {
    refuse_existing(path)?;
    let (text, cannot) = (to_text(contents)?, |error| cannot_write(path, error));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path).map_err(cannot)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| _ = fs::remove_file(path)).map_err(cannot)
}

/// Adds entries to a file that is a list. It only appends, so that no earlier entry can be lost.
pub(super) fn add<T: KeyFile>(path: &Path, entries: &T) -> Result<()> {
    if !path.exists() {
        return create(path, entries);
    }
    read::<T>(path)?;
    let text = format!("\n{}", toml::to_string(entries)?);
    let append = |mut file: File| file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    OpenOptions::new().append(true).open(path).and_then(append).map_err(|error| cannot_write(path, error))
}

fn cannot_write(path: &Path, error: io::Error) -> anyhow::Error {
    bad_input!("cannot write {}: {error}", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_and_no_error_quotes_a_secret() {
        let name = "a \"b\"\n[c]";
        let identity = Identity::issued(&Authority::new([1; 32]), name, [0xab; 32], Date(1)..Date(2)).unwrap();
        let text = to_text(&identity).unwrap();
        assert_eq!(parse(text.as_bytes()), Ok(identity));
        for (old, new, advice) in [
            ("format = 1", "format = 2", "this release reads 1"),
            ("identity", "authority-secret", "it is of another kind"),
            ("secret = \"", "secret = ", "it is no key file"),
            ("abab", "abxb", "it is damaged"),
            ("expires = 2", "expires = 3", "it is damaged"),
        ] {
            let said = parse::<Identity>(text.replacen(old, new, 1).as_bytes()).unwrap_err();
            assert!(said.contains(advice) && !said.contains("abab"), "{said}");
        }
    }
}
