//! The revocations that an agent has learnt, kept on disk so that a restart does not let the revoked back in.
//!
//! The file has one line of JSON for each. Lines are only ever added, and each holds the authority's signature. So the
//! file needs no protection but from being deleted, and a line that a crash has cut short costs no other.

use std::{
    collections::BTreeSet,
    fs::{self, OpenOptions},
    io::{self, Write},
    path::{Path, PathBuf},
};

use super::Config;
use crate::{
    NodeId,
    identity::{Date, Revocation},
};

#[derive(Debug, Default)]
pub(super) struct Journal {
    /// `None` if nothing is to be kept.
    path: Option<PathBuf>,
    written: BTreeSet<(NodeId, Date)>,
    /// How many of the router's revocations have been looked at.
    followed: usize,
}

impl Journal {
    /// Returns what earlier runs have kept, too. A file that cannot be read gets a warning, and stops nothing.
    pub(super) fn open(config: &Config) -> (Self, Vec<Revocation>) {
        let authority = config.security.as_ref().and_then(|security| security.identity.authority());
        let Some((folder, authority)) = config.state_dir.as_ref().zip(authority) else { return Default::default() };
        let path = folder.join(format!("revoked-{}.jsonl", authority.fingerprint()));
        let bytes = fs::read(&path).unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                warn("cannot read the revocations in", &path, &error);
            }
            Vec::new()
        });
        let lines = Vec::from_iter(bytes.split(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty()));
        let read = lines.iter().filter_map(|line| serde_json::from_slice(line).ok());
        let kept: Vec<Revocation> = read.filter(|revocation| authority.has_signed(revocation)).collect();
        if kept.len() < lines.len() {
            let (damaged, path) = (lines.len() - kept.len(), path.display());
            tracing::warn!(target: "disco_router::agent", "{path} has {damaged} damaged line(s), which are passed over");
        }
        let written = kept.iter().map(|revocation| (revocation.id, revocation.date)).collect();
        (Self { path: Some(path), written, followed: 0 }, kept)
    }

    /// The next `follow` writes what could not be written before.
    pub(super) fn try_again(&mut self) {
        self.followed = 0;
    }

    /// Takes all that the router knows, oldest first, and writes down the new ones.
    pub(super) fn follow(&mut self, known: &[Revocation]) {
        let Some(path) = self.path.as_ref().filter(|_| known.len() > self.followed) else { return };
        self.followed = known.len();
        let new = Vec::from_iter(known.iter().filter(|each| !self.written.contains(&(each.id, each.date))));
        match append(path, &new) {
            Ok(()) => self.written.extend(new.iter().map(|each| (each.id, each.date))),
            Err(error) => warn("a restart would lose revocations, since they cannot be written to", path, &error),
        }
    }
}

fn append(path: &Path, revocations: &[&Revocation]) -> io::Result<()> {
    if revocations.is_empty() {
        return Ok(());
    }
    // The file may end in the middle of a line.
    let mut text = vec![b'\n'];
    for revocation in revocations {
        serde_json::to_writer(&mut text, revocation)?;
        text.push(b'\n');
    }
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut file = OpenOptions::new().create(true).append(true).open(path)?;
    file.write_all(&text)?;
    file.sync_data()
}

fn warn(what: &str, path: &Path, error: &io::Error) {
    let advice = "give --state-dir a folder that belongs to the agent's user";
    tracing::warn!(target: "disco_router::agent", "{what} {}: {error}; {advice}", path.display());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::{Authority, Identity, Security};

    #[test]
    fn revocations_outlast_a_restart_and_a_damaged_line_costs_no_other() {
        let (folder, authority) = (tempfile::tempdir().unwrap(), Authority::new([1; 32]));
        let identity = Identity::issued(&authority, "alice", [2; 32], Date(0)..Date(9)).unwrap();
        let mut config = Config::new(identity.id(), 1);
        config.security = Some(Box::new(Security::new(identity)));
        config.state_dir = Some(folder.path().join("new"));
        let known = [1, 2, 3].map(|number| authority.revoke(NodeId::from_bits(number), Date(5)));

        let (mut journal, remembered) = Journal::open(&config);
        journal.follow(&remembered);
        assert!(!folder.path().join("new").exists());
        journal.follow(&known[..2]);
        let path = journal.path.unwrap();
        let text = fs::read(&path).unwrap();
        fs::write(&path, &text[..text.len() - 9]).unwrap();

        let (mut journal, remembered) = Journal::open(&config);
        assert_eq!(remembered, known[..1]);
        journal.follow(&known);
        assert_eq!(Journal::open(&config).1, known);
    }
}
