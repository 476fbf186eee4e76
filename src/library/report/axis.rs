//! The axes of a plot.

/// Maps values to pixels. On a logarithmic axis, `low`, `high` and `step` are exponents.
pub struct Axis {
    low: f64,
    high: f64,
    step: f64,
    is_logarithmic: bool,
    pixels: (f64, f64),
}

/// Positive values that span more than this factor get a logarithmic axis.
const WIDE: f64 = 2e3;

impl Axis {
    /// An axis with round ends that holds the finite `values`.
    pub fn over(values: impl Iterator<Item = f64>, pixels: (f64, f64)) -> Axis {
        let finite = values.filter(|value| value.abs() < 1e300);
        let (low, high) = finite
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let is_logarithmic = low > 0.0 && high > low * WIDE;
        let (low, high) = match () {
            _ if is_logarithmic => (low.log10(), high.log10()),
            _ if low > high => (0.0, 1.0),
            _ if high - low > 1e-9 * high.abs() + 1e-300 => (low, high),
            _ => (
                low - low.abs().max(1e-300) / 10.0,
                high + if high == 0.0 { 1.0 } else { high.abs() / 10.0 + 1e-300 },
            ),
        };
        let least = ((high - low) / 8.0).max(if is_logarithmic { 1.0 } else { 0.0 });
        let unit = 10f64.powf(least.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|size| size * unit)
            .find(|step| *step >= least)
            .unwrap_or(10.0 * unit);
        let (low, high) = ((low / step + 1e-6).floor() * step, (high / step - 1e-6).ceil() * step);
        Axis { low, high, step, is_logarithmic, pixels }
    }

    fn at(&self, position: f64) -> f64 {
        let share = ((position - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        self.pixels.0 + share * (self.pixels.1 - self.pixels.0)
    }

    /// An infinite value lies on the border.
    pub fn pixel(&self, value: f64) -> f64 {
        self.at(if self.is_logarithmic { value.max(0.0).log10() } else { value })
    }

    /// The pixel and the text of each tick.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let (first, last) =
            ((self.low / self.step).round() as i64, (self.high / self.step).round() as i64);
        (first..=last).map(|index| index as f64 * self.step).map(|position| {
            let short: f64 = format!("{position:.11e}").parse().unwrap_or(position);
            let text = match () {
                _ if self.is_logarithmic => format!("1e{short}"),
                _ if short == 0.0 || (self.step >= 1e-4 && self.step < 1e6) => {
                    format!("{}", short + 0.0)
                }
                _ => format!("{short:e}"),
            };
            (self.at(position), text)
        })
    }
}
