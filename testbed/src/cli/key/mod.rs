//! `disco key`: making identities, and acting as a network's authority.

pub(crate) mod file;

use std::{
    fs::DirBuilder,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Result;
use disco_console::{bad_input, say};
use disco_router::{
    NodeId,
    agent::entropy,
    identity::{Authority, Date, Identity},
};
use serde_json::json;

use super::output::Output;

const SECRET: &str = "authority.key";
const PUBLIC: &str = "authority.pub";
const REVOKED: &str = "revoked.toml";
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
    },
    /// Print an identity's name and address, and how long it is valid
    Show { file: PathBuf },
}

fn days(text: &str) -> Result<Duration, String> {
    let days = text.parse().ok().filter(|days| *days > 0.0 && *days <= MAX_DAYS);
    days.map(|days: f64| Duration::from_secs_f64(days * 86_400.0))
        .ok_or(format!("expected more than 0, up to {MAX_DAYS}"))
}

pub(super) fn run(command: Command, output: Output) -> Result<()> {
    match command {
        Command::New { file } => save(&Identity::new(entropy()), &file, output),
        Command::Authority { dir } => found_authority(&dir, output),
        Command::Issue { name, authority, out, days } => {
            let (authority, now) = (file::read(&authority.join(SECRET))?, Date::now());
            let identity = Identity::issued(&authority, &name, entropy(), now..now + days);
            save(&identity.map_err(|error| bad_input!("{error}"))?, &out, output)
        }
        Command::Revoke { name, authority } => revoke(name, &authority, output),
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

fn save(identity: &Identity, path: &Path, output: Output) -> Result<()> {
    file::create(path, identity)?;
    output.print(&facts(identity), identity.name())
}

fn found_authority(dir: &Path, output: Output) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(dir);
    made.map_err(|error| bad_input!("cannot make {}: {error}", dir.display()))?;
    let (authority, secret, public) = (Authority::new(entropy()), dir.join(SECRET), dir.join(PUBLIC));
    file::refuse_existing(&public)?;
    file::create(&secret, &authority)?;
    file::create(&public, &authority.public())?;
    output.print(&json!({"secret": secret.to_string_lossy(), "public": public.to_string_lossy()}), public.display())
}

fn revoke(name: String, dir: &Path, output: Output) -> Result<()> {
    let authority: Authority = file::read(&dir.join(SECRET))?;
    let id = NodeId::from_name(&name).map_err(|error| bad_input!("{error}"))?;
    let path = dir.join(REVOKED);
    file::add_revocation(&path, name, authority.revoke(id, Date::now()))?;
    say("give this file to an agent with --revoked, and reload that agent; it tells the others");
    output.print(&json!({"revoked": path.to_string_lossy()}), path.display())
}
