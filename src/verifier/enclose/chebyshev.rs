//! The rule for long timed phases: a three-term recurrence in place of uniformization's powers.
//! See "The rule in certificates" in proofs/chebyshev.md.

use malachite::Natural;
use malachite::base::num::arithmetic::traits::SaturatingSub;
use malachite::base::num::logic::traits::SignificantBits;

use super::step::{MOST_STEPS, Scaling, Step, mean_steps, most_earned, step_loss, word_digits};
use super::timed::{Ends, TimedPhase};
use super::word::{ONE_WORD, PRODUCT, TWO_WORDS, Word};
use super::{Enclosure, Exits, all_nodes};
use crate::basics::budget::Budget;
use crate::verifier::format::{Chebyshev, Piece, Stepping};
use crate::verifier::number::{FLOOR, admitted, reserve, units};
use crate::verifier::rule::{Checked, Rule};

/// A momentum counts units of `2^-this`.
pub const MOMENTUM_BITS: u64 = 24;
/// The offset is `2^-this` as a word. Iterates stay below twice that, so that nothing overflows.
pub const OFFSET_PLACES: u64 = 3;

/// **Chebyshev.** Encloses the values of the `wanted` nodes, piece by piece.
///
/// The iterates swing to both sides of the values. So an offset is added to whatever a run is
/// worth at its end, which raises every value and iterate by just that, and is taken off again.
pub fn enclose(
    timed: &TimedPhase,
    stepping: &Stepping,
    Chebyshev { headroom, pieces }: &Chebyshev,
    ends: Ends,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let is_sound = |piece: &Piece| piece.steps > 0 && piece.momentum <= 1 << MOMENTUM_BITS;
    Rule::Chebyshev
        .require(pieces.iter().all(is_sound), || "a piece has no steps, or a momentum above 1")?;
    let steps = pieces.iter().fold(0, |sum, piece| piece.steps.saturating_add(sum));
    let least = mean_steps(&timed.grid.plan.rates, &timed.phase.graph, &timed.duration)?;
    let is_fitting = least <= steps && steps <= MOST_STEPS;
    Rule::Chebyshev.require(is_fitting, || "it has too few or too many steps")?;

    let greatest = ends.greatest() + most_earned(timed, 1)?;
    let offset_bits = greatest.significant_bits() + admitted(*headroom)?;
    let offset = units(1) << offset_bits;
    let shift = word_digits(stepping.digits)? as i64 - (offset_bits + OFFSET_PLACES) as i64;
    let recurrence = Recurrence {
        scaling: Scaling::new(timed, steps, stepping.digits, shift)?,
        exits: Exits {
            ports: ends.exits.ports.iter().map(|port| port + &offset).collect(),
            accept: &ends.exits.accept + &offset,
            reject: &ends.exits.reject + &offset,
        },
        tolerance: units(1) << admitted(stepping.tolerance.unwrap_or(0))?,
        loss: step_loss(timed.phase.graph.degree() as u64) + PRODUCT,
        budget: timed.grid.budget,
    };
    let start = Vec::from_iter(ends.last.iter().map(|value| (value + &offset) << shift));
    let Words { words, error } = match stepping.digits {
        ONE_WORD => recurrence.run::<u64>(&start, pieces, wanted)?,
        TWO_WORDS => recurrence.run::<u128>(&start, pieces, wanted)?,
        _ => recurrence.run::<Natural>(&start, pieces, wanted)?,
    };
    let low = |word: Natural| (word.saturating_sub(&error) >> shift).saturating_sub(&offset);
    let lows = words.into_iter().map(low).collect();
    Ok(Enclosure { lows, width: ((error << 1u8) >> shift) + units(FLOOR + FLOOR) })
}

/// What the pieces of a phase share.
struct Recurrence<'a> {
    scaling: Scaling<'a>,
    /// With the offset.
    exits: Exits,
    /// A piece ends where that costs no more than so many units of a word.
    tolerance: Natural,
    /// Bounds the residual of a step: the loss of a plain one, and the rounding of the momentum.
    loss: u64,
    budget: &'a Budget,
}

/// The words of the wanted nodes, and how far they can be off to either side.
struct Words {
    words: Vec<Natural>,
    error: Natural,
}

impl Recurrence<'_> {
    fn run<W: Word>(&self, start: &[Natural], pieces: &[Piece], wanted: &[u32]) -> Checked<Words> {
        let step = self.scaling.step::<W>(Some(&self.exits))?;
        let all = all_nodes(start.len());
        let mut words: Vec<W> = start.iter().map(W::of).collect();
        // The start is cut to words, and no piece enlarges the error of its start.
        let mut error = units(FLOOR);
        for (index, piece) in pieces.iter().enumerate() {
            let walk = Walk::new(piece, self.scaling.digits, &self.tolerance, self.budget)?;
            let nodes = if index + 1 == pieces.len() { wanted } else { &all };
            words = self.sum(&step, piece, &walk.weights, words, nodes)?;
            let residuals = units(piece.steps) * (units(self.loss) + walk.beyond);
            error += residuals + walk.missing + units(PRODUCT * walk.weights.len() as u64);
        }
        Ok(Words { words: words.into_iter().map(W::into).collect(), error })
    }

    /// The weighted sum of the iterates from `start`, at some nodes. One iterate more is computed,
    /// for the residual of the last one that has a weight.
    fn sum<W: Word>(
        &self,
        step: &Step<W>,
        piece: &Piece,
        weights: &[Natural],
        start: Vec<W>,
        nodes: &[u32],
    ) -> Checked<Vec<W>> {
        let digits = self.scaling.digits;
        let momentum = W::of(&(units(piece.momentum) << (digits - MOMENTUM_BITS)));
        let limit = W::of(&(units(2) << (digits - OFFSET_PLACES)));
        let plus_times = |sum: &W, a: &W, b: &W| W::dot(sum, [(a, b)].into_iter(), digits);
        let mut sums = vec![W::default(); nodes.len()];
        let mut before = start.clone();
        let mut current = start.clone();
        let mut image = start;
        for weight in weights.iter().map(W::of) {
            if weight > W::default() {
                for (sum, node) in sums.iter_mut().zip(nodes) {
                    *sum = plus_times(sum, &weight, &current[*node as usize]);
                }
            }
            self.scaling.advance(step, &current, &mut image)?;
            for (entry, image) in before.iter_mut().zip(&image) {
                let back = plus_times(&W::default(), &momentum, entry);
                let next = plus_times(image, &momentum, image).checked_sub(back);
                let Some(next) = next.filter(|next| *next <= limit) else {
                    return Err(Rule::Chebyshev.broken("an iterate outgrows its headroom"));
                };
                *entry = next;
            }
            std::mem::swap(&mut before, &mut current);
        }
        Ok(sums)
    }
}

/// The distribution of the random walk at the end of a piece, in units of a word.
struct Walk {
    /// Lower bounds on the probabilities of the first levels.
    weights: Vec<Natural>,
    /// At least the probability of all later levels.
    beyond: Natural,
    /// 1 less the weights.
    missing: Natural,
}

impl Walk {
    /// Takes levels until the rest, times the steps, is within `tolerance`, or there are no more.
    fn new(piece: &Piece, digits: u64, tolerance: &Natural, budget: &Budget) -> Checked<Walk> {
        let Masses { masses, total, error } = Masses::new(piece, digits, budget)?;
        let allowed = (tolerance * &total / units(piece.steps)) >> digits;
        let mut weights = Vec::new();
        let mut rest = total.clone();
        for mass in masses {
            if rest <= allowed {
                break;
            }
            let mass = mass.saturating_sub(&error);
            rest -= &mass;
            weights.push((mass << digits) / &total);
        }
        let missing = (units(1) << digits) - weights.iter().sum::<Natural>();
        Ok(Walk { weights, beyond: (rest << digits) / total + units(FLOOR), missing })
    }
}

/// Each mass is within `error` of `total` times the probability of its level.
struct Masses {
    masses: Vec<Natural>,
    total: Natural,
    error: Natural,
}

impl Masses {
    /// They are found from the top down, by the recurrence of the free walk.
    fn new(piece: &Piece, digits: u64, budget: &Budget) -> Checked<Masses> {
        /// A mass weighs the free probabilities by so much in all.
        const FREE_TERMS: u64 = 3;
        /// Above `2 pi`. Each free probability is off by this many times the residuals.
        const HALF_CIRCLES: u64 = 7;
        /// The returning paths are rounded once for each level, in a mass and in the total.
        const RETURNING: u64 = 2 * FLOOR;
        /// The mass of the top level, beside which rounding is small.
        const SEED: u64 = 1 << 60;
        let Piece { steps, momentum } = *piece;
        let one = 1 << MOMENTUM_BITS;
        // A guess: the walk passes the top level with a probability below `2^-depth`.
        let depth = digits + 3 * steps.significant_bits() + 24;
        let drift = u128::from(steps) * u128::from(one - momentum) / u128::from(one + momentum);
        let top = (drift + (2 * u128::from(steps) * u128::from(depth)).isqrt()) as u64 + depth;
        reserve(top as usize, 4 * depth)?;

        let ups = units(steps) * units(one);
        let downs = units(steps) * units(momentum);
        let mut masses = Vec::new();
        let mut total = units(0);
        let mut free = units(SEED);
        let mut free_above = units(0);
        let mut returning = units(0);
        let mut returning_above = units(0);
        for level in (0..=top).rev() {
            budget.check()?;
            total += &free;
            masses.push((&free + &returning).saturating_sub(&returning_above));
            let returning_below = ((&returning + &free) * units(momentum)) >> MOMENTUM_BITS;
            returning_above = std::mem::replace(&mut returning, returning_below);
            let flow = &free * units(level) * units(one + momentum) + &downs * &free_above;
            free_above = std::mem::replace(&mut free, flow / &ups);
        }
        masses.reverse();
        // The paths that return from level 0 stand for the levels below it.
        total += returning_above;
        let residuals = units(steps) * units(SEED + top);
        let error = units(FREE_TERMS * HALF_CIRCLES) * residuals + units(RETURNING * top);
        Ok(Masses { masses, total, error })
    }
}

#[cfg(test)]
mod tests {
    use malachite::Rational;

    use super::*;

    /// Lower bounds on the walk's distribution, short by less than `10^-60` in all.
    fn by_uniformization(Piece { steps, momentum }: &Piece) -> Vec<Rational> {
        const MOVES: u64 = 220;
        let one = 1 << MOMENTUM_BITS;
        let up = Rational::from_unsigneds(one, one + momentum);
        let down = Rational::from(1) - &up;
        let mut law = vec![Rational::from(1)];
        let mut sums = vec![Rational::from(0); MOVES as usize];
        for moves in 1..=MOVES {
            let factor = Rational::from_unsigneds(*steps, moves);
            let mut next = vec![Rational::from(0); law.len() + 1];
            for (level, mass) in law.iter().enumerate() {
                sums[level] += mass;
                next[level + 1] += mass * &factor * &up;
                next[level.saturating_sub(1)] += mass * &factor * &down;
            }
            law = next;
        }
        let total =
            sums.iter().sum::<Rational>() + law.iter().sum::<Rational>() * Rational::from(2);
        sums.into_iter().map(|sum| sum / &total).collect()
    }

    #[test]
    fn the_weights_are_close_below_the_probabilities_of_the_walk() {
        for (steps, quarters) in [(1, 0), (30, 0), (30, 1), (17, 3), (25, 4)] {
            let piece = Piece { steps, momentum: quarters << (MOMENTUM_BITS - 2) };
            let truth = by_uniformization(&piece);
            let in_units = |value: &Rational| value << ONE_WORD;
            let Ok(walk) = Walk::new(&piece, ONE_WORD, &units(1 << 20), &Budget::default()) else {
                panic!("no walk of {steps} steps")
            };
            for (weight, truth) in walk.weights.iter().zip(&truth) {
                assert!(*weight <= in_units(truth) && in_units(truth) < weight + units(2));
            }
            let beyond = in_units(&truth[walk.weights.len()..].iter().sum());
            assert!(beyond <= walk.beyond && walk.beyond <= (1 << 20) / steps + 1);

            let Ok(Masses { masses, total, error }) = Masses::new(&piece, 0, &Budget::default())
            else {
                panic!("no walk of {steps} steps")
            };
            let total = Rational::from(total);
            for (mass, truth) in masses.iter().zip(&truth) {
                let mass_if_true = truth * &total;
                assert!(
                    mass_if_true <= mass + &error && mass.saturating_sub(&error) <= mass_if_true
                );
            }
        }
    }
}
