//! The values at which a plan restarts: the fixed point of `x = Tx + c`, where one pass over the phases applies `T`
//! and adds `c`. The matrix `T` is never formed. See proofs/automata.md.

use super::gmres;
use super::pass::{Exits, Pass, Watch};
use super::surrogate::Surrogate;
use crate::basics::budget::Stop;
use crate::engine::linear::{System, Transient};
use crate::engine::scalar::{Approx, Upper, magnitude};
use crate::engine::transient::Stepping;

struct Cycle<'p, 'a, S: Stepping> {
    pass: &'p mut Pass<'a, S>,
    nodes: &'p [u32],
    bits: u32,
    preconditioner: Option<(&'p Surrogate<S>, Transient<'p, S>)>,
}

/// The steps of GMRES before it starts afresh. With no more restarts than this, it is exact and needs no help.
const DEPTH: usize = 30;

/// Encloses the values of `nodes`, aiming at an error of `absolute`.
///
/// `T` is nonnegative and its powers vanish. So if `z - Tz >= 1/2` and `|Tx + c - x| <= e` everywhere,
/// then `x + 2ez` and `x - 2ez` are mapped inward, and the fixed point lies between them.
pub fn solve<S: Stepping>(
    pass: &mut Pass<S>,
    nodes: &[u32],
    absolute: &Upper,
) -> Result<Approx<S>, Stop> {
    let bits = pass.context.bits;
    let surrogate = (nodes.len() > DEPTH).then(|| Surrogate::new(pass, nodes)).transpose()?;
    let system = surrogate
        .as_ref()
        .map(|surrogate| System::new(&surrogate.graph, &surrogate.rates, pass.context));
    let mut cycle = Cycle {
        pass,
        nodes,
        bits,
        preconditioner: surrogate.as_ref().zip(system.as_ref().map(Transient::new)),
    };
    let ones = vec![S::from_f64(1.0, bits); nodes.len()];
    let (rounds, defect) = cycle.fixed_point(Some(&ones), &Upper::power_of_two(-2))?;
    if defect > Upper::power_of_two(-1) {
        return Err(Stop::unable("there are too many clock resets for this arithmetic"));
    }
    let reach = Upper::of(&magnitude(&rounds, bits)?) * 2;
    let witness = &mut cycle.pass.witness;
    (witness.rounds_solution, witness.rounds) = (std::mem::take(&mut witness.solution), rounds);
    let (values, defect) = cycle.fixed_point(None, &absolute.over(reach.float()))?;
    Ok(Approx { values, relative: Upper::zero(), absolute: defect * &reach })
}

impl<S: Stepping> Cycle<'_, '_, S> {
    /// `Tx`, and with `accept`, plus `c`.
    fn apply(&mut self, x: &[S], accept: bool, absolute: &Upper) -> Result<Approx<S>, Stop> {
        let watch = Watch { nodes: self.nodes, wanted: &[], durations: &[] };
        Ok(self
            .pass
            .backwards(&Exits { ports: &Approx::exact(x.to_vec()), accept }, &watch, absolute)?
            .remove(0))
    }

    /// For a nonnegative `x`: `Tx + constant - x` as computed, a bound on its true size, and the share of rounding in that.
    fn defect(
        &mut self,
        x: &[S],
        constant: Option<&[S]>,
        aim: &Upper,
    ) -> Result<(Vec<S>, Upper, Upper), Stop> {
        let image = self.apply(x, constant.is_none(), &(aim.clone() * &Upper::power_of_two(-4)))?;
        let sums: Vec<S> = constant.map_or_else(
            || image.values.clone(),
            |constant| image.values.iter().zip(constant).map(|(a, b)| a.plus(b)).collect(),
        );
        let residual: Vec<S> = sums.iter().zip(x).map(|(sum, x)| sum.minus(x)).collect();
        let size = Upper::of(&magnitude(sums.iter().chain(x), self.bits)?);
        let noise = (image.relative + &(S::unit(self.bits) * 2)) * &size * 2
            + &image.absolute
            + &(S::tiny() * 2);
        Ok((residual.clone(), Upper::of(&magnitude(&residual, self.bits)?) + &noise, noise))
    }

    /// A nonnegative `x` near the fixed point of `Tx + constant`, with `c` if there is none, and a bound on its defect.
    fn fixed_point(
        &mut self,
        constant: Option<&[S]>,
        aim: &Upper,
    ) -> Result<(Vec<S>, Upper), Stop> {
        let (bits, zero) = (self.bits, S::zero(self.bits));
        let mut x = vec![zero.clone(); self.nodes.len()];
        let (mut residual, mut defect, mut noise) = self.defect(&x, constant, aim)?;
        let mut depth = DEPTH;
        while defect > *aim && defect > noise.clone() * 2 {
            let mut operator = |v: &[S]| {
                self.pass.context.budget.report("solving for the clock resets", None)?;
                let direction = match &mut self.preconditioner {
                    Some((surrogate, solver)) => surrogate.invert(solver, self.nodes, v)?,
                    None => v.to_vec(),
                };
                let image = self.apply(&direction, false, &S::unit(bits))?.values;
                Ok((
                    direction.iter().zip(image).map(|(v, image)| v.minus(&image)).collect(),
                    direction,
                ))
            };
            let step = gmres::solve(
                &mut operator,
                &residual,
                &(aim.clone().max(&noise) * &Upper::power_of_two(-1)),
                depth,
                bits,
            )?;
            let candidate: Vec<S> = x
                .iter()
                .zip(&step)
                .map(|(x, step)| x.plus(step))
                .map(|x| if x > zero { x } else { zero.clone() })
                .collect();
            let (new_residual, new_defect, new_noise) = self.defect(&candidate, constant, aim)?;
            let has_stalled = new_defect.clone() * 2 > defect;
            if new_defect < defect {
                (x, residual, defect, noise) = (candidate, new_residual, new_defect, new_noise);
            }
            if has_stalled && depth > 2 * self.nodes.len().min(1000) {
                break;
            }
            if has_stalled {
                depth *= 2;
                self.preconditioner.take_if(|_| depth > 4 * DEPTH);
            }
        }
        Ok((x, defect))
    }
}
