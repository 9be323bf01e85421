//! How a series is drawn. Colours come with dashes and markers, so that a chart also reads in grey.

use std::collections::HashSet;

use super::{
    axis::Scale,
    series::{Series, Shape},
    text::{brief, label},
};

/// From Okabe and Ito's palette for colour-blind readers.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES: [&str; 6] = ["none", "7 3", "2 2.5", "9 3 2 3", "13 4", "4 4"];
/// Outlines from the centre: a disc, a square, a triangle, a diamond and a triangle on its tip.
const MARKERS: [&str; 5] = [
    "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "m-2.7-2.7h5.4v5.4h-5.4z",
    "m0-4l3.7 6.5h-7.4z",
    "m0-4l4 4-4 4-4-4z",
    "m0 4l3.7-6.5h-7.4z",
];
const MOST_MARKERS: usize = 40;

#[derive(Clone, Copy)]
pub(super) struct Pen(pub usize);

/// A series' place among the chart's bars. They show their values only if all of them have room.
pub(super) struct Slot {
    pub place: usize,
    pub of: usize,
    pub widest_label: f64,
}

type Pixel = [f64; 2];

impl Pen {
    pub(super) fn draw(self, series: &Series, [x, y]: [&Scale; 2], slot: Slot) -> String {
        if series.is_bars() {
            return self.bars(series, [x, y], slot);
        }
        let pixels = series.points.iter().filter_map(|point| Some([x.place(point.0)?, y.place(point.1)?]));
        let mut taken = HashSet::new();
        let is_new = |pixel: &Pixel| series.shape != Shape::Scatter || taken.insert(pixel.map(|at| (at / 2.0) as i32));
        let pixels: Vec<Pixel> = pixels.filter(is_new).collect();
        self.trace(series, &pixels, &pixels)
    }

    /// For the legend, 30 pixels wide.
    pub(super) fn sample(self, series: &Series, [x, y]: Pixel) -> String {
        if series.is_bars() {
            return self.bar([x + 14.0, y - 5.0], [16.0, 10.0]);
        }
        self.trace(series, &[[x, y], [x + 30.0, y]], &[[x + 15.0, y]])
    }

    fn colour(self) -> &'static str {
        COLOURS[self.0 % COLOURS.len()]
    }

    fn trace(self, series: &Series, line: &[Pixel], markers: &[Pixel]) -> String {
        let stroke = |colour: &str, width: f64, dashes: &str| {
            let mut points: Vec<String> = line.iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
            points.dedup();
            format!(
                "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
                 stroke-dasharray=\"{dashes}\" stroke-linejoin=\"round\"/>\n",
                points.join(" ")
            )
        };
        let mark = |paint: String| {
            let marker = MARKERS[self.0 % MARKERS.len()];
            let outlines: String = markers.iter().map(|[x, y]| format!("M{x:.1} {y:.1}{marker}")).collect();
            format!("<path d=\"{outlines}\" {paint}/>\n")
        };
        let (colour, dashes) = (self.colour(), DASHES[self.0 % DASHES.len()]);
        match series.shape {
            Shape::Guide => stroke("#555", 1.0, "none"),
            Shape::Scatter => mark(format!("fill=\"none\" stroke=\"{colour}\" stroke-opacity=\"0.75\"")),
            Shape::Line if series.points.len() <= MOST_MARKERS => {
                stroke(colour, 2.0, dashes) + &mark(format!("fill=\"{colour}\" stroke=\"{colour}\""))
            }
            _ => stroke(colour, 2.0, dashes),
        }
    }

    fn bars(self, series: &Series, [x, y]: [&Scale; 2], slot: Slot) -> String {
        let (mut svg, share) = (String::new(), 0.8 / slot.of as f64);
        let floor = y.place(0.0).unwrap_or(y.pixels[0]);
        for &(category, height) in &series.points {
            let start = category - 0.4 + share * slot.place as f64;
            let (Some(left), Some(right), Some(top)) = (x.place(start), x.place(start + share), y.place(height)) else {
                continue;
            };
            let (middle, width) = ((left + right) / 2.0, (0.92 * (right - left)).min(56.0));
            svg += &self.bar([middle - width / 2.0, top.min(floor)], [width, (floor - top).abs()]);
            if slot.widest_label <= right - left + 2.0 {
                svg +=
                    &label([middle, top.min(floor) - 3.0], "text-anchor=\"middle\" font-size=\"10\"", &brief(height));
            }
        }
        svg
    }

    /// Every other one is pale, which tells neighbours apart without colour.
    fn bar(self, [x, y]: Pixel, [width, height]: [f64; 2]) -> String {
        format!(
            "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" fill=\"{0}\" stroke=\"{0}\" \
             fill-opacity=\"{1}\"/>\n",
            self.colour(),
            [1.0, 0.45][self.0 % 2]
        )
    }
}
