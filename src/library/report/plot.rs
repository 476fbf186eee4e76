//! A sweep as an SVG picture: each enclosure is a bar, a band joins the bars, and a threshold is a
//! dashed line.

use num_traits::ToPrimitive;

use super::Answer;
use super::axis::{Axis, Tick};
use super::text::title;
use crate::basics::error::{Error, Result};
use crate::basics::number::{Real, parse_rational};
use crate::basics::text::assignments;
use crate::library::sweep::Point;

const WIDTH: f64 = 720.0;
const LEFT: f64 = 90.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 340.0;
const LEGEND: f64 = 405.0;
const LINE_HEIGHT: f64 = 20.0;
/// Told apart by most who are colour-blind.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

/// One answer.
struct Sample {
    x: f64,
    /// The lower and the upper bound. `None` leaves a gap.
    bounds: Option<[f64; 2]>,
    thresholds: Vec<f64>,
}

/// The answers to one property, for one choice of the constants that are not on the axis.
struct Series {
    title: String,
    samples: Vec<Sample>,
}

/// Constants go by their place in a [`Point`].
pub struct Plot {
    /// The constant along the horizontal axis.
    across: usize,
    across_name: String,
    /// The other constants that are swept.
    others: Vec<usize>,
    series: Vec<Series>,
}

/// A row of the legend.
struct Key<'a> {
    title: &'a str,
    /// The attributes of its line.
    look: String,
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| parse_rational(text).ok()?.to_f64())
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    const LONGEST: usize = 90;
    let is_plain = |c: &char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut shown: String = content.chars().filter(is_plain).take(LONGEST).collect();
    if content.chars().count() > LONGEST {
        shown.push('…');
    }
    let shown = shown.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{shown}</text>\n")
}

fn path(points: impl IntoIterator<Item = (f64, f64)>, attributes: &str) -> String {
    let points: Vec<_> = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!("<polyline points=\"{}\" {attributes}/>\n", points.join(" "))
}

const DASHED: &str = "fill=\"none\" stroke=\"#444\" stroke-dasharray=\"6 4\"";

impl Plot {
    /// The numeric constant with the most values goes along the horizontal axis.
    pub fn new(points: &[Point]) -> Result<Plot> {
        let count = |index: usize| {
            points.iter().map(|point| &point[index].1).collect::<hashbrown::HashSet<_>>().len()
        };
        let is_numeric =
            |index: &usize| points.iter().all(|point| number(&point[*index].1).is_some());
        let constants = 0..points.first().map_or(0, Vec::len);
        let mut others: Vec<usize> = constants.filter(|index| count(*index) > 1).collect();
        let numeric = others.iter().copied().filter(is_numeric);
        let Some(across) = numeric.max_by_key(|index| count(*index)) else {
            return Err(Error::new("`--plot` needs a constant that is swept over numbers")
                .hint("as in `--const T=0:10:100`"));
        };
        others.retain(|index| *index != across);
        Ok(Plot { across, across_name: points[0][across].0.clone(), others, series: Vec::new() })
    }

    pub fn add(&mut self, answer: &Answer) {
        let Some(x) = number(&answer.constants[self.across].1) else { return };
        let enclosure = answer.enclosure.as_ref();
        let bounds = enclosure.and_then(|ends| Some([number(&ends.lower)?, number(&ends.upper)?]));
        let approximate = |threshold: &Real| threshold.enclose(64).ok()?.0.to_f64();
        let thresholds = answer.thresholds.iter().filter_map(approximate).collect();
        let sample = Sample { x, bounds, thresholds };
        let title = self.title(answer);
        match self.series.iter_mut().find(|series| series.title == title) {
            Some(series) => series.samples.push(sample),
            None => self.series.push(Series { title, samples: vec![sample] }),
        }
    }

    /// As in `N=3: "outage": P=? [ F<=T "down" ]`.
    fn title(&self, answer: &Answer) -> String {
        let property = title(answer.name.as_deref(), &answer.property);
        let others: Point =
            self.others.iter().map(|index| answer.constants[*index].clone()).collect();
        if others.is_empty() { property } else { format!("{}: {property}", assignments(&others)) }
    }

    pub fn svg(mut self) -> Result<String> {
        self.series.retain(|series| series.samples.iter().any(|sample| sample.bounds.is_some()));
        if self.series.is_empty() {
            return Err(Error::new("there is nothing to plot: no property has a value"));
        }
        for series in &mut self.series {
            series.samples.sort_by(|a, b| a.x.total_cmp(&b.x));
        }
        let samples = || self.series.iter().flat_map(|series| &series.samples);
        let thresholds = || samples().flat_map(|sample| sample.thresholds.iter().copied());
        let bounds = samples().filter_map(|sample| sample.bounds).flatten();
        let x = Axis::over(samples().map(|sample| sample.x), [LEFT, RIGHT]);
        let y = Axis::over(bounds.chain(thresholds()), [BOTTOM, TOP]);

        let mut body = self.frame(&x, &y);
        let mut keys = Vec::new();
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            body += &series.enclosures(colour, &x, &y);
            body += &series.thresholds(&x, &y);
            let look = format!("stroke=\"{colour}\" stroke-width=\"4\"");
            keys.push(Key { title: &series.title, look });
        }
        if thresholds().next().is_some() {
            keys.push(Key { title: "threshold", look: DASHED.into() });
        }
        body += &legend(&keys);
        Ok(document(LEGEND + LINE_HEIGHT * keys.len() as f64, &body))
    }

    /// The grid, the axes and their captions.
    fn frame(&self, x: &Axis, y: &Axis) -> String {
        const GRID: &str = "stroke=\"#e4e4e4\"";
        let mut frame = String::new();
        for Tick { pixel, text: caption } in x.ticks() {
            frame += &path([(pixel, TOP), (pixel, BOTTOM)], GRID);
            frame += &text(pixel, BOTTOM + 18.0, "", &caption);
        }
        for Tick { pixel, text: caption } in y.ticks() {
            frame += &path([(LEFT, pixel), (RIGHT, pixel)], GRID);
            frame += &text(LEFT - 8.0, pixel + 4.0, "text-anchor=\"end\"", &caption);
        }
        let corners = [(LEFT, TOP), (LEFT, BOTTOM), (RIGHT, BOTTOM)];
        frame += &path(corners, "fill=\"none\" stroke=\"#444\"");
        frame += &text((LEFT + RIGHT) / 2.0, BOTTOM + 40.0, "", &self.across_name);
        let upright = "transform=\"rotate(-90)\"";
        frame + &text(-(TOP + BOTTOM) / 2.0, 18.0, upright, "proved enclosure of the value")
    }
}

impl Series {
    /// A bar for each enclosure, and a band through each unbroken run of them.
    fn enclosures(&self, colour: &str, x: &Axis, y: &Axis) -> String {
        let band_look = format!(
            "fill=\"{colour}\" fill-opacity=\"0.25\" stroke=\"{colour}\" stroke-linejoin=\"round\""
        );
        let bar_look = format!("stroke=\"{colour}\" stroke-width=\"4\" stroke-linecap=\"round\"");
        let bar =
            |sample: &Sample| Some(sample.bounds?.map(|end| (x.pixel(sample.x), y.pixel(end))));
        let runs = self.samples.split(|sample| sample.bounds.is_none());
        let mut drawing = String::new();
        for run in runs.filter(|run| !run.is_empty()) {
            let bars: Vec<_> = run.iter().filter_map(bar).collect();
            let lower_edge = bars.iter().map(|[lower, _]| *lower);
            let upper_edge = bars.iter().map(|[_, upper]| *upper);
            drawing += &path(lower_edge.chain(upper_edge.rev()), &band_look);
            drawing.extend(bars.into_iter().map(|bar| path(bar, &bar_look)));
        }
        drawing
    }

    /// A line for each threshold, which may depend on the constant.
    fn thresholds(&self, x: &Axis, y: &Axis) -> String {
        let count = self.samples.iter().map(|sample| sample.thresholds.len()).max().unwrap_or(0);
        let mut drawing = String::new();
        for index in 0..count {
            let point = |sample: &Sample| {
                Some((x.pixel(sample.x), y.pixel(*sample.thresholds.get(index)?)))
            };
            drawing += &path(self.samples.iter().filter_map(point), DASHED);
        }
        drawing
    }
}

fn legend(keys: &[Key]) -> String {
    let mut legend = String::new();
    for (row, Key { title, look }) in keys.iter().enumerate() {
        let level = LEGEND + LINE_HEIGHT * row as f64;
        legend += &path([(LEFT, level - 4.0), (LEFT + 26.0, level - 4.0)], look);
        legend += &text(LEFT + 34.0, level, "text-anchor=\"start\"", title);
    }
    legend
}

fn document(height: f64, body: &str) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
         viewBox=\"0 0 {WIDTH} {height}\" \
         font-family=\"sans-serif\" font-size=\"13\" text-anchor=\"middle\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}
