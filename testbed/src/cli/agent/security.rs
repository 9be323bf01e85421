//! The options that make an agent secure.

use std::{env, ffi::OsString, path::PathBuf};

use anyhow::Result;
use disco_console::{bad_input, warn};
use disco_router::{
    NodeId,
    identity::{AuthorityKey, Identity, Revocation, Security},
};

use crate::cli::key::{
    days_left,
    file::{self, Revocations},
};

/// An identity with fewer days left gets a warning.
const FEW_DAYS: f64 = 14.0;
const USUAL_STATE_DIR: &str = "/var/lib/disco";

#[derive(Debug, Clone, clap::Args)]
pub(super) struct SecurityArgs {
    /// Prove this identity's name, and encrypt all traffic; `disco key` makes one
    #[arg(long, value_name = "FILE")]
    pub identity: Option<PathBuf>,
    /// Take only the members of the authority with this public key [default: the one that issued the identity]
    #[arg(long, value_name = "FILE", requires = "identity")]
    pub authority: Option<PathBuf>,
    /// Let only this name open a flow to this host; may be repeated
    #[arg(long, value_name = "NAME", requires = "identity")]
    allow: Vec<OsString>,
    /// Refuse the identities in this file from `disco key revoke`, and tell the network
    #[arg(long, value_name = "FILE", requires = "identity")]
    revoked: Option<PathBuf>,
    /// Keep the revocations that the agent learns in this folder [default: systemd's StateDirectory, or /var/lib/disco]
    #[arg(long, value_name = "DIR", requires = "identity")]
    state_dir: Option<PathBuf>,
}

impl SecurityArgs {
    pub(super) fn state_dir(&self) -> PathBuf {
        let from_systemd = || env::split_paths(&env::var_os("STATE_DIRECTORY")?).find(|path| path.is_absolute());
        self.state_dir.clone().or_else(from_systemd).unwrap_or(USUAL_STATE_DIR.into())
    }

    /// It is read only at the start.
    pub(super) fn read_identity(&self) -> Result<Option<Identity>> {
        let Some(path) = &self.identity else { return Ok(None) };
        let identity: Identity = file::read(path)?;
        let shown = path.display();
        if let Some(wanted) = &self.authority
            && identity.authority() != Some(file::read::<AuthorityKey>(wanted)?)
        {
            return Err(bad_input!("{shown} was not issued by {}; get one from `disco key issue`", wanted.display()));
        }
        match days_left(&identity) {
            Some(..=0.0) => return Err(bad_input!("{shown} has expired; issue a new one, or check this host's clock")),
            Some(days @ ..FEW_DAYS) => warn(format_args!("{shown} expires in {days:.1} days; issue a new one")),
            _ => {}
        }
        Ok(Some(identity))
    }

    pub(super) fn for_identity(&self, identity: &Identity) -> Result<Security> {
        let id = |name: &OsString| NodeId::from_name(name.as_encoded_bytes()).map_err(|error| bad_input!("{error}"));
        let allowed: Vec<NodeId> = self.allow.iter().map(id).collect::<Result<_>>()?;
        let mut security = Security::new(identity.clone());
        security.allowed = Some(allowed).filter(|allowed| !allowed.is_empty());
        security.revocations = self.revocations(identity.authority())?;
        Ok(security)
    }

    fn revocations(&self, authority: Option<AuthorityKey>) -> Result<Vec<Revocation>> {
        let Some(path) = &self.revoked else { return Ok(Vec::new()) };
        let revocations = file::read::<Revocations>(path)?.revoked.into_iter().map(|entry| entry.revocation);
        let check = |revocation| match authority {
            Some(authority) if authority.has_signed(&revocation) => Ok(revocation),
            _ => Err(bad_input!("{} was not signed by the authority of this identity", path.display())),
        };
        revocations.map(check).collect()
    }
}
