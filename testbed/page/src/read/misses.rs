//! `undelivered.csv`, which says why each pair that was not delivered was not.

use std::{collections::HashMap, path::Path};

use anyhow::Result;
use disco_results::{Summary, probe::Miss};

use super::table::Table;

pub(super) struct Misses {
    by_names: HashMap<[String; 2], Miss>,
    /// For a folder without the file: the reason, if the summary counts only one.
    only_reason: Option<Miss>,
}

impl Misses {
    pub(super) fn read(path: &Path, summary: &Summary) -> Result<Self> {
        let by_names = if path.exists() { rows(path)? } else { HashMap::new() };
        let pairs = &summary.pairs;
        let counts = [(Miss::Late, pairs.late), (Miss::Lost, pairs.lost), (Miss::Unmeasured, Some(pairs.unmeasured))];
        let all = pairs.probed.checked_sub(pairs.delivered);
        let only_reason = counts.into_iter().find(|(_, count)| *count == all).map(|(miss, _)| miss);
        Ok(Self { by_names, only_reason })
    }

    /// `None` if the folder does not say.
    pub(super) fn of(&self, names: &[String; 2]) -> Option<Miss> {
        self.by_names.get(names).copied().or(self.only_reason)
    }
}

fn rows(path: &Path) -> Result<HashMap<[String; 2], Miss>> {
    let mut table = Table::open(path)?;
    let (ends, why) = ([table.column("source")?, table.column("target")?], table.column("why")?);
    let mut rows = HashMap::new();
    while table.advance()? {
        let miss = serde_json::from_value(table.text(why).to_lowercase().into());
        let miss = miss.map_err(|_| table.expected(why, "late, lost or unmeasured"))?;
        rows.insert(ends.map(|column| table.name(column).to_owned()), miss);
    }
    Ok(rows)
}
