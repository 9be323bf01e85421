//! Results, on standard output.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::{Context, Result};
use disco_console::{say, warn};
use disco_lab::TimedRun;
use disco_page as page;
use disco_page::Results;
use disco_results::{Extras, Folder, Pace, Run, Summary, TrafficSummary};
use serde::Serialize;

#[derive(Debug, Clone, Copy)]
pub(super) struct Output {
    pub json: bool,
}

impl Output {
    pub(super) fn print(self, value: &impl Serialize, text: impl Display) -> Result<()> {
        let json = self.json.then(|| serde_json::to_string_pretty(value)).transpose()?;
        Self::write(|out| match json {
            Some(json) => writeln!(out, "{json}"),
            None => writeln!(out, "{text}"),
        })
    }

    /// For what has the same form with and without `--json`.
    pub(super) fn write(fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut out = io::BufWriter::new(io::stdout().lock());
        match fill(&mut out).and_then(|()| out.flush()) {
            // The reader, such as `head`, has all that it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            other => other.context("cannot write to standard output"),
        }
    }

    pub(super) fn print_text(self, text: String) -> Result<()> {
        self.print(&text, text.trim_end())
    }

    /// For a command with nothing to say.
    pub(super) fn done(self) -> Result<()> {
        if self.json { self.print(&serde_json::json!({"ok": true}), "") } else { Ok(()) }
    }

    /// As `conclude`, for what this command has had a live lab measure.
    pub(super) fn conclude_live(self, timed: &mut TimedRun, folder: &Folder) -> Result<()> {
        timed.run.command += &format!(" && {}", disco_results::command::this_one());
        self.conclude(&timed.run, &timed.extras, timed.summary(), folder)
    }

    /// Writes and prints a run's results, and fails if the run did.
    pub(super) fn conclude(self, run: &Run, extras: &Extras, summary: Summary, folder: &Folder) -> Result<()> {
        // Whichever of the two fails, the other still gets the figures out.
        let written = save(run, extras, &summary, folder);
        self.print(&summary, &summary).and(written)?;
        say(format_args!("results are in {}", folder.path().display()));
        let late = summary.timeline.as_ref().filter(|timeline| timeline.pace == Pace::Late);
        if let Some(lateness) = late.and_then(|timeline| timeline.lateness()) {
            warn(format_args!("{lateness}; the routers met those changes later than the file says"));
        }
        summary.traffic.iter().filter_map(TrafficSummary::host_warning).for_each(warn);
        if let Some(scale) = summary.faithful_scale().filter(|_| summary.pairs.probed > 0) {
            match summary.notable_steal_percent() {
                Some(percent) => warn(format_args!(
                    "the hypervisor took {percent:.0}% of the cores' time, so packets were not timed faithfully. Path \
                     stretch is exact; for measured stretch, run again on a quieter host, or with --latency-scale {scale}"
                )),
                None => warn(format_args!(
                    "the links are too short, or the host too busy, to time faithfully. Path stretch is exact; for \
                     measured stretch, make the latencies longer with --latency-scale {scale}, or let --latency-scale \
                     auto choose"
                )),
            }
            if summary.real_time_priority == Some(false) {
                warn("the routers lacked real-time priority, which slows some packets; see `disco doctor`");
            }
        }
        if summary.pairs.changes_while_probing > 0 {
            warn(
                "the lab was changed during the probes, and the figures are against its graph from before; probe again after `disco wait`",
            );
        }
        summary.verdict()
    }
}

/// The summary goes last, so a folder that has one is complete. The page can be made again from the other files, so its
/// failure is only a warning.
fn save(run: &Run, extras: &Extras, summary: &Summary, folder: &Folder) -> Result<()> {
    let summary_file = summary.stage(folder)?;
    run.write_with(extras, folder)?;
    let make_page = || {
        page::remove(folder)?;
        page::write(&[Results::with_summary(folder.path(), &serde_json::to_value(summary)?)?], folder)
    };
    if let Err(error) = make_page() {
        warn(format_args!(
            "the report is not complete: {error:#}. `disco report {}` tries again",
            folder.path().display()
        ));
    }
    summary_file.commit()
}
