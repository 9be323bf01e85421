//! Where a supervisor listens: the abstract socket `disco-lab/UID/NAME`, which vanishes with it.

use std::{
    fmt, fs, io,
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
    str::FromStr,
};

use anyhow::{Result, ensure};
use disco_console::bad_input;
use nix::{
    sys::socket::{getsockopt, sockopt::PeerCredentials},
    unistd::{Uid, geteuid, seteuid},
};
use serde::{Deserialize, Serialize};

const PREFIX: &str = "disco-lab/";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LabName(String);

impl LabName {
    fn allows(character: char) -> bool {
        character.is_ascii_alphanumeric() || "._-".contains(character)
    }

    /// A valid name that resembles any text.
    pub fn like(text: &str) -> Self {
        let name: String = text.chars().filter(|character| Self::allows(*character)).take(64).collect();
        name.trim_start_matches('-').parse().unwrap_or(Self("lab".into()))
    }
}

impl FromStr for LabName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let valid = (1..=64).contains(&text.len()) && text.chars().all(Self::allows);
        valid.then(|| Self(text.into())).ok_or("a lab's name has 1 to 64 letters, digits, dots, dashes and underscores")
    }
}

impl fmt::Display for LabName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Endpoint {
    pub owner: u32,
    pub name: LabName,
}

impl Endpoint {
    /// The labs of all users in this network namespace.
    pub(super) fn list() -> io::Result<Vec<Self>> {
        let parse = |line: &str| {
            let (owner, name) = line.split_once(&format!(" @{PREFIX}"))?.1.split_once('/')?;
            Some(Self { owner: owner.parse().ok()?, name: name.parse().ok()? })
        };
        let mut labs: Vec<Self> =
            String::from_utf8_lossy(&fs::read("/proc/net/unix")?).lines().filter_map(parse).collect();
        labs.sort();
        labs.dedup();
        Ok(labs)
    }

    fn address(&self) -> io::Result<SocketAddr> {
        SocketAddr::from_abstract_name(format!("{PREFIX}{}/{}", self.owner, self.name))
    }

    pub(super) fn listen(name: &LabName) -> Result<UnixListener> {
        match UnixListener::bind_addr(&Self { owner: geteuid().as_raw(), name: name.clone() }.address()?) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => Err(bad_input!(
                "a lab named {name} is already up; end it with `disco down --lab {name}`, or choose another name with --lab"
            )),
            other => Ok(other?),
        }
    }

    pub(super) fn connect(&self) -> Result<UnixStream> {
        // A supervisor in a user namespace cannot tell the host's root from a stranger, so root calls as the owner.
        let me = geteuid();
        if me.is_root() {
            seteuid(Uid::from_raw(self.owner))?;
        }
        let stream = self.address().and_then(|address| UnixStream::connect_addr(&address));
        seteuid(me)?;
        let stream = stream?;
        // Anybody can take an abstract name.
        ensure!(
            getsockopt(&stream, PeerCredentials)?.uid() == self.owner,
            "the socket of lab {} is held by another user",
            self.name
        );
        Ok(stream)
    }
}

/// Whether a caller is the lab's owner, who is root where the supervisor stands.
pub(super) fn is_owner(stream: &UnixStream) -> bool {
    getsockopt(stream, PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw())
}
