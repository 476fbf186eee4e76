//! A sweep as an SVG picture: each enclosure is a bar, a band joins the bars, and a threshold is a dashed line.

use num_traits::ToPrimitive;

use super::Answer;
use super::axis::Axis;
use crate::basics::error::{Error, Result};
use crate::basics::number::parse_rational;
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

struct Sample {
    x: f64,
    /// `None` leaves a gap.
    bounds: Option<(f64, f64)>,
    thresholds: Vec<f64>,
}

pub struct Plot {
    /// The constant along the horizontal axis, by its place in a point, and its name.
    across: (usize, String),
    /// The other constants that are swept.
    others: Vec<usize>,
    series: Vec<(String, Vec<Sample>)>,
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| parse_rational(text).ok()?.to_f64())
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    const LONGEST: usize = 90;
    let is_plain = |c: &char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut shown: String = content.chars().filter(is_plain).take(LONGEST).collect();
    shown.extend(content.chars().nth(LONGEST).map(|_| '…'));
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
        let mut others: Vec<usize> =
            (0..points.first().map_or(0, Vec::len)).filter(|index| count(*index) > 1).collect();
        let is_numeric =
            |index: &usize| points.iter().all(|point| number(&point[*index].1).is_some());
        let across = others
            .iter()
            .copied()
            .filter(is_numeric)
            .max_by_key(|index| count(*index))
            .ok_or_else(|| {
                Error::new("`--plot` needs a constant that is swept over numbers")
                    .hint("as in `--const T=0:10:100`")
            })?;
        others.retain(|index| *index != across);
        Ok(Plot { across: (across, points[0][across].0.clone()), others, series: Vec::new() })
    }

    pub fn add(&mut self, answer: &Answer) {
        let Some(x) = number(&answer.constants[self.across.0].1) else { return };
        let others: Point =
            self.others.iter().map(|index| answer.constants[*index].clone()).collect();
        let name = answer.name.as_ref().map(|name| format!("\"{name}\""));
        let parts = [
            Some(assignments(&others)).filter(|text| !text.is_empty()),
            name,
            Some(answer.property.clone()),
        ];
        let title = parts.into_iter().flatten().collect::<Vec<_>>().join(": ");
        let bounds =
            answer.enclosure.as_ref().and_then(|ends| number(&ends.lower).zip(number(&ends.upper)));
        let thresholds = answer
            .thresholds
            .iter()
            .filter_map(|bound| bound.enclose(64).ok()?.0.to_f64())
            .collect();
        let place = self.series.iter().position(|(own, _)| *own == title).unwrap_or_else(|| {
            self.series.push((title, Vec::new()));
            self.series.len() - 1
        });
        self.series[place].1.push(Sample { x, bounds, thresholds });
    }

    pub fn svg(mut self) -> Result<String> {
        self.series.retain(|(_, samples)| samples.iter().any(|sample| sample.bounds.is_some()));
        if self.series.is_empty() {
            return Err(Error::new("there is nothing to plot: no property has a value"));
        }
        self.series.iter_mut().for_each(|(_, samples)| samples.sort_by(|a, b| a.x.total_cmp(&b.x)));
        let samples = || self.series.iter().flat_map(|(_, samples)| samples);
        let thresholds = || samples().flat_map(|sample| sample.thresholds.iter().copied());
        let bounds =
            samples().filter_map(|sample| sample.bounds).flat_map(|(low, high)| [low, high]);
        let x = Axis::over(samples().map(|sample| sample.x), (LEFT, RIGHT));
        let y = Axis::over(bounds.chain(thresholds()), (BOTTOM, TOP));

        let (mut body, mut legend) = (self.frame(&x, &y), Vec::new());
        for ((title, samples), colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            body += &draw(samples, colour, &x, &y);
            legend.push((title.as_str(), format!("stroke=\"{colour}\" stroke-width=\"4\"")));
        }
        legend.extend(thresholds().next().map(|_| ("threshold", DASHED.into())));
        for (row, (title, look)) in legend.iter().enumerate() {
            let level = LEGEND + LINE_HEIGHT * row as f64;
            body += &path([(LEFT, level - 4.0), (LEFT + 26.0, level - 4.0)], look);
            body += &text(LEFT + 34.0, level, "text-anchor=\"start\"", title);
        }
        let height = LEGEND + LINE_HEIGHT * legend.len() as f64;
        Ok(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {WIDTH} {height}\" \
             font-family=\"sans-serif\" font-size=\"13\" text-anchor=\"middle\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
        ))
    }

    fn frame(&self, x: &Axis, y: &Axis) -> String {
        let (mut frame, grid) = (String::new(), "stroke=\"#e4e4e4\"");
        for (pixel, tick) in x.ticks() {
            frame += &(path([(pixel, TOP), (pixel, BOTTOM)], grid)
                + &text(pixel, BOTTOM + 18.0, "", &tick));
        }
        for (pixel, tick) in y.ticks() {
            frame += &path([(LEFT, pixel), (RIGHT, pixel)], grid);
            frame += &text(LEFT - 8.0, pixel + 4.0, "text-anchor=\"end\"", &tick);
        }
        frame +=
            &path([(LEFT, TOP), (LEFT, BOTTOM), (RIGHT, BOTTOM)], "fill=\"none\" stroke=\"#444\"");
        frame += &text((LEFT + RIGHT) / 2.0, BOTTOM + 40.0, "", &self.across.1);
        frame
            + &text(
                -(TOP + BOTTOM) / 2.0,
                18.0,
                "transform=\"rotate(-90)\"",
                "proved enclosure of the value",
            )
    }
}

fn draw(samples: &[Sample], colour: &str, x: &Axis, y: &Axis) -> String {
    let bar = |sample: &Sample| {
        sample.bounds.map(|(low, high)| [low, high].map(|end| (x.pixel(sample.x), y.pixel(end))))
    };
    let mut drawing = String::new();
    for run in samples.split(|sample| sample.bounds.is_none()).filter(|run| !run.is_empty()) {
        let bars: Vec<_> = run.iter().filter_map(bar).collect();
        let outline = bars.iter().map(|bar| bar[0]).chain(bars.iter().rev().map(|bar| bar[1]));
        drawing += &path(
            outline,
            &format!(
                "fill=\"{colour}\" fill-opacity=\"0.25\" stroke=\"{colour}\" stroke-linejoin=\"round\""
            ),
        );
        let look = format!("stroke=\"{colour}\" stroke-width=\"4\" stroke-linecap=\"round\"");
        drawing.extend(bars.into_iter().map(|bar| path(bar, &look)));
    }
    for index in 0..samples.iter().map(|sample| sample.thresholds.len()).max().unwrap_or(0) {
        let line = samples.iter().filter_map(|sample| {
            Some((x.pixel(sample.x), y.pixel(*sample.thresholds.get(index)?)))
        });
        drawing += &path(line, DASHED);
    }
    drawing
}
