//! Polynomials in many variables, with rational coefficients.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::marker::PhantomData;

use rug::Rational;

use super::bytes;
use super::ring::Ring;
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// A product of variables. The default is the empty product.
pub trait Monomial: Clone + Ord + Default {
    fn times(&self, other: &Self) -> Self;
}

/// Variables in order, each as often as it occurs.
impl<V: Clone + Ord> Monomial for Vec<V> {
    fn times(&self, other: &Self) -> Self {
        let mut product = [&self[..], other].concat();
        product.sort();
        product
    }
}

/// No coefficient is 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sparse<M>(BTreeMap<M, Rational>);

impl<M: Monomial> Sparse<M> {
    pub fn term(monomial: M, coefficient: Rational) -> Self {
        Self::from_iter([(monomial, coefficient)])
    }

    pub fn constant(value: Rational) -> Self {
        Self::term(M::default(), value)
    }

    pub fn terms(
        &self,
    ) -> impl ExactSizeIterator<Item = (&M, &Rational)> + DoubleEndedIterator + Clone {
        self.0.iter()
    }

    /// Whether there is no term at all.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The `q` for which this polynomial is `q * other`, term by term.
    pub fn ratio(&self, other: &Self) -> Option<Rational> {
        let (monomial, coefficient) = other.0.first_key_value()?;
        let ratio =
            self.0.get(monomial).map_or_else(Rational::new, |own| (own / coefficient).into());
        let matches = |((a, x), (b, y)): ((&M, &Rational), (&M, &Rational))| {
            a == b && *x == ratio.clone() * y
        };
        let proportional =
            self.0.len() == other.0.len() && self.terms().zip(other.terms()).all(matches);
        (self.is_empty() || proportional).then_some(ratio)
    }

    pub fn add_term(&mut self, monomial: M, coefficient: Rational) {
        match self.0.entry(monomial) {
            Entry::Vacant(entry) if !coefficient.is_zero() => _ = entry.insert(coefficient),
            Entry::Vacant(_) => {}
            Entry::Occupied(mut entry) => {
                *entry.get_mut() += coefficient;
                if entry.get().is_zero() {
                    entry.remove();
                }
            }
        }
    }

    /// Adds `factor * other`.
    pub fn add_multiple(&mut self, factor: &Rational, other: &Self) {
        for (monomial, coefficient) in other.terms() {
            self.add_term(monomial.clone(), (factor * coefficient).into())
        }
    }

    pub fn scaled(&self, factor: &Rational) -> Self {
        self.terms()
            .map(|(monomial, coefficient)| (monomial.clone(), (factor * coefficient).into()))
            .collect()
    }

    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.0.values().map(term_bytes).sum()
    }
}

fn term_bytes(coefficient: &Rational) -> usize {
    192 + bytes(coefficient.numer()) + bytes(coefficient.denom())
}

impl<M: Monomial> FromIterator<(M, Rational)> for Sparse<M> {
    fn from_iter<I: IntoIterator<Item = (M, Rational)>>(terms: I) -> Self {
        let mut sum = Sparse::default();
        for (monomial, coefficient) in terms {
            sum.add_term(monomial, coefficient);
        }
        sum
    }
}

/// The ring of [`Sparse`] polynomials.
pub struct SparseRing<'a, M>(&'a Guard, PhantomData<M>);

impl<'a, M> SparseRing<'a, M> {
    pub fn new(guard: &'a Guard) -> Self {
        SparseRing(guard, PhantomData)
    }
}

impl<M: Monomial> Ring for SparseRing<'_, M> {
    type Element = Sparse<M>;

    fn constant(&self, value: &Rational) -> Sparse<M> {
        Sparse::constant(value.clone())
    }

    fn add_product(&self, sum: &mut Sparse<M>, a: &Sparse<M>, b: &Sparse<M>) -> Result<(), Stop> {
        let mut count = 0;
        let mut size = 0;
        for ((left, x), (right, y)) in
            a.terms().flat_map(|left| b.terms().map(move |right| (left, right)))
        {
            let coefficient = Rational::from(x * y);
            (count, size) = (count + 1, size + term_bytes(&coefficient));
            sum.add_term(left.times(right), coefficient);
            self.0.memory(sum.0.len() * (size / count))?;
        }
        Ok(())
    }
}
