//! The comparison with the paper: as a table, as JSON, and as a page with the charts.

use std::fmt;

use anyhow::Result;
use disco_page::chart::{Chart, escape};
use disco_results::{Folder, Staged};
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct Findings {
    format: u32,
    seed: u64,
    notes: Vec<String>,
    sections: Vec<Section>,
}

#[derive(Serialize)]
struct Section {
    title: &'static str,
    rows: Vec<Row>,
    #[serde(skip)]
    charts: Vec<(String, Chart)>,
}

#[derive(Serialize)]
struct Row {
    what: String,
    /// `None` where the paper prints no number.
    paper: Option<f64>,
    ours: f64,
    #[serde(skip)]
    digits: usize,
}

impl Row {
    fn cells(&self) -> [String; 2] {
        [self.paper.map_or("-".into(), |paper| paper.to_string()), format!("{:.*}", self.digits, self.ours)]
    }
}

impl Findings {
    pub(crate) const FILE: &str = "comparison.json";

    pub(super) fn new(seed: u64, notes: Vec<String>) -> Self {
        Self { format: 1, seed, notes, sections: Vec::new() }
    }

    pub(super) fn begin(&mut self, title: &'static str) {
        self.sections.push(Section { title, rows: Vec::new(), charts: Vec::new() });
    }

    pub(super) fn add(&mut self, what: String, paper: Option<f64>, ours: f64, digits: usize) {
        if let Some(section) = self.sections.last_mut() {
            section.rows.push(Row { what, paper, ours, digits });
        }
    }

    pub(super) fn draw(&mut self, name: String, chart: Chart) {
        if let Some(section) = self.sections.last_mut() {
            section.charts.push((name, chart));
        }
    }

    /// The JSON goes last, so a folder that has it is complete.
    pub(crate) fn write(&self, folder: &Folder) -> Result<()> {
        let (charts, mut page) = (folder.inner("charts")?, String::from(HEAD));
        let mut files = Vec::new();
        self.notes.iter().for_each(|note| page += &format!("<p>{}</p>\n", escape(note)));
        for section in &self.sections {
            page += &format!("<h2>{}</h2>\n", escape(section.title));
            for (name, chart) in &section.charts {
                let svg = chart.svg();
                files.push(charts.stage(&format!("{name}.svg"), |out| Ok(out.write_all(svg.as_bytes())?))?);
                page += &svg;
            }
            page += "<table><tr><th><th>paper<th>ours\n";
            section
                .rows
                .iter()
                .for_each(|row| page += &format!("<tr><td>{}<td>{}\n", escape(&row.what), row.cells().join("<td>")));
            page += "</table>\n";
        }
        files.push(folder.stage("report.html", |out| Ok(out.write_all(page.as_bytes())?))?);
        files.push(folder.stage(Self::FILE, |out| Ok(serde_json::to_writer_pretty(out, self)?))?);
        files.into_iter().try_for_each(Staged::commit)
    }
}

const HEAD: &str = "<!doctype html>
<html lang=\"en\"><meta charset=\"utf-8\"><title>The paper's evaluation, repeated</title>
<style>body{font:15px system-ui,sans-serif;max-width:1200px;margin:2em auto;padding:0 1em}
td,th{padding:.15em .8em}td+td,th{text-align:right}tr:nth-child(even){background:#f3f3f3}</style>
<h1>The paper's evaluation, repeated</h1>
<p>Every figure is from a simulator. A dash marks a quantity for which the paper prints no number.</p>
";

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.notes.join("\n"))?;
        for section in &self.sections {
            write!(f, "\n\n{:<78}{:>10}{:>10}", section.title, "paper", "ours")?;
            for row in &section.rows {
                let [paper, ours] = row.cells();
                write!(f, "\n  {:<76}{paper:>10}{ours:>10}", row.what)?;
            }
        }
        Ok(())
    }
}
