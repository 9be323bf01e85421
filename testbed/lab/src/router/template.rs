//! Other routers, each described by a template: how to set a node up, and how to start the daemon there.

use std::{path::Path, time::Duration};

use anyhow::Result;
use disco_console::bad_input;
use disco_results::{DISCO, NO_ROUTER};
use disco_topology::text;
use serde::Deserialize;

const FORMAT: u32 = 1;
/// Linux passes at most 128 KiB of a script to its shell, so a larger file is no template.
const MAX_BYTES: u64 = 1 << 20;
const BUILT_IN: [(&str, &str); 3] = [
    ("yggdrasil", include_str!("../../../routers/yggdrasil.toml")),
    ("babeld", include_str!("../../../routers/babeld.toml")),
    ("bird", include_str!("../../../routers/bird.toml")),
];

/// `docs/routers.md` describes the file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Template {
    format: u32,
    pub(super) name: String,
    #[serde(default)]
    pub(super) programs: Vec<String>,
    /// What the daemon takes in each node.
    pub(super) memory_mib: Option<u16>,
    /// How long after its last packet a flow is as if it had never been.
    pub(super) forget_seconds: u16,
    /// How long routes may go on improving once packets get through.
    #[serde(default)]
    pub settle_seconds: u16,
    /// For a daemon whose first packets would swamp the host at the lab's own pace.
    #[serde(default)]
    pub(super) probe_gap_ms: u16,
    pub(super) setup: String,
    pub(super) command: String,
    pub(super) link_change: Option<String>,
    /// How long `setup` may take. It comes from the command line, and not from the file.
    #[serde(skip, default = "usual_setup_patience")]
    pub setup_patience: Duration,
}

fn usual_setup_patience() -> Duration {
    Duration::from_secs(120)
}

impl Template {
    /// A built-in one, or a file.
    pub fn load(router: &str) -> Result<Self> {
        let text = match BUILT_IN.into_iter().find(|(name, _)| *name == router) {
            Some((_, text)) => text.into(),
            None if Path::new(router).is_file() => text::read_at_most(Path::new(router), MAX_BYTES)?,
            None => {
                let built_in = BUILT_IN.map(|(name, _)| name).join(", ");
                return Err(bad_input!(
                    "{router} is neither a template file nor one of {DISCO}, {built_in}, {NO_ROUTER}"
                ));
            }
        };
        Self::parse(router, &text)
    }

    pub fn parse(router: &str, text: &str) -> Result<Self> {
        let template: Self = toml::from_str(text).map_err(|error| {
            bad_input!(
                "{router}:{}",
                disco_console::toml_mistake(text, error.span().map_or(0, |span| span.start), error.message())
            )
        })?;
        if template.format != FORMAT {
            return Err(bad_input!("{router} has format {}, and this disco reads format {FORMAT}", template.format));
        }
        let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !(1..=40).contains(&template.name.len()) || !template.name.chars().all(plain) || template.name == DISCO {
            return Err(bad_input!(
                "{router}: a name has 1 to 40 letters, digits, dots, dashes and underscores, and is not disco"
            ));
        }
        Ok(template)
    }
}
