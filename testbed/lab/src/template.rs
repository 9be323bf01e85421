//! Other routers, each described by a template: how to set a node up, and how to start the daemon there.

use std::{
    collections::BTreeMap,
    net::Ipv6Addr,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use disco_console::{Failure, bad_input};
use disco_topology::text;
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;
const BUILT_IN: [(&str, &str); 2] = [
    ("yggdrasil", include_str!("../../routers/yggdrasil.toml")),
    ("babeld", include_str!("../../routers/babeld.toml")),
];

/// `docs/routers.md` describes the file.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Template {
    format: u32,
    pub name: String,
    #[serde(default)]
    programs: Vec<String>,
    forget_seconds: u16,
    /// How long routes may go on improving once packets get through.
    #[serde(default)]
    pub settle_seconds: u16,
    setup: String,
    command: String,
}

impl Template {
    /// A built-in one, or a file. Disco itself has none.
    pub fn load(router: &str) -> Result<Option<Self>> {
        let text = match BUILT_IN.into_iter().find(|(name, _)| *name == router) {
            Some((_, text)) => text.into(),
            None if router == "disco" => return Ok(None),
            None if Path::new(router).is_file() => text::read(Path::new(router))?,
            None => {
                return Err(bad_input!("{router} is neither a template file nor one of disco, yggdrasil and babeld"));
            }
        };
        let template = Self::parse(router, &text)?;
        let path = search_path();
        let is_missing = |program: &&String| !std::env::split_paths(&path).any(|folder| folder.join(program).is_file());
        if let Some(program) = template.programs.iter().find(is_missing) {
            return Err(Failure::Host(format!(
                "{} needs the program {program}: install it, or add its folder to PATH",
                template.name
            ))
            .into());
        }
        Ok(Some(template))
    }

    pub fn parse(router: &str, text: &str) -> Result<Self> {
        let template: Self = toml::from_str(text).map_err(|error| bad_input!("{router}: {error}"))?;
        if template.format != FORMAT {
            return Err(bad_input!("{router} has format {}, and this disco reads format {FORMAT}", template.format));
        }
        let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !(1..=40).contains(&template.name.len()) || !template.name.chars().all(plain) || template.name == "disco" {
            return Err(bad_input!(
                "{router}: a name has 1 to 40 letters, digits, dots, dashes and underscores, and is not disco"
            ));
        }
        Ok(template)
    }

    /// How long after its last packet a flow is as if it had never been.
    pub fn memory(&self) -> Duration {
        Duration::from_secs(self.forget_seconds.into())
    }
}

fn search_path() -> std::ffi::OsString {
    let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    path
}

/// A template, with what it is told about one node. That goes by the environment, and so stays text.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Daemon {
    pub template: Template,
    pub environment: BTreeMap<String, String>,
}

impl Daemon {
    /// Gives this process a `/run` of its own to work in, runs the setup, and returns the node's address.
    pub(super) fn set_up(&self) -> Result<Ipv6Addr> {
        let private_run = || {
            unshare(CloneFlags::CLONE_NEWNS)?;
            mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_SLAVE, None::<&str>)?;
            mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), None::<&str>)
        };
        private_run().context("cannot mount a private /run")?;
        let output = self.shell(&self.template.setup).stderr(Stdio::inherit()).output().context("cannot run sh")?;
        ensure!(output.status.success(), "the template's setup failed, with {}", output.status);
        let printed = String::from_utf8_lossy(&output.stdout);
        let last = printed.lines().next_back().unwrap_or_default().trim();
        last.parse().with_context(|| {
            format!("the template's setup must print the node's IPv6 address last, and printed {last:?}")
        })
    }

    /// Becomes the daemon, or returns why not.
    pub(super) fn exec(&self) -> std::io::Error {
        self.shell(&self.template.command).stdout(Stdio::null()).exec()
    }

    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command
            .args(["-ec", script])
            .current_dir("/run")
            .stdin(Stdio::null())
            .envs(&self.environment)
            .env("PATH", search_path());
        command
    }
}
