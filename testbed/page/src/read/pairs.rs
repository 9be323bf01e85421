//! `pairs.csv`, in one pass: it can be far larger than what the page keeps of it.

use std::{collections::HashMap, path::Path};

use anyhow::Result;
use disco_results::Summary;
use disco_topology::{Index, Search};

use super::{
    StoredTopology,
    damaged::damaged,
    misses::Misses,
    pair::{Pair, Trip},
    shortlist::Shortlist,
    table::{Column, Table},
    topology::link_between,
};

/// What has two items has them for first packets and for later ones.
#[derive(Default)]
pub(crate) struct Pairs {
    /// The path stretch of each packet that arrived.
    pub stretch: [Vec<f64>; 2],
    /// The measured stretch of each packet that was timed.
    pub measured: [Vec<f64>; 2],
    /// Path stretch and measured stretch, for each packet that was timed.
    pub timed: [Vec<(f64, f64)>; 2],
    pub out_of_bounds: usize,
    /// The later packets that crossed each link of the graph.
    pub load: Vec<f64>,
    /// The same, had they taken shortest paths. It is empty if there is no map, as `mapped` is.
    pub shortest_load: Vec<f64>,
    pub mapped: Vec<Pair>,
}

struct Rows<'a> {
    table: Table<'a>,
    ends: [Column; 2],
    packet: Column,
    shortest_ms: Column,
    path_ms: Column,
    /// With what its times are multiplied by.
    measured_ms: (Option<Column>, f64),
    path: Column,
    nodes: usize,
    has_paths: bool,
    misses: Misses,
    topology: Option<&'a StoredTopology>,
}

impl<'a> Rows<'a> {
    fn open(path: &'a Path, summary: &Summary, topology: Option<&'a StoredTopology>) -> Result<Self> {
        let table = Table::open(path)?;
        Ok(Self {
            ends: [table.column("source")?, table.column("target")?],
            packet: table.column("packet")?,
            shortest_ms: table.column("shortest_ms")?,
            path_ms: table.column("path_ms")?,
            measured_ms: if summary.half_round_trips {
                (table.optional("rtt_ms"), 0.5)
            } else {
                (table.optional("one_way_ms"), 1.0)
            },
            path: table.column("path")?,
            table,
            nodes: summary.topology.nodes,
            has_paths: summary.has_tables(),
            misses: Misses::read(&path.with_file_name("undelivered.csv"), summary)?,
            topology,
        })
    }

    /// Reads two rows. Without a topology the names have no positions, and `ends` means nothing.
    fn pair(&mut self) -> Result<Option<Pair>> {
        if !self.table.advance()? {
            return Ok(None);
        }
        let names = self.ends.map(|column| self.table.name(column).to_owned());
        let find = |name: &str| {
            self.topology.map_or(Ok(0), |topology| topology.find(name).map_err(|cause| self.table.error(cause)))
        };
        let ends = [find(&names[0])?, find(&names[1])?];
        let shortest_ms = self.table.number(Some(self.shortest_ms))?.filter(|ms| *ms >= 0.001);
        let shortest_ms = shortest_ms.ok_or_else(|| self.table.expected(self.shortest_ms, "at least 0.001"))?;
        let first = self.trip("first", ends, shortest_ms)?;
        if !self.table.advance()? || self.ends.map(|column| self.table.name(column)) != names {
            return Err(self
                .table
                .error(format_args!("expected the later packet from {:?} to {:?}", names[0], names[1])));
        }
        let trips = [first, self.trip("later", ends, shortest_ms)?];
        let mut pair = Pair { ends, shortest_ms, trips, miss: None };
        if !pair.is_delivered() {
            pair.miss = self.misses.of(&names);
        }
        Ok(Some(pair))
    }

    fn trip(&self, packet: &str, ends: [Index; 2], shortest_ms: f64) -> Result<Option<Trip>> {
        let table = &self.table;
        if !table.text(self.packet).eq_ignore_ascii_case(packet) {
            return Err(table.expected(self.packet, packet));
        }
        let one_way_ms = table.number(self.measured_ms.0)?.map(|ms| ms * self.measured_ms.1);
        let Some(path_ms) = table.number(Some(self.path_ms))? else {
            let one_way_ms = one_way_ms.filter(|_| !self.has_paths);
            return Ok(one_way_ms.map(|ms| Trip {
                path: Vec::new(),
                path_ms: ms,
                one_way_ms,
                stretch: ms / shortest_ms,
            }));
        };
        let position = |word: &str| word.parse().ok().filter(|node| *node < self.nodes);
        let path: Option<Vec<Index>> = table.text(self.path).split_ascii_whitespace().map(position).collect();
        let fits = |path: &Vec<Index>| {
            path.len() > 1
                && self
                    .topology
                    .is_none_or(|topology| [path[0], path[path.len() - 1]] == ends && topology.has_path(path))
        };
        let wanted = "the positions in topology.json of linked nodes, from the source to the target";
        let path = path.filter(fits).ok_or_else(|| table.expected(self.path, wanted))?;
        // In whole microseconds, as the run judged it: a stretch of exactly 3 must not come out above 3.
        let stretch = (path_ms * 1000.0).round() / (shortest_ms * 1000.0).round();
        Ok(Some(Trip { path, path_ms, one_way_ms, stretch }))
    }
}

/// Crossings of each link, in either direction.
#[derive(Default)]
struct Load(HashMap<[Index; 2], f64>);

impl Load {
    fn add(&mut self, path: &[Index]) {
        path.windows(2).for_each(|hop| *self.0.entry(link_between(hop[0], hop[1])).or_default() += 1.0);
    }

    /// With a zero for each link that nothing crossed.
    fn of_all(self, links: usize) -> Option<Vec<f64>> {
        let unused = links.checked_sub(self.0.len())?;
        Some(self.0.into_values().chain(std::iter::repeat_n(0.0, unused)).collect())
    }
}

impl Pairs {
    pub(super) fn read(path: &Path, summary: &Summary, topology: Option<&StoredTopology>) -> Result<Self> {
        let mut rows = Rows::open(path, summary, topology)?;
        let graph = topology.map(StoredTopology::graph);
        let (mut search, mut searched_from) = (graph.as_ref().map(Search::new), None);
        let (mut pairs, mut shortlist) = (Self::default(), Shortlist::new());
        let (mut load, mut shortest_load, mut probed, mut delivered) = (Load::default(), Load::default(), 0, 0);
        while let Some(pair) = rows.pair()? {
            probed += 1;
            delivered += usize::from(pair.is_delivered());
            pairs.count(&pair, summary.bounds());
            pair.trips[1].iter().for_each(|later| load.add(&later.path));
            let Some(search) = &mut search else { continue };
            if pair.trips[1].is_some() {
                if searched_from.replace(pair.ends[0]) != Some(pair.ends[0]) {
                    search.from(pair.ends[0]);
                }
                shortest_load.add(&search.path_to(pair.ends[1]));
            }
            shortlist.offer(&pair);
        }
        let (said, links) = (&summary.pairs, summary.topology.links);
        if (probed, delivered) != (said.probed, said.delivered) {
            let said = format!("summary.json says {} of {}", said.delivered, said.probed);
            return Err(damaged(path, format_args!("it has {delivered} of {probed} pairs delivered, and {said}")));
        }
        let misfit = || damaged(path, format_args!("its paths do not fit the {links} links that summary.json counts"));
        pairs.load = load.of_all(if summary.has_tables() { links } else { 0 }).ok_or_else(misfit)?;
        pairs.shortest_load = topology.and_then(|_| shortest_load.of_all(links)).unwrap_or_default();
        pairs.mapped = shortlist.finish();
        Ok(pairs)
    }

    fn count(&mut self, pair: &Pair, bounds: [Option<f64>; 2]) {
        let mut beyond = false;
        for (packet, trip) in pair.trips.iter().enumerate() {
            let Some(trip) = trip else { continue };
            self.measured[packet].extend(trip.one_way_ms.map(|ms| ms / pair.shortest_ms));
            if trip.path.is_empty() {
                continue;
            }
            self.stretch[packet].push(trip.stretch);
            self.timed[packet].extend(trip.one_way_ms.map(|ms| (trip.stretch, ms / pair.shortest_ms)));
            beyond |= bounds[packet].is_some_and(|bound| trip.stretch > bound);
        }
        self.out_of_bounds += usize::from(beyond);
    }
}
