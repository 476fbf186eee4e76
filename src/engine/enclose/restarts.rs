//! The values at which a plan restarts: the fixed point of `x = Tx + c`, where one pass over the
//! phases applies `T` and adds `c`. The matrix `T` is never formed. See proofs/automata.md.

use super::gmres::{self, Step};
use super::pass::{Exits, Pass, Watch};
use super::surrogate::Surrogate;
use crate::basics::budget::Stop;
use crate::engine::linear::{Guesser, System, Transient};
use crate::engine::scalar::{Approx, Upper, magnitude};
use crate::engine::transient::Stepping;

/// The steps of GMRES before it starts afresh. With no more restarts than this, it is exact and
/// needs no preconditioner.
const DEPTH: usize = 30;
/// A residual takes a sum and a difference beyond the pass, each rounded once.
const ROUNDINGS: u64 = 2;
/// Relative errors are below 1/4, so this factor covers their higher orders.
const HIGHER_ORDERS: u64 = 2;

/// The map from the values of the ports to those that one more round gives them.
struct Round<'p, 'a, S: Stepping> {
    pass: &'p mut Pass<'a, S>,
    nodes: &'p [u32],
    bits: u32,
    preconditioner: Option<Preconditioner<'p, S>>,
}

struct Preconditioner<'p, S> {
    surrogate: &'p Surrogate<S>,
    solver: Transient<'p, S>,
}

/// What is added to `Tx` in each round.
#[derive(Clone, Copy, PartialEq)]
enum Constant {
    /// `c`, so that the fixed point has the values of the ports.
    Acceptance,
    /// 1, so that the fixed point has the expected numbers of rounds.
    One,
}

/// A nonnegative `x`, and how far one round moves it.
struct Checked<S> {
    x: Vec<S>,
    /// `Tx + constant - x`, as computed.
    residual: Vec<S>,
    /// A bound on the true residual.
    bound: Upper,
    /// The share of rounding and truncation in that bound.
    noise: Upper,
}

/// Encloses the values of `nodes`, aiming at an error of `absolute`.
///
/// `T` is nonnegative and its powers vanish. So if `z - Tz >= 1/2` and `|Tx + c - x| <= e`
/// everywhere, then `x + 2ez` and `x - 2ez` are mapped inward, and the fixed point lies between
/// them.
pub fn solve<S: Stepping>(
    pass: &mut Pass<S>,
    nodes: &[u32],
    absolute: &Upper,
) -> Result<Approx<S>, Stop> {
    let bits = pass.context.bits;
    let surrogate = if nodes.len() > DEPTH { Some(Surrogate::new(pass, nodes)?) } else { None };
    let system = surrogate.as_ref().map(|own| System::new(&own.graph, &own.rates, pass.context));
    let mut guesser = Guesser::default();
    let preconditioner = surrogate.as_ref().zip(system.as_ref()).map(|(surrogate, system)| {
        Preconditioner { surrogate, solver: Transient::new(system, &mut guesser) }
    });
    let mut round = Round { pass, nodes, bits, preconditioner };

    let rounds = round.fixed_point(Constant::One, &Upper::power_of_two(-2))?;
    if rounds.bound > Upper::power_of_two(-1) {
        return Err(Stop::unable("there are too many clock resets for this arithmetic"));
    }
    let reach = Upper::of(&magnitude(&rounds.x, bits)?) * 2;
    let witness = &mut round.pass.witness;
    witness.rounds_solution = std::mem::take(&mut witness.solution);
    witness.rounds = rounds.x;

    let values = round.fixed_point(Constant::Acceptance, &absolute.over(reach.float()))?;
    Ok(Approx { values: values.x, relative: Upper::zero(), absolute: values.bound * &reach })
}

impl<S: Stepping> Round<'_, '_, S> {
    /// `Tx`, and with `accept`, plus `c`.
    fn apply(&mut self, x: &[S], accept: bool, absolute: &Upper) -> Result<Approx<S>, Stop> {
        let watch = Watch { nodes: self.nodes, wanted: &[], durations: &[] };
        let exits = Exits { ports: &Approx::exact(x.to_vec()), accept };
        Ok(self.pass.backwards(&exits, &watch, absolute)?.remove(0))
    }

    fn check(&mut self, x: Vec<S>, constant: Constant, aim: &Upper) -> Result<Checked<S>, Stop> {
        let negligible = aim.clone() * &Upper::power_of_two(-4);
        let mut image = self.apply(&x, constant == Constant::Acceptance, &negligible)?;
        if constant == Constant::One {
            let one = S::from_f64(1.0, self.bits);
            for value in &mut image.values {
                *value = value.plus(&one);
            }
        }
        let residual: Vec<S> = image.values.iter().zip(&x).map(|(new, x)| new.minus(x)).collect();
        let size = Upper::of(&magnitude(image.values.iter().chain(&x), self.bits)?);
        let relative = image.relative + &(S::unit(self.bits) * ROUNDINGS);
        let noise = relative * &size * HIGHER_ORDERS + &image.absolute + &(S::tiny() * ROUNDINGS);
        let bound = Upper::of(&magnitude(&residual, self.bits)?) + &noise;
        Ok(Checked { x, residual, bound, noise })
    }

    /// A guess at the fixed point, whose residual aims at `aim`.
    fn fixed_point(&mut self, constant: Constant, aim: &Upper) -> Result<Checked<S>, Stop> {
        const DEEPEST: usize = 2000;
        let mut best = self.check(vec![S::zero(self.bits); self.nodes.len()], constant, aim)?;
        let mut depth = DEPTH;
        while best.bound > *aim && best.bound > best.noise.clone() * 2 {
            let corrected = self.corrected(&best, aim, depth)?;
            let next = self.check(corrected, constant, aim)?;
            let has_stalled = next.bound.clone() * 2 > best.bound;
            if next.bound < best.bound {
                best = next;
            }
            if has_stalled {
                if depth > DEEPEST.min(2 * self.nodes.len()) {
                    break;
                }
                depth *= 2;
                // If deeper cycles do not help, the preconditioner may be what misleads them.
                if depth > 4 * DEPTH {
                    self.preconditioner = None;
                }
            }
        }
        Ok(best)
    }

    /// The guess after one cycle of GMRES on its residual, with negative entries raised to 0.
    fn corrected(&mut self, guess: &Checked<S>, aim: &Upper, depth: usize) -> Result<Vec<S>, Stop> {
        let bits = self.bits;
        let aim = aim.clone().max(&guess.noise) * &Upper::power_of_two(-1);
        let step = gmres::solve(&mut |v| self.step_towards(v), &guess.residual, &aim, depth, bits)?;
        let zero = S::zero(bits);
        let sums = guess.x.iter().zip(&step).map(|(x, step)| x.plus(step));
        Ok(sums.map(|x| if x > zero { x } else { zero.clone() }).collect())
    }

    /// A direction whose image under `I - T` should be near `target`.
    fn step_towards(&mut self, target: &[S]) -> Result<Step<S>, Stop> {
        self.pass.context.budget.report("solving for the clock resets", None)?;
        let direction = match &mut self.preconditioner {
            Some(own) => own.surrogate.invert(&mut own.solver, self.nodes, target)?,
            None => target.to_vec(),
        };
        let later = self.apply(&direction, false, &S::unit(self.bits))?.values;
        let image = direction.iter().zip(later).map(|(now, later)| now.minus(&later)).collect();
        Ok(Step { direction, image })
    }
}
