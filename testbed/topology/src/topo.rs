//! From TOPO to a topology.

use std::{path::Path, time::Duration};

use anyhow::Result;
use disco_console::{bad_input, warn};

use crate::{
    Demands, Reshape, Shape, Shapes, World,
    file::{self, Origin, ReadOptions},
    moving::{self, Timeline},
    preset, text,
    topology::Topology,
};

/// What TOPO holds.
#[derive(Debug)]
pub struct Topo {
    /// Every node and link that there will be.
    pub topology: Topology,
    pub details: Details,
}

/// What a file may say besides its graph.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Details {
    /// If the network moves.
    pub timeline: Option<Timeline>,
    /// Of a network that stands still, if they were asked for.
    pub shapes: Shapes,
    pub demands: Demands,
}

impl Details {
    pub fn first_world(&self, topology: Topology) -> World {
        self.timeline.as_ref().map_or_else(|| World::shaped(topology, &self.shapes), Timeline::first_world)
    }
}

impl Topo {
    /// Reads a file, or generates a preset. It also tells how a file was read; a preset has no origin.
    pub fn load(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let path = Path::new(topo);
        if let Some(preset) = preset::parse(topo).filter(|_| !path.is_file()) {
            if options.are_given() {
                return Err(bad_input!(
                    "{topo} is a preset, so the options for reading a file do not apply; --latency-scale changes its \
                     latencies, and --to chooses what `topo export` writes"
                ));
            }
            return Ok((Self { topology: preset.generate(seed)?, details: Details::default() }, None));
        }
        if !path.exists() {
            return Err(bad_input!("{topo} is neither a file nor a preset; the presets are {}", preset::list()));
        }
        let (mut read, origin) =
            Self::parse(&text::read(path)?, path, options).map_err(|error| bad_input!("{topo}:{error}"))?;
        origin.warnings.iter().for_each(|warning| warn(format_args!("{topo}:{warning}")));
        read.details.demands.file = topo.into();
        Ok((read, Some(origin)))
    }

    /// Reads the text of the file at `path`. An error starts with its line number.
    pub fn parse(text: &str, path: &Path, options: &ReadOptions) -> Result<(Self, Origin), String> {
        if let Some((timeline, origin)) = moving::parse(text, path, options)? {
            return Ok((Self::moving(timeline), origin));
        }
        let (topo, mut origin) = file::read(text, &path.file_name().unwrap_or_default().to_string_lossy(), options)?;
        origin.warnings.extend(moving::doubt(text, options));
        Ok((topo, origin))
    }

    fn moving(timeline: Timeline) -> Self {
        let topology = timeline.topology().clone();
        Self { topology, details: Details { timeline: Some(timeline), ..Details::default() } }
    }

    /// Of a graph that stands still, only its largest connected part. A network that moves stays whole.
    pub fn largest_component(mut self) -> Self {
        if self.details.timeline.is_none() {
            let part = self.topology.largest_component();
            let whole = std::mem::replace(&mut self.topology, part);
            if whole.len() > self.topology.len() {
                self.details.demands.nodes_of_file = Some(whole.names);
            }
        }
        self
    }

    /// Without what happens after `end`.
    pub fn until(mut self, end: Duration) -> Self {
        self.details.timeline.take().map_or(self, |timeline| Self::moving(timeline.until(end)))
    }

    /// With every latency multiplied by `scale`.
    pub fn scaled(self, scale: f64) -> Result<Self> {
        let Self { topology, mut details } = self;
        if let Some(timeline) = details.timeline {
            return timeline.scaled(scale).map(Self::moving);
        }
        let mut topology = topology.scaled(scale)?;
        details.shapes = details.shapes.scaled(scale)?;
        details.shapes.set_latencies(&mut topology);
        Ok(Self { topology, details })
    }

    /// With that rate in each direction of a link that has none.
    pub fn with_default_rate(mut self, mbit: f64) -> Result<Self> {
        let checked = Reshape { rate_mbit: Some(mbit), ..Reshape::default() }.applied_to(Shape::default());
        let rate = checked.map_err(|error| bad_input!("--default-rate: {error}"))?.rate;
        let limited = |shape: Shape| Shape { rate: shape.rate.or(rate), ..shape };
        let Self { topology, details: Details { timeline, shapes, .. } } = &mut self;
        match timeline {
            Some(timeline) => timeline.impair(limited),
            None => {
                let links = topology.links.iter().map(|link| shapes.of(topology, link).map(limited));
                *shapes = Shapes::along(topology, links);
            }
        }
        Ok(self)
    }

    /// Every node, with the links that work at the start.
    pub fn into_first_state(self) -> Self {
        let Self { topology, details } = self;
        if details.timeline.is_none() && details.shapes.is_empty() {
            return Self { topology, details };
        }
        let world = details.first_world(topology);
        Self { topology: world.working(), details: Details { timeline: None, shapes: world.shapes(), ..details } }
    }
}

impl Topology {
    /// Reads a file, or generates a preset, as it is. A network that moves gives its first state.
    pub fn load(topo: &str, seed: u64) -> Result<Self> {
        Ok(Self::load_with(topo, seed, &ReadOptions::default())?.0)
    }

    /// Also tells how a file was read. A preset has no origin.
    pub fn load_with(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let (topo, origin) = Topo::load(topo, seed, options)?;
        Ok((topo.into_first_state().topology, origin))
    }

    /// For tests: it panics unless the text is a sound edge list.
    #[doc(hidden)]
    pub fn from_edges(text: &str) -> Self {
        file::parse(text, "", &ReadOptions::default()).unwrap().0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_rate_is_only_for_the_directions_without_one() {
        let still = "source,target,rate_mbit,reverse_rate_mbit\na,b,2,0\nb,c,,";
        let moving = "time_s,source,target,state,rate_mbit,one_way\n0,a,b,up,2,true\n0,b,c,up,,\n1,b,c,down,,";
        for text in [still, moving] {
            let read = || Topo::parse(text, "".as_ref(), &ReadOptions::default().with_shapes()).unwrap().0;
            let Topo { topology, details } = read().with_default_rate(7.0).unwrap();
            let world = details.first_world(topology);
            let mbit = [0, 1].map(|link| world.duplex(link).0.map(|shape| shape.rate.unwrap() / 1_000_000));
            assert_eq!(mbit, [[2, 7], [7, 7]], "{text}");
            assert!(read().with_default_rate(1e9).is_err());
        }
    }
}
