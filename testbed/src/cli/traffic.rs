//! The options for traffic, and `disco traffic`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use disco_console::{Phase, say};
use disco_lab::{TrafficOrder, supervisor::Client};
use disco_topology::Load;

use super::{
    interruptible::until_interrupted,
    options::{Destination, positive, seconds},
    output::Output,
};

const HEADING: &str = "Traffic";

#[derive(Debug, Args)]
pub(super) struct Extent {
    /// How long the traffic lasts [default: 10, or until the last flow of a table ends, or as long as the playing]
    #[arg(long, help_heading = HEADING, value_name = "S", value_parser = seconds, requires = "load")]
    seconds: Option<Duration>,
    /// Multiply the flows' rates and the links' alike [default: 1, or in a lab less if a small host could not carry that]
    #[arg(long, help_heading = HEADING, value_name = "X", value_parser = positive, allow_negative_numbers = true, requires = "load")]
    traffic_scale: Option<f64>,
}

impl Extent {
    fn order(&self, load: &str) -> Result<TrafficOrder> {
        Ok(TrafficOrder::new(Load::read(load)?, self.seconds, self.traffic_scale))
    }
}

/// For the commands that may also carry a load.
#[derive(Debug, Args)]
pub(super) struct TrafficArgs {
    /// Carry flows: `permutation`, the `demands` in TOPO's own file, a table, or Repetita's demands. It implies --shapes
    #[arg(long = "traffic", help_heading = HEADING, value_name = "LOAD")]
    load: Option<String>,
    #[command(flatten)]
    extent: Extent,
}

impl TrafficArgs {
    pub(super) fn is_given(&self) -> bool {
        self.load.is_some()
    }

    pub(super) fn order(&self) -> Result<Option<TrafficOrder>> {
        self.load.as_ref().map(|load| self.extent.order(load)).transpose()
    }
}

/// `disco traffic`.
#[derive(Debug, Args)]
pub(super) struct LiveArgs {
    /// `permutation`, the `demands` in the lab's own file, a table of flows, or Repetita's demands
    load: String,
    #[command(flatten)]
    extent: Extent,
    #[command(flatten)]
    destination: Destination,
}

pub(super) fn run(client: Client, args: &LiveArgs, output: Output) -> Result<()> {
    let (order, name) = (args.extent.order(&args.load)?, client.name().clone());
    let folder = args.destination.folder(&format!("{name}-traffic"))?;
    let phase = Phase::start("sending", 1);
    let mut timed = until_interrupted(&name, || client.carry(order))?;
    phase.finish("ran the flows");
    if let Some(traffic) = &timed.extras.traffic {
        if args.extent.traffic_scale.is_none() && traffic.scale != 1.0 {
            say(format_args!("chose --traffic-scale {}, so that the load fits on a small host", traffic.scale));
        }
        if traffic.links.iter().all(|link| link.utilization.is_none()) {
            say("no link of this lab has a rate; start it with --shapes or --default-rate, or use `disco link set`");
        }
    }
    output.conclude_live(&mut timed, &folder)
}
