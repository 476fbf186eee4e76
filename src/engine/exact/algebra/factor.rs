//! Splits a monic polynomial with whole coefficients as far as a closed form needs.
//!
//! Correctness rests only on the parts being square-free and coprime. Linear and quadratic parts
//! are for the reader.

use rug::Integer;

use super::field::Field;
use super::lift::{self, Unlucky};
use super::modular::{ModPoly, Polynomials};
use super::poly::Poly;
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// Divides `monic` and all of `others` by their greatest common divisor, and gives that divisor.
///
/// The divisor modulo a prime is never shorter than the true one, so a common divisor of its degree
/// is the greatest.
pub fn cancel(monic: &mut Poly, others: &mut [Poly], guard: &Guard) -> Result<Poly, Stop> {
    let image = |field: Field| {
        let mut common = monic.residues(field);
        for other in others.iter() {
            guard.check()?;
            if common.len() > 1 {
                common = Polynomials(field).gcd(&common, &other.residues(field));
            }
        }
        Ok(common)
    };
    let accept = |divisor: Poly| {
        let dividends = others.iter().chain([&*monic]).filter(|_| divisor.degree() > 0);
        let quotients: Option<Vec<Poly>> =
            dividends.map(|poly| poly.divided(&divisor, guard)).collect::<Result<_, _>>()?;
        Ok(quotients.map(|quotients| (divisor, quotients)))
    };
    let (divisor, quotients) = lift::monic(Unlucky::TooLong, guard, image, accept)?;
    for (poly, quotient) in others.iter_mut().chain([monic]).zip(quotients) {
        *poly = quotient;
    }
    Ok(divisor)
}

/// Square-free, pairwise coprime, monic factors with their multiplicities, by rising degree.
pub fn split(monic: &Poly, guard: &Guard) -> Result<Vec<(Poly, usize)>, Stop> {
    let mut roots = monic.clone();
    let mut repeated = [cancel(&mut roots, &mut [monic.derivative()], guard)?];
    let mut factors = Vec::new();
    let mut multiplicity = 1;
    while roots.degree() > 0 {
        let more_often = cancel(&mut roots, &mut repeated, guard)?;
        factors.extend(
            with_small_factors(roots, guard)?.into_iter().map(|factor| (factor, multiplicity)),
        );
        (roots, multiplicity) = (more_often, multiplicity + 1);
    }
    factors.sort_by(|(a, _), (b, _)| (a.degree(), &a.numerators).cmp(&(b.degree(), &b.numerators)));
    Ok(factors)
}

/// The linear and quadratic factors of a square-free polynomial, and what is left.
fn with_small_factors(mut rest: Poly, guard: &Guard) -> Result<Vec<Poly>, Stop> {
    let mut factors = Vec::new();
    if rest.degree() > 1 {
        // Fujiwara's bound on the roots, squared, bounds the coefficients of such a factor.
        let below_top = rest.numerators.iter().rev().zip(0..).skip(1);
        let bits = 2 * below_top
            .map(|(a, depth)| a.significant_bits().div_ceil(depth) + 1)
            .max()
            .unwrap_or(0)
            + 1;
        let (modulus, local) = local_factors(&rest, bits + 40, guard)?;
        let mut split_off = |candidate: &Poly| -> Result<bool, Stop> {
            let candidate = Poly::whole(
                candidate.numerators.iter().map(|a| lift::balanced(a.clone(), &modulus)).collect(),
            );
            if candidate.numerators.iter().any(|a| a.significant_bits() > bits) {
                return Ok(false);
            }
            let Some(quotient) = rest.divided(&candidate, guard)? else { return Ok(false) };
            rest = quotient;
            factors.push(candidate);
            Ok(true)
        };
        let mut unpaired: Vec<Poly> = Vec::new();
        for factor in local {
            if !split_off(&factor)? && factor.degree() == 1 {
                for other in &unpaired {
                    split_off(&factor.mul(other, guard)?)?;
                }
                unpaired.push(factor);
            }
        }
    }
    factors.extend((rest.degree() > 0).then_some(rest));
    Ok(factors)
}

/// A power of a prime with more than `bits` bits, and the irreducible factors of degree 1 and 2
/// modulo it.
fn local_factors(poly: &Poly, bits: u32, guard: &Guard) -> Result<(Integer, Vec<Poly>), Stop> {
    let separable = |ring: &Polynomials| {
        let image = poly.residues(ring.0);
        ring.gcd(&image, &ring.derivative(&image)).len() == 1
    };
    let ring = Field::all()
        .map(Polynomials)
        .find(separable)
        .ok_or_else(|| Stop::unable("no prime separates the roots"))?;
    let prime = u128::from(ring.0.prime);
    let image = poly.residues(ring.0);
    let mut rest = image.clone();
    let mut factors = Vec::new();
    for degree in [1, 2] {
        let frobenius = ring.power(&[0, 1], prime.pow(degree), &rest, guard)?;
        let product = ring.gcd(&rest, &ring.sub(&frobenius, &[0, 1]));
        rest = ring.div(&rest, &product);
        factors.extend(equal_degree_factors(ring, product, degree, guard)?);
    }

    let whole = |residues: &[u64]| {
        Poly::whole(residues.iter().map(|residue| Integer::from(*residue)).collect())
    };
    let powers: Vec<Integer> =
        (1..=bits / 59 + 1).map(|k| rug::ops::Pow::pow(Integer::from(prime), k)).collect();
    let hensel = |factor: &ModPoly| {
        let inverse = ring.inverse(&ring.div(&image, factor), factor);
        let mut lifted = whole(factor);
        for power in &powers[..powers.len() - 1] {
            let error = poly.div_rem(&lifted, guard)?.1.scaled(&(1, power).into()).residues(ring.0);
            lifted = lifted
                .add(&whole(&ring.rem(&ring.mul(&error, &inverse), factor)).scaled(&power.into()));
        }
        Ok(lifted)
    };
    Ok((powers[powers.len() - 1].clone(), factors.iter().map(hensel).collect::<Result<_, Stop>>()?))
}

/// Cantor and Zassenhaus's splitting of a product of distinct irreducible factors of one degree.
fn equal_degree_factors(
    ring: Polynomials,
    product: ModPoly,
    degree: u32,
    guard: &Guard,
) -> Result<Vec<ModPoly>, Stop> {
    let half = u128::from(ring.0.prime).pow(degree) / 2;
    let mut pending = vec![product];
    let mut factors = Vec::new();
    for shift in ring.0.arbitrary() {
        let Some(product) = pending.pop() else { break };
        if product.len() == degree as usize + 1 {
            factors.push(product);
        } else if product.len() > 1 {
            let squares = ring
                .gcd(&product, &ring.sub(&ring.power(&[shift, 1], half, &product, guard)?, &[1]));
            pending.extend([ring.div(&product, &squares), squares]);
        }
    }
    Ok(factors)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn planted_factors_are_found_with_their_multiplicities() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut large = || Integer::from(rng.u128(..) >> rng.u32(..120)) * 4 + 2;
            // By Eisenstein's criterion at 2, all of these are irreducible.
            let mut planted = vec![
                (Poly::whole(vec![0.into(), 1.into()]), 2),
                (Poly::whole(vec![large(), 1.into()]), 1),
                (Poly::whole(vec![-large(), 1.into()]), 3),
                (Poly::whole(vec![-large(), large(), 1.into()]), 1),
                (Poly::whole(vec![large(), 0.into(), 1.into()]), 1),
                (Poly::whole(vec![large(), large(), large(), 1.into()]), 1 + seed as usize % 2),
            ];
            let found = Guard::unbounded(|guard| {
                let mut factors =
                    planted.iter().flat_map(|(factor, times)| std::iter::repeat_n(factor, *times));
                split(
                    &factors.try_fold(Poly::whole(vec![1.into()]), |product, next| {
                        product.mul(next, guard)
                    })?,
                    guard,
                )
            });
            planted.retain(|factor| !found.contains(factor));
            assert_eq!((planted, found.len()), (vec![], 6), "seed {seed}");
        }
    }
}
