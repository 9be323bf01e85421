//! Charts as standalone SVG, fit for a paper. This module depends on nothing else in the crate.

mod axis;
mod pen;
mod series;
mod text;

pub use self::{
    axis::Axis,
    series::Series,
    text::{escape, number},
};
use self::{
    axis::Scale,
    pen::{Pen, Slot},
    text::{INK, brief, label, shorten, width_of},
};

const PLOT_HEIGHT: f64 = 220.0;
const TOP: f64 = 38.0;
/// Room for half of the last tick's label.
const RIGHT: f64 = 32.0;
const LINE_HEIGHT: f64 = 18.0;

#[derive(Debug, Clone)]
pub struct Chart {
    title: String,
    axes: [Axis; 2],
    series: Vec<Series>,
    marks: Vec<(f64, String)>,
    width: f64,
}

impl Chart {
    /// The axes grow to hold everything. What an axis cannot show, such as 0 on a log axis, is left out.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), axes: [x, y], series: Vec::new(), marks: Vec::new(), width: 480.0 }
    }

    pub fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        self.series.extend(series);
        self
    }

    /// Labelled vertical lines. A label with no room beside the one before is left out.
    pub fn marks(mut self, marks: impl IntoIterator<Item = (f64, String)>) -> Self {
        self.marks.extend(marks);
        self.marks.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.marks.dedup();
        self
    }

    /// Twice the width, for a figure across two columns.
    pub(crate) fn wide(self) -> Self {
        Self { width: 2.0 * self.width, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.series.iter().all(|series| series.points.is_empty())
    }

    /// It has no ids, styles or scripts, so it can also stand inside an HTML page.
    pub fn svg(&self) -> String {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let bottom = TOP + PLOT_HEIGHT;
        let floor = self.series.iter().any(Series::is_bars).then_some(0.0);
        let heights = points().map(|point| point.1).chain(floor);
        let y = self.axes[1].scale(heights, [bottom, TOP]);
        let left = 36.0 + y.ticks.iter().map(|(_, text)| width_of(text, 12.0)).fold(24.0, f64::max);
        let places = points().map(|point| point.0).chain(self.marks.iter().map(|mark| mark.0));
        let x = self.axes[0].scale(places, [left, self.width - RIGHT]);

        let (frame, below) = self.frame(&x, &y);
        let (legend, height) = self.legend(left, below + 22.0);
        let (width, title) = (self.width, escape(&self.title));
        let size = (14.0 * (width - 24.0) / (1.12 * width_of(&self.title, 14.0))).min(14.0);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"Helvetica, Arial, sans-serif\" font-size=\"12\" \
             fill=\"{INK}\" role=\"img\" aria-label=\"{title}\">\n\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n\
             <text x=\"12\" y=\"20\" font-size=\"{size:.1}\" font-weight=\"bold\">{title}</text>\n\
             {frame}{}{}{legend}</svg>\n",
            self.draw_marks(&x, bottom),
            self.draw_series(&x, &y),
        )
    }

    /// The grid and the axes, and the height at which they end.
    fn frame(&self, x: &Scale, y: &Scale) -> (String, f64) {
        let ([left, right], [bottom, top]) = (x.pixels, y.pixels);
        let (mut texts, mut grid, mut ticks, mut lines) = (String::new(), String::new(), String::new(), 1);
        for (at, text) in &y.ticks {
            grid += &format!("M{left:.1} {at:.1}H{right:.1}");
            ticks += &format!("M{left:.1} {at:.1}h-4");
            texts += &label([left - 7.0, at + 4.0], "text-anchor=\"end\"", text);
        }
        let widest =
            x.ticks.iter().flat_map(|(_, text)| text.lines()).map(|line| width_of(line, 1.0)).fold(1.0, f64::max);
        let room = x.ticks.windows(2).map(|two| two[1].0 - two[0].0 - 4.0).fold(f64::MAX, f64::min);
        let style = format!("text-anchor=\"middle\" font-size=\"{:.1}\"", (room / widest).clamp(8.0, 12.0));
        for (at, text) in &x.ticks {
            ticks += &format!("M{at:.1} {bottom:.1}v4");
            for (line, words) in text.lines().enumerate() {
                texts += &label([*at, bottom + 18.0 + 14.0 * line as f64], &style, words);
                lines = lines.max(line + 1);
            }
        }
        let below = bottom + 22.0 + 14.0 * lines as f64;
        texts += &label([(left + right) / 2.0, below], "text-anchor=\"middle\"", &self.axes[0].label);
        let upright = "text-anchor=\"middle\" transform=\"rotate(-90)\"";
        texts += &label([-(top + bottom) / 2.0, 21.0], upright, &self.axes[1].label);
        let frame = format!(
            "<path d=\"{grid}\" stroke=\"#e6e6e6\" fill=\"none\"/>\n\
             <path d=\"M{left:.1} {top:.1}V{bottom:.1}H{right:.1}{ticks}\" stroke=\"#555\" fill=\"none\"/>\n{texts}"
        );
        (frame, below)
    }

    fn draw_marks(&self, x: &Scale, bottom: f64) -> String {
        let (mut svg, mut free) = (String::new(), f64::MIN);
        for (at, text) in self.marks.iter().filter_map(|(value, text)| Some((x.place(*value)?, text))) {
            svg += &format!("<path d=\"M{at:.1} {TOP}V{bottom}\" stroke=\"#777\" stroke-dasharray=\"3 3\"/>\n");
            let baseline = if at - x.pixels[0] < 14.0 { at + 12.0 } else { at - 4.0 };
            if baseline >= free {
                let style = "transform=\"rotate(-90)\" font-size=\"11\" fill=\"#555\"";
                svg += &label([6.0 - bottom, baseline], style, &shorten(text, 32));
                free = baseline + 11.0;
            }
        }
        svg
    }

    fn pens(&self) -> impl Iterator<Item = (&Series, Pen)> {
        self.series.iter().enumerate().map(|(place, series)| (series, Pen(series.style.unwrap_or(place))))
    }

    fn draw_series(&self, x: &Scale, y: &Scale) -> String {
        let bars = |series: &[Series]| series.iter().filter(|series| series.is_bars()).count();
        let heights = self.series.iter().filter(|series| series.is_bars()).flat_map(|series| &series.points);
        let widest = heights.map(|(_, height)| width_of(&brief(*height), 10.0)).fold(0.0, f64::max);
        let draw = |(place, (series, pen)): (usize, (&Series, Pen))| {
            pen.draw(
                series,
                [x, y],
                Slot { place: bars(&self.series[..place]), of: bars(&self.series), widest_label: widest },
            )
        };
        self.pens().enumerate().map(draw).collect()
    }

    /// It goes below the plot, where it covers nothing. Also returns the chart's height.
    fn legend(&self, left: f64, top: f64) -> (String, f64) {
        let named = || self.pens().filter(|(series, _)| !series.name.is_empty() && !series.points.is_empty());
        let name = |series: &Series| shorten(&series.name, (self.width / 9.0) as usize);
        let width = |series: &Series| 52.0 + width_of(&name(series), 12.0);
        let (room, widths) = (self.width - left, || named().map(|(series, _)| width(series)));
        // What does not fit on one line stands in columns.
        let column = if widths().sum::<f64>() <= room { 0.0 } else { widths().fold(0.0, f64::max) };
        let (mut svg, mut at) = (String::new(), [left, top]);
        for (series, pen) in named() {
            if at[0] > left && at[0] + column > self.width {
                at = [left, at[1] + LINE_HEIGHT];
            }
            svg += &pen.sample(series, [at[0], at[1] - 4.0]);
            svg += &label([at[0] + 36.0, at[1]], "", &name(series));
            at[0] += width(series).max(column);
        }
        let height = if svg.is_empty() { top - 10.0 } else { at[1] + 12.0 };
        (svg, height)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_an_axis_cannot_show_is_left_out() {
        let points = vec![(0.0, 1.0), (f64::NAN, 2.0), (10.0, f64::INFINITY), (10.0, 5.0), (1e300, -1e300)];
        for axis in [Axis::linear("x"), Axis::log("x")] {
            let series = [Series::line("a", points.clone()), Series::cdf("b", vec![]), Series::cdf("c", vec![3.0])];
            let svg = Chart::new("t", axis.clone(), axis).with(series).svg();
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
            assert!(svg.contains(">a</text>") && !svg.contains(">b</text>"));
        }
    }

    #[test]
    fn a_million_points_make_a_small_file() {
        let values = || (0..1_000_000).map(|value| f64::from(value).sqrt());
        let series = [Series::cdf("", values().collect()), Series::scatter("", values().map(|x| (x, x)).collect())];
        assert!(Chart::new("", Axis::linear(""), Axis::linear("")).with(series).svg().len() < 60_000);
    }
}
