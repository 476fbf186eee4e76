//! Compares a claim with what is proved, in exact arithmetic.

use num_traits::{One, Signed, Zero};

use crate::basics::number::{Rational, parse_rational};
use crate::library::report::{Answer, Enclosure, Verdict};

pub enum Claimed {
    Truth(bool),
    Number(Rational),
    /// The least and the greatest value over several states.
    Range(Rational, Rational),
    Infinite {
        positive: bool,
    },
    NotANumber,
    Error,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    /// With the digits that are proved correct, for a number that is not proved to be the very value.
    Confirmed(Option<u32>),
    Refuted,
    Undecided,
}

impl Claimed {
    /// Reads PRISM's spellings. A `~` marks a number as rounded, which the tolerance allows for anyway.
    pub fn parse(text: &str) -> Option<Claimed> {
        let number = |text: &str| parse_rational(text.trim().trim_start_matches('~')).ok();
        Some(match text.to_ascii_lowercase().as_str() {
            "true" => Claimed::Truth(true),
            "false" => Claimed::Truth(false),
            "infinity" | "+infinity" | "inf" | "+inf" => Claimed::Infinite { positive: true },
            "-infinity" | "-inf" => Claimed::Infinite { positive: false },
            "nan" => Claimed::NotANumber,
            text if text.starts_with("error") => Claimed::Error,
            text => match text
                .strip_prefix('[')
                .and_then(|rest| rest.strip_suffix(']')?.split_once(','))
            {
                Some((least, greatest)) => Claimed::Range(number(least)?, number(greatest)?),
                None => Claimed::Number(number(text)?),
            },
        })
    }

    /// `answer` was asked for with `digits` digits.
    pub fn judge(&self, answer: &Answer, digits: u32, tolerance: &Rational) -> Outcome {
        let settled = |is_right| if is_right { Outcome::Confirmed(None) } else { Outcome::Refuted };
        match (self, answer.verdict, &answer.enclosure) {
            (_, Some(Verdict::Undefined), _) => {
                settled(matches!(self, Claimed::NotANumber | Claimed::Error))
            }
            (_, Some(verdict @ (Verdict::True | Verdict::False)), _) => settled(
                matches!(self, Claimed::Truth(truth) if *truth == (verdict == Verdict::True)),
            ),
            // An enclosure that is short of its digits may be that of a threshold's operand, which is not the value.
            (_, Some(Verdict::Unknown), _) if !answer.thresholds.is_empty() => Outcome::Undecided,
            (Claimed::Number(claim), _, Some(Enclosure { lower, upper })) => {
                match (parse_rational(lower), parse_rational(upper)) {
                    (Ok(low), Ok(high)) => compare(claim, &low, &high, tolerance),
                    _ if lower == "inf" || upper == "-inf" => Outcome::Refuted,
                    _ => Outcome::Undecided,
                }
            }
            (Claimed::Infinite { positive }, _, Some(Enclosure { lower, upper })) => {
                let infinity = if *positive { "inf" } else { "-inf" };
                if (lower == infinity) == (upper == infinity) {
                    settled(lower == infinity)
                } else {
                    Outcome::Undecided
                }
            }
            (Claimed::Range(least, greatest), None, Some(Enclosure { lower, upper })) => {
                let (Ok(low), Ok(high)) = (parse_rational(lower), parse_rational(upper)) else {
                    return Outcome::Undecided;
                };
                // Each end of a range has its digits, so the true end lies this near the printed one.
                let slack = |end: &Rational| {
                    end.abs() * Rational::from_integer(2.into()) * tenth().pow(digits as i32)
                };
                let ends = (
                    compare(least, &low, &(&low + slack(&low)), tolerance),
                    compare(greatest, &(&high - slack(&high)), &high, tolerance),
                );
                match ends {
                    (Outcome::Refuted, _) | (_, Outcome::Refuted) => Outcome::Refuted,
                    (Outcome::Confirmed(a), Outcome::Confirmed(b)) => {
                        Outcome::Confirmed(a.into_iter().chain(b).min())
                    }
                    _ => Outcome::Undecided,
                }
            }
            (Claimed::Truth(_) | Claimed::NotANumber | Claimed::Error, None, Some(_)) => {
                Outcome::Refuted
            }
            _ => Outcome::Undecided,
        }
    }
}

pub fn tenth() -> Rational {
    Rational::new(1.into(), 10.into())
}

/// The claim is right if `|claim - value| <= tolerance * |value|`. For a tolerance below 1, the values that make it so
/// lie between `claim / (1 + tolerance)` and `claim / (1 - tolerance)`; the true one lies in `[low, high]`.
fn compare(claim: &Rational, low: &Rational, high: &Rational, tolerance: &Rational) -> Outcome {
    let mut allowed =
        [claim / (Rational::one() + tolerance), claim / (Rational::one() - tolerance)];
    allowed.sort();
    if *high < allowed[0] || *low > allowed[1] {
        return Outcome::Refuted;
    }
    if *low < allowed[0] || *high > allowed[1] {
        return Outcome::Undecided;
    }
    let (error, size) = ((claim - low).abs().max((claim - high).abs()), low.abs().min(high.abs()));
    let bounds = std::iter::successors(Some(size * tenth()), |bound| Some(bound * tenth()));
    Outcome::Confirmed(
        (!error.is_zero()).then(|| bounds.take_while(|bound| error <= *bound).count() as u32),
    )
}
