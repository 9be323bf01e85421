//! Every experiment of the paper's section 5, with its figure beside ours. `docs/paper.md` explains the differences.

mod control;
mod data_plane;
mod findings;
mod trial;

use anyhow::Result;

pub(crate) use self::findings::Findings;
use disco_console::Phase;

use self::trial::Map;

/// Which graphs to use, and how much to sample.
pub(crate) struct Plan {
    seed: u64,
    pairs: usize,
    /// The node counts of the paper's small and large generated graphs.
    small: usize,
    large: usize,
    as_map: Map,
    router_map: Map,
}

impl Plan {
    /// An Internet map that is not given is replaced by a power-law graph of its size. With `quick`, every generated
    /// graph is an eighth of the paper's size or less.
    pub(crate) fn new(as_map: Option<&str>, router_map: Option<&str>, seed: u64, quick: bool) -> Result<Self> {
        let (pairs, small, large, maps) =
            if quick { (300, 64, 512, [600, 900]) } else { (10_000, 1024, 16_384, [30_610, 192_244]) };
        let map =
            |role, file: Option<&str>, nodes| Map::internet(role, file.unwrap_or(&format!("powerlaw{nodes}")), seed);
        Ok(Self {
            seed,
            pairs,
            small,
            large,
            as_map: map("AS map", as_map, maps[0])?,
            router_map: map("router map", router_map, maps[1])?,
        })
    }

    fn preset(&self, family: &str, nodes: usize) -> Result<Map> {
        Map::preset(&format!("{family}{nodes}"), self.seed)
    }

    pub(crate) fn run(&self) -> Result<Findings> {
        type Experiment = fn(&Plan, &mut Findings) -> Result<()>;
        let experiments: [(&str, Experiment); 8] = [
            ("State and stretch on large graphs", data_plane::large_graphs),
            ("Disco, S4 and VRR on small graphs", data_plane::small_graphs),
            ("Mean later-packet stretch by heuristic", data_plane::heuristics),
            ("Congestion on the AS map", data_plane::as_congestion),
            ("Growth with n, on geometric graphs", data_plane::scaling),
            ("Messages to converge, and the engines' agreement", control::messages),
            ("Error in the estimate of n", control::estimate_error),
            ("Beyond the paper: the cost of disco3", control::disco3),
        ];
        let mut findings = Findings::new(self.seed, [&self.as_map, &self.router_map].map(Map::provenance).into());
        for (title, experiment) in experiments {
            let phase = Phase::start("computing", 1);
            findings.begin(title);
            experiment(self, &mut findings)?;
            phase.finish(format_args!("{title}: done"));
        }
        Ok(findings)
    }
}
