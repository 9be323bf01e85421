//! What a chart plots.

/// A thinned distribution is within this share of the true one.
const RESOLUTION: f64 = 0.002;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Curve,
    Line,
    Scatter,
    Bars,
    Guide,
}

/// One with an empty name stays out of the legend.
#[derive(Debug, Clone)]
pub struct Series {
    pub(super) name: String,
    pub(super) shape: Shape,
    pub(super) points: Vec<(f64, f64)>,
    pub(super) style: Option<usize>,
}

impl Series {
    fn new(name: impl Into<String>, shape: Shape, points: Vec<(f64, f64)>) -> Self {
        Self { name: name.into(), shape, points, style: None }
    }

    /// The share of the values that are at most x. The curve is thinned, and keeps the least and the greatest.
    pub fn cdf(name: impl Into<String>, values: Vec<f64>) -> Self {
        let (mut points, mut drawn) = (Vec::new(), 0.0);
        for (value, [_, share]) in shares(values) {
            if points.is_empty() || share - drawn >= RESOLUTION.min(0.1 * (1.0 - share)) {
                points.extend([(value, drawn), (value, share)]);
                drawn = share;
            }
        }
        Self::new(name, Shape::Curve, points)
    }

    /// The share of the values that are at least x, which shows the few largest on a log axis.
    pub fn tail(name: impl Into<String>, values: Vec<f64>) -> Self {
        let mut points = Vec::<(f64, f64)>::new();
        for (value, [below, up_to]) in shares(values) {
            let (last, share) = (points.last().copied(), 1.0 - below);
            if last.is_none_or(|last| share <= 0.98 * last.1) || up_to == 1.0 {
                points.extend([(last.map_or(value, |last| last.0), share), (value, share)]);
            }
        }
        Self::new(name, Shape::Curve, points)
    }

    /// Joins the points in order, with a marker on each unless they are too many to tell apart.
    pub fn line(name: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self::new(name, Shape::Line, points)
    }

    /// Points that would cover each other are drawn once.
    pub fn scatter(name: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self::new(name, Shape::Scatter, points)
    }

    /// A height for each of the x axis's categories, with NaN for none. Several series stand side by side.
    pub(crate) fn bars(name: impl Into<String>, heights: impl IntoIterator<Item = f64>) -> Self {
        let points = (0..).map(f64::from).zip(heights).filter(|(_, height)| height.is_finite());
        Self::new(name, Shape::Bars, points.collect())
    }

    /// A thin grey line to compare the data with.
    pub(crate) fn guide(name: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self::new(name, Shape::Guide, points)
    }

    /// Chooses the colour, dashes and marker, so that a thing looks the same in every chart. The default is the
    /// series' position in its chart.
    pub fn style(self, style: usize) -> Self {
        Self { style: Some(style), ..self }
    }

    pub(super) fn is_bars(&self) -> bool {
        self.shape == Shape::Bars
    }
}

/// Each distinct value in rising order, with the shares that lie below it and up to it.
fn shares(mut values: Vec<f64>) -> impl Iterator<Item = (f64, [f64; 2])> {
    values.retain(|value| value.is_finite());
    values.sort_unstable_by(f64::total_cmp);
    let mut end = 0;
    std::iter::from_fn(move || {
        let (start, value) = (end, *values.get(end)?);
        end += values[start..].iter().take_while(|other| **other == value).count();
        Some((value, [start, end].map(|count| count as f64 / values.len() as f64)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distributions_are_steps() {
        let values = vec![2.0, 1.0, 1.0, 4.0];
        assert_eq!(
            Series::cdf("", values.clone()).points,
            [(1.0, 0.0), (1.0, 0.5), (2.0, 0.5), (2.0, 0.75), (4.0, 0.75), (4.0, 1.0)]
        );
        assert_eq!(
            Series::tail("", values).points,
            [(1.0, 1.0), (1.0, 1.0), (1.0, 0.5), (2.0, 0.5), (2.0, 0.25), (4.0, 0.25)]
        );
    }

    #[test]
    fn a_thinned_curve_stays_close_and_keeps_its_ends() {
        let points = Series::cdf("", (1..=100_000).map(f64::from).collect()).points;
        assert!(points.len() < 1300);
        assert!(points.iter().all(|(value, share)| (value / 1e5 - share).abs() < RESOLUTION + 2e-5));
        assert_eq!((points[0].0, points.last()), (1.0, Some(&(1e5, 1.0))));
    }
}
