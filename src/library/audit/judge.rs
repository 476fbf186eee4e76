//! Compares a claim with what is proved, in exact arithmetic.

use num_traits::{One, Signed, Zero};

use crate::basics::number::{Rational, parse_rational};
use crate::library::report::{Answer, Enclosure, StateAnswer, Verdict};

/// A fraction or an infinity, in their order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Number {
    MinusInfinity,
    Finite(Rational),
    Infinity,
}

pub enum Claimed {
    Truth(bool),
    Number(Number),
    /// The least and the greatest value over several states.
    Range(Number, Number),
    /// An interval that holds the value.
    Between(Number, Number),
    /// The value in each of several states, in an order that is the other tool's own.
    Numbers(Vec<Number>),
    /// The verdicts that occur among several states, each once.
    Truths(Vec<bool>),
    NotANumber,
    Error,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    /// With the digits that are proved correct, for a number that is not proved to be the very
    /// value.
    Confirmed(Option<u32>),
    Refuted,
    Undecided,
}

/// When a claimed number is right.
pub struct Standard<'a> {
    /// If it is within this share of the value. It is below 1.
    pub tolerance: &'a Rational,
    /// Or else, if it is within this distance of the value.
    pub radius: Rational,
    /// The digits that the answer was asked for.
    pub digits: u32,
}

/// The true value lies between these.
struct Bounds {
    low: Number,
    high: Number,
}

impl Number {
    /// A `~` marks a number as rounded, which the tolerance allows for anyway. Storm's exact mode
    /// adds `(approx. ...)` to a fraction.
    fn parse(text: &str) -> Option<Number> {
        let text = text.split_once("(approx.").map_or(text, |(exact, _)| exact);
        Some(match text.trim().trim_start_matches('~').to_ascii_lowercase().as_str() {
            "infinity" | "+infinity" | "inf" | "+inf" => Number::Infinity,
            "-infinity" | "-inf" => Number::MinusInfinity,
            text => Number::Finite(parse_rational(text).ok()?),
        })
    }

    fn map(&self, change: impl FnOnce(&Rational) -> Rational) -> Number {
        match self {
            Number::Finite(value) => Number::Finite(change(value)),
            infinite => infinite.clone(),
        }
    }
}

impl Claimed {
    /// Reads the spellings of PRISM and Storm.
    pub fn parse(text: &str) -> Option<Claimed> {
        let text = text.to_ascii_lowercase();
        let inside = |open, close| text.strip_prefix(open)?.strip_suffix(close);
        if let Some(list) = inside('{', '}') {
            let truths: Option<_> = list.split(',').map(|item| item.trim().parse().ok()).collect();
            let numbers = || list.split(',').map(Number::parse).collect::<Option<_>>();
            return truths.map(Claimed::Truths).or_else(|| numbers().map(Claimed::Numbers));
        }
        if let Some(ends) = inside('[', ']') {
            let (least, greatest) = ends.split_once(',')?;
            return Some(Claimed::Range(Number::parse(least)?, Number::parse(greatest)?));
        }
        Some(match text.as_str() {
            "true" => Claimed::Truth(true),
            "false" => Claimed::Truth(false),
            "nan" | "-nan" => Claimed::NotANumber,
            text if text.starts_with("error") => Claimed::Error,
            text => Claimed::Number(Number::parse(text)?),
        })
    }

    /// Storm prints the outcome of `exists` and `forall` as 1 or 0.
    fn as_truth(&self) -> Option<bool> {
        match self {
            Claimed::Truth(truth) => Some(*truth),
            Claimed::Number(Number::Finite(value)) if value.is_zero() => Some(false),
            Claimed::Number(Number::Finite(value)) if value.is_one() => Some(true),
            _ => None,
        }
    }
}

impl Outcome {
    fn of(is_right: bool) -> Outcome {
        if is_right { Outcome::Confirmed(None) } else { Outcome::Refuted }
    }

    /// The outcome of a claim that has two parts.
    fn and(self, other: Outcome) -> Outcome {
        match (self, other) {
            (Outcome::Refuted, _) | (_, Outcome::Refuted) => Outcome::Refuted,
            (Outcome::Confirmed(these), Outcome::Confirmed(those)) => {
                Outcome::Confirmed(these.into_iter().chain(those).min())
            }
            _ => Outcome::Undecided,
        }
    }
}

impl Bounds {
    fn of(enclosure: &Option<Enclosure>) -> Option<Bounds> {
        let Enclosure { lower, upper } = enclosure.as_ref()?;
        Some(Bounds { low: Number::parse(lower)?, high: Number::parse(upper)? })
    }

    /// Whether the value lies in `allowed`, as far as these bounds show.
    fn lie_in(&self, allowed: &Bounds) -> Outcome {
        if self.high < allowed.low || self.low > allowed.high {
            Outcome::Refuted
        } else if self.low < allowed.low || self.high > allowed.high {
            Outcome::Undecided
        } else {
            Outcome::Confirmed(None)
        }
    }

    /// The greatest `d` for which `|claim - v| <= 10^-d |v|` for all `v` within the bounds. `None`
    /// if the claim is the very value.
    fn correct_digits(&self, claim: &Number) -> Option<u32> {
        let (Number::Finite(claim), Number::Finite(low), Number::Finite(high)) =
            (claim, &self.low, &self.high)
        else {
            return None;
        };
        let error = (claim - low).abs().max((claim - high).abs());
        if error.is_zero() {
            return None;
        }
        let size = low.abs().min(high.abs());
        let allowances = std::iter::successors(Some(size * tenth()), |last| Some(last * tenth()));
        Some(allowances.take_while(|allowance| error <= *allowance).count() as u32)
    }
}

impl Standard<'_> {
    pub fn judge(&self, claimed: &Claimed, answer: &Answer) -> Outcome {
        match (claimed, answer.verdict) {
            (Claimed::Numbers(numbers), _) => self.judge_each(numbers, &answer.listing),
            (Claimed::Truths(truths), _) => judge_truths(truths, &answer.listing),
            // In floating point, dividing by 0 gives an infinity. That is a convention, not a
            // fault.
            (
                Claimed::Number(Number::Infinity | Number::MinusInfinity),
                Some(Verdict::Undefined),
            ) => Outcome::Undecided,
            (_, Some(Verdict::Undefined)) => {
                Outcome::of(matches!(claimed, Claimed::NotANumber | Claimed::Error))
            }
            (_, Some(Verdict::True)) => Outcome::of(claimed.as_truth() == Some(true)),
            (_, Some(Verdict::False)) => Outcome::of(claimed.as_truth() == Some(false)),
            // The enclosure is that of a threshold's operand, which is not what was claimed.
            (_, Some(Verdict::Unknown)) if !answer.thresholds.is_empty() => Outcome::Undecided,
            (_, None | Some(Verdict::Unknown)) => match Bounds::of(&answer.enclosure) {
                Some(bounds) => self.judge_value(claimed, &bounds, answer.verdict.is_none()),
                None => Outcome::Undecided,
            },
        }
    }

    fn judge_value(&self, claimed: &Claimed, bounds: &Bounds, has_digits: bool) -> Outcome {
        match claimed {
            Claimed::Number(number) => self.compare(number, bounds),
            Claimed::Between(low, high) => {
                bounds.lie_in(&Bounds { low: self.allowed(low).low, high: self.allowed(high).high })
            }
            _ if !has_digits => Outcome::Undecided,
            Claimed::Range(least, greatest) => self.judge_range(least, greatest, bounds),
            _ => Outcome::Refuted,
        }
    }

    /// The values for which `claim` is right. With a tolerance `t` below 1, `|claim - v| <= t |v|`
    /// holds for `v` between `claim / (1 + t)` and `claim / (1 - t)`.
    fn allowed(&self, claim: &Number) -> Bounds {
        let shrunk = claim.map(|claim| claim / (Rational::one() + self.tolerance));
        let stretched = claim.map(|claim| claim / (Rational::one() - self.tolerance));
        let below = claim.map(|claim| claim - &self.radius);
        let above = claim.map(|claim| claim + &self.radius);
        Bounds {
            low: below.min(shrunk.clone()).min(stretched.clone()),
            high: above.max(shrunk).max(stretched),
        }
    }

    fn compare(&self, claim: &Number, bounds: &Bounds) -> Outcome {
        match bounds.lie_in(&self.allowed(claim)) {
            Outcome::Confirmed(_) => Outcome::Confirmed(bounds.correct_digits(claim)),
            other => other,
        }
    }

    /// Each end of a range is enclosed to `digits` digits, and rounding it outward to three more
    /// costs less than as much again. So the true end lies within twice that of the printed one.
    fn judge_range(&self, least: &Number, greatest: &Number, bounds: &Bounds) -> Outcome {
        let share = Rational::from_integer(2.into()) * tenth().pow(self.digits as i32);
        let Bounds { low, high } = bounds;
        let of_least = Bounds { low: low.clone(), high: low.map(|end| end + end.abs() * &share) };
        let of_greatest =
            Bounds { low: high.map(|end| end - end.abs() * &share), high: high.clone() };
        self.compare(least, &of_least).and(self.compare(greatest, &of_greatest))
    }

    /// The k-th least value lies between the k-th least lower and upper bounds. And since `allowed`
    /// grows with the claim, if any pairing of claims and values is right, the sorted one is.
    fn judge_each(&self, claims: &[Number], listing: &[StateAnswer]) -> Outcome {
        let bounds: Option<Vec<_>> =
            listing.iter().map(|entry| Bounds::of(&entry.enclosure)).collect();
        let Some(bounds) = bounds.filter(|bounds| bounds.len() == claims.len()) else {
            return Outcome::Undecided;
        };
        let lows = sorted(bounds.iter().map(|bounds| &bounds.low));
        let highs = sorted(bounds.iter().map(|bounds| &bounds.high));
        let mut outcome = Outcome::Confirmed(None);
        for ((claim, low), high) in sorted(claims.iter()).iter().zip(lows).zip(highs) {
            outcome = outcome.and(self.compare(claim, &Bounds { low, high }));
        }
        outcome
    }
}

fn sorted<'a>(numbers: impl Iterator<Item = &'a Number>) -> Vec<Number> {
    let mut numbers: Vec<Number> = numbers.cloned().collect();
    numbers.sort();
    numbers
}

fn judge_truths(claims: &[bool], listing: &[StateAnswer]) -> Outcome {
    let count = |verdict| listing.iter().filter(|entry| entry.verdict == Some(verdict)).count();
    let trues = count(Verdict::True);
    let falses = count(Verdict::False);
    if listing.is_empty() || trues + falses < listing.len() {
        return Outcome::Undecided;
    }
    Outcome::of(claims.contains(&true) == (trues > 0) && claims.contains(&false) == (falses > 0))
}

pub fn tenth() -> Rational {
    Rational::new(1.into(), 10.into())
}
