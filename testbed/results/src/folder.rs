//! The folder that results go to. Files appear whole or not at all, and belong to the user who called `sudo`.

use std::{
    fs::{self, Permissions},
    io::{self, BufWriter, Write},
    os::unix::fs::{PermissionsExt, lchown},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use disco_console::{Failure, bad_input};
use tempfile::TempPath;

use crate::{
    playback::{CONTROL, PINGS},
    traffic::{FLOWS, LINKS, RATES},
};

/// The file that makes a folder a result folder.
pub const SUMMARY: &str = "summary.json";

#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    /// The folders made for it, innermost first.
    created: Vec<PathBuf>,
}

impl Folder {
    /// Makes the folder before a run, so that a bad path does not waste one. The default is `results/LABEL`, numbered
    /// if that is taken.
    pub fn prepare(out: Option<&Path>, label: &str, overwrite: bool) -> Result<Self> {
        let numbered =
            |number| Path::new("results").join(if number == 1 { label.into() } else { format!("{label}-{number}") });
        let path =
            out.map(Path::to_owned).or_else(|| (1..).map(numbered).find(|path| !path.exists())).unwrap_or_default();

        let missing = path.ancestors().take_while(|path| !path.exists() && !path.as_os_str().is_empty());
        let folder = Self { created: missing.map(Path::to_owned).collect(), path };
        folder.refuse_earlier(SUMMARY, overwrite)?;
        let create = || {
            fs::create_dir_all(&folder.path)?;
            folder.created.iter().for_each(|path| give_to_user(path));
            tempfile::NamedTempFile::new_in(&folder.path).map(drop)
        };
        create().map_err(|error| {
            bad_input!("cannot write to {}: {error}; choose another folder with --out", folder.path.display())
        })?;
        Ok(folder)
    }

    /// Fails if the file that completes a set of results is there.
    pub fn refuse_earlier(&self, last_file: &str, overwrite: bool) -> Result<()> {
        if !overwrite && self.path.join(last_file).exists() {
            let path = self.path.display();
            return Err(bad_input!("{path} holds an earlier run; choose another --out, or replace it with --force"));
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A folder inside this one.
    pub fn inner(&self, name: &str) -> Result<Self> {
        Self::prepare(Some(&self.path.join(name)), name, true)
    }

    /// Takes away the summary of a run that is being replaced, which would otherwise vouch for a mix of the two, and
    /// those of its files that the new run may not have.
    pub(super) fn begin(&self) -> Result<()> {
        let summary = fs::read(self.path.join(SUMMARY)).ok();
        let summary = summary.and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
        self.remove(Path::new(SUMMARY))?;
        for (key, files) in [("timeline", &[PINGS, CONTROL][..]), ("traffic", &[FLOWS, LINKS, RATES])] {
            if summary.as_ref().is_some_and(|summary| summary[key].is_object()) {
                files.iter().try_for_each(|name| self.remove(Path::new(name)))?;
            }
        }
        Ok(())
    }

    pub fn remove(&self, name: &Path) -> Result<()> {
        let path = self.path.join(name);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(error).with_context(|| format!("cannot replace {}", path.display()))
            }
            _ => Ok(()),
        }
    }

    pub fn write(&self, name: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        self.stage(name, fill)?.commit()
    }

    /// Writes a file, but does not give it its name yet. Files that replace earlier ones are all staged before any is
    /// committed, so that a full disk costs none of the earlier ones.
    pub fn stage(&self, name: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Staged> {
        let write = || {
            let mut out = BufWriter::new(
                tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(&self.path)?,
            );
            fill(&mut out)?;
            let file = out.into_inner().map_err(io::IntoInnerError::into_error)?;
            file.as_file().sync_all()?;
            give_to_user(file.path());
            Ok(file.into_temp_path())
        };
        let path = self.path.join(name);
        let written = write().map_err(|error| cannot_write(&path, error))?;
        Ok(Staged { written, path })
    }
}

/// A file that is on the disk under a temporary name. Dropping it deletes it.
#[must_use]
pub struct Staged {
    written: TempPath,
    path: PathBuf,
}

impl Staged {
    /// It takes the place of any earlier file.
    pub fn commit(self) -> Result<()> {
        self.written.persist(&self.path).map_err(|failed| cannot_write(&self.path, failed.error.into()))
    }
}

fn cannot_write(path: &Path, error: anyhow::Error) -> anyhow::Error {
    let error = error.context(format!("cannot write {}", path.display()));
    if !error.chain().any(is_full) {
        return error;
    }
    Failure::Host(format!("{error:#}; free some space, or choose another --out")).into()
}

/// A run that wrote nothing leaves no empty folder.
impl Drop for Folder {
    fn drop(&mut self) {
        self.created.iter().for_each(|path| _ = fs::remove_dir(path));
    }
}

/// The writers of CSV and JSON each wrap the system's error in their own way.
fn is_full(error: &(dyn std::error::Error + 'static)) -> bool {
    let in_csv = || match error.downcast_ref::<csv::Error>()?.kind() {
        csv::ErrorKind::Io(error) => Some(error.kind()),
        _ => None,
    };
    let in_json = || error.downcast_ref::<serde_json::Error>()?.io_error_kind();
    let kind = error.downcast_ref().map(io::Error::kind).or_else(in_csv).or_else(in_json);
    matches!(kind, Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
}

/// The user and the group behind `sudo`.
fn sudo_user() -> Option<(u32, u32)> {
    let id = |name| std::env::var(name).ok()?.parse().ok();
    id("SUDO_UID").zip(id("SUDO_GID")).filter(|_| nix::unistd::geteuid().is_root())
}

/// Some file systems have no owners, and the results matter more.
pub fn give_to_user(path: &Path) {
    if let Some((user, group)) = sudo_user() {
        _ = lchown(path, Some(user), Some(group));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_earlier_run_is_kept_unless_asked() {
        let root = tempfile::tempdir().unwrap();
        let out = root.path().join("a/b");
        drop(Folder::prepare(Some(&out), "", false).unwrap());
        assert!(!root.path().join("a").exists());

        let folder = Folder::prepare(Some(&out), "", false).unwrap();
        folder.write(SUMMARY, |out| Ok(out.write_all(b"old")?)).unwrap();
        assert!(
            folder
                .write(SUMMARY, |out| out.write_all(b"half").map_err(Into::into).and(Err(anyhow::anyhow!("full"))))
                .is_err()
        );
        assert_eq!(fs::read(out.join(SUMMARY)).unwrap(), b"old");
        assert_eq!(fs::read_dir(&out).unwrap().count(), 1);
        assert!(Folder::prepare(Some(&out), "", false).unwrap_err().to_string().contains("--force"));
        assert!(Folder::prepare(Some(&out), "", true).is_ok());
    }
}
