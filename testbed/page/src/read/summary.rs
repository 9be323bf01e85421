//! `summary.json`, as any release may have written it.

use std::path::Path;

use anyhow::Result;
use disco_console::bad_input;
use disco_results::Summary;
use serde_json::Value;

use super::damaged::damaged;

/// Congestion takes memory for every link, so a wild count must not be believed.
const MOST_LINKS: u64 = 1 << 28;

pub(super) fn parse(json: &Value, path: &Path) -> Result<Summary> {
    let newest = u64::from(Summary::FORMAT);
    let format = json["format"].as_u64().ok_or_else(|| damaged(path, "it has no `format` number"))?;
    if format > newest {
        let path = path.display();
        return Err(bad_input!("{path} has format {format}, and this disco reads format {newest}; use a newer disco"));
    }
    if json["topology"]["links"].as_u64() > Some(MOST_LINKS) {
        return Err(damaged(path, format_args!("it counts more than the limit of {MOST_LINKS} links")));
    }
    serde_json::from_value(json.clone()).map_err(|error| damaged(path, error))
}
