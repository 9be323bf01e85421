//! `disco key`: making identities, and acting as a network's authority.

pub(crate) mod file;

use std::{
    fs::DirBuilder,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use disco_console::{bad_input, say, warn};
use disco_router::{
    NodeId,
    agent::entropy,
    identity::{Authority, Date, Identity},
};
use nix::sys::{
    prctl,
    resource::{Resource, setrlimit},
};
use serde_json::json;

use self::file::{Issued, Register, Revocations, Revoked};
use super::output::Output;

const SECRET: &str = "authority.key";
const PUBLIC: &str = "authority.pub";
const REVOKED: &str = "revoked.toml";
const ISSUED: &str = "issued.toml";
const MAX_DAYS: f64 = 36_500.0;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Make an identity whose name is its key, and print the name
    New { file: PathBuf },
    /// Make a network's authority: DIR/authority.key, which stays secret, and DIR/authority.pub
    Authority { dir: PathBuf },
    /// Make an identity for any name, which an authority vouches for
    Issue {
        name: String,
        /// The authority's folder
        #[arg(long, value_name = "DIR")]
        authority: PathBuf,
        /// The identity's new file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// How long it is valid
        #[arg(long, default_value = "365", value_parser = days)]
        days: Duration,
    },
    /// Void every identity that has been issued for a name so far, by adding it to DIR/revoked.toml
    Revoke {
        name: String,
        /// The authority's folder
        #[arg(long, value_name = "DIR")]
        authority: PathBuf,
        /// Revoke a name that DIR/issued.toml does not list, such as one that a copy of the authority has issued
        #[arg(long)]
        force: bool,
    },
    /// Print an identity's name and address, and how long it is valid
    Show { file: PathBuf },
}

fn days(text: &str) -> Result<Duration, String> {
    let days = text.parse().ok().filter(|days| *days > 0.0 && *days <= MAX_DAYS);
    days.map(|days: f64| Duration::from_secs_f64(days * 86_400.0))
        .ok_or(format!("expected more than 0, up to {MAX_DAYS}"))
}

/// A core dump would hold every secret. This also keeps other processes of the same user from reading this one's memory.
pub(super) fn forbid_core_dumps() -> Result<()> {
    prctl::set_dumpable(false)
        .and_then(|()| setrlimit(Resource::RLIMIT_CORE, 0, 0))
        .context("cannot switch core dumps off")
}

pub(super) fn run(command: Command, output: Output) -> Result<()> {
    forbid_core_dumps()?;
    match command {
        Command::New { file } => {
            let identity = Identity::new(entropy());
            file::create(&file, &identity)?;
            output.print(&facts(&identity), identity.name())
        }
        Command::Authority { dir } => found_authority(&dir, output),
        Command::Issue { name, authority, out, days } => issue(name, &authority, days, &out, output),
        Command::Revoke { name, authority, force } => {
            let signer: Authority = file::read(&authority.join(SECRET))?;
            if !force {
                check_issued(&name, &authority)?;
            }
            revoke(name, &signer, &authority.join(REVOKED), output)
        }
        Command::Show { file } => {
            let identity: Identity = file::read(&file)?;
            let validity = match days_left(&identity) {
                None => "its name is its key, so it never expires".into(),
                Some(days) if days > 0.0 => format!("it expires in {days:.1} days"),
                Some(days) => format!("it expired {:.1} days ago", -days),
            };
            output.print(&facts(&identity), format_args!("{}\n{}\n{validity}", identity.name(), identity.id().ipv6()))
        }
    }
}

/// Below zero once it has expired.
pub(super) fn days_left(identity: &Identity) -> Option<f64> {
    Some((identity.expires()?.0 as f64 - Date::now().0 as f64) / 86_400_000.0)
}

fn facts(identity: &Identity) -> serde_json::Value {
    json!({"name": identity.name(), "address": identity.id().ipv6(), "days_left": days_left(identity)})
}

fn found_authority(dir: &Path, output: Output) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(dir);
    made.map_err(|error| bad_input!("cannot make {}: {error}", dir.display()))?;
    let (authority, secret, public) = (Authority::new(entropy()), dir.join(SECRET), dir.join(PUBLIC));
    [&public, &dir.join(ISSUED), &dir.join(REVOKED)].into_iter().try_for_each(|path| file::refuse_existing(path))?;
    file::create(&secret, &authority)?;
    file::create(&public, &authority.public())?;
    file::create(&dir.join(ISSUED), &Register { complete: true, issued: Vec::new() })?;
    file::create(&dir.join(REVOKED), &Revocations::default())?;
    output.print(&json!({"secret": secret.to_string_lossy(), "public": public.to_string_lossy()}), public.display())
}

fn issue(name: String, dir: &Path, validity: Duration, out: &Path, output: Output) -> Result<()> {
    let (authority, date) = (file::read(&dir.join(SECRET))?, Date::now());
    let expires = date + validity;
    let identity =
        Identity::issued(&authority, &name, entropy(), date..expires).map_err(|error| bad_input!("{error}"))?;
    file::create(out, &identity)?;
    // The authority's folder may be on a medium that cannot be written.
    let entry = Register { complete: false, issued: vec![Issued { name, date, expires }] };
    if let Err(error) = file::add(&dir.join(ISSUED), &entry) {
        warn(format_args!("{error:#}; the name is issued but not listed, so revoking it will take --force"));
    }
    output.print(&facts(&identity), identity.name())
}

/// Revoking a mistyped name would leave the real one a member.
fn check_issued(name: &str, dir: &Path) -> Result<()> {
    let path = dir.join(ISSUED);
    // A revocation may be urgent, so a list that cannot be read does not stand in its way.
    let read = || file::read::<Register>(&path).inspect_err(|error| warn(format_args!("{error:#}"))).ok();
    let register = path.exists().then(read).flatten().unwrap_or_default();
    if register.issued.iter().any(|issued| issued.name == name) {
        return Ok(());
    }
    if register.complete {
        return Err(bad_input!(
            "{name:?} has never been issued, so nothing is revoked; {} lists the names, and --force revokes any other",
            path.display()
        ));
    }
    warn(format_args!(
        "this authority has not listed all that it has issued, so nothing shows that {name:?} is spelt right; \
         `disco key show` prints an identity's name"
    ));
    Ok(())
}

fn revoke(name: String, authority: &Authority, path: &Path, output: Output) -> Result<()> {
    let id = NodeId::from_name(&name).map_err(|error| bad_input!("{error}"))?;
    file::add(path, &Revocations { revoked: vec![Revoked { name, revocation: authority.revoke(id, Date::now()) }] })?;
    say("give this file to an agent with --revoked, and reload that agent; it tells the others");
    output.print(&json!({"revoked": path.to_string_lossy()}), path.display())
}
