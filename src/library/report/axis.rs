//! The axes of a plot.

/// Maps values to pixels. On a logarithmic axis, `low`, `high` and `step` are exponents.
pub struct Axis {
    low: f64,
    high: f64,
    /// The distance between ticks.
    step: f64,
    is_logarithmic: bool,
    /// The pixels of `low` and of `high`.
    pixels: [f64; 2],
}

pub struct Tick {
    pub pixel: f64,
    pub text: String,
}

/// Positive values that span more than this factor get a logarithmic axis.
const WIDE: f64 = 2e3;
/// Values beyond this count as infinite, so that differences do not overflow.
const HUGE: f64 = 1e300;
const TINY: f64 = 1e-300;
/// The values span at most so many steps.
const STEPS: f64 = 8.0;
/// A value that passes a tick by this share of a step gets no further tick.
const OVERHANG: f64 = 1e-6;

impl Axis {
    /// An axis with round ends that holds the finite `values`.
    pub fn over(values: impl Iterator<Item = f64>, pixels: [f64; 2]) -> Axis {
        let mut least = f64::MAX;
        let mut greatest = f64::MIN;
        for value in values.filter(|value| value.abs() < HUGE) {
            least = least.min(value);
            greatest = greatest.max(value);
        }
        let is_logarithmic = least > 0.0 && greatest > least * WIDE;
        let [low, high] =
            if is_logarithmic { [least.log10(), greatest.log10()] } else { apart(least, greatest) };
        let finest = if is_logarithmic { 1.0 } else { 0.0 };
        let step = round_up(((high - low) / STEPS).max(finest));
        Axis {
            low: (low / step + OVERHANG).floor() * step,
            high: (high / step - OVERHANG).ceil() * step,
            step,
            is_logarithmic,
            pixels,
        }
    }

    fn at(&self, position: f64) -> f64 {
        let [first, last] = self.pixels;
        let share = ((position - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        first + share * (last - first)
    }

    /// An infinite value lies on the border.
    pub fn pixel(&self, value: f64) -> f64 {
        self.at(if self.is_logarithmic { value.max(0.0).log10() } else { value })
    }

    pub fn ticks(&self) -> impl Iterator<Item = Tick> {
        let first = (self.low / self.step).round() as i64;
        let last = (self.high / self.step).round() as i64;
        (first..=last).map(|index| self.tick(index as f64 * self.step))
    }

    fn tick(&self, position: f64) -> Tick {
        // Twelve digits turn 0.30000000000000004 into 0.3.
        let short: f64 = format!("{position:.11e}").parse().unwrap_or(position);
        let text = if self.is_logarithmic {
            format!("1e{short}")
        } else if short == 0.0 {
            "0".into()
        } else if (1e-4..1e6).contains(&self.step) {
            format!("{short}")
        } else {
            format!("{short:e}")
        };
        Tick { pixel: self.at(position), text }
    }
}

/// Ends that differ visibly, also where there is no value or all are about the same.
fn apart(least: f64, greatest: f64) -> [f64; 2] {
    if least > greatest {
        return [0.0, 1.0];
    }
    if greatest - least > 1e-9 * greatest.abs() + TINY {
        return [least, greatest];
    }
    let above = if greatest == 0.0 { 1.0 } else { greatest.abs() / 10.0 + TINY };
    [least - least.abs().max(TINY) / 10.0, greatest + above]
}

/// The next number that is 1, 2 or 5 times a power of ten.
fn round_up(size: f64) -> f64 {
    let unit = 10f64.powf(size.log10().floor());
    [unit, 2.0 * unit, 5.0 * unit].into_iter().find(|round| *round >= size).unwrap_or(10.0 * unit)
}
