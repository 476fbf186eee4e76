//! Which rung follows which.
//!
//! Digits and arithmetic grow apart: a stiff chain may need wide numbers for six digits, and the
//! methods for such chains cost more with each digit.

use crate::engine::enclose::{Arithmetic, Rung};

/// The narrowest MPFR that is worth using after double-doubles.
const LEAST_BITS: u32 = 192;
/// The least goal of a rung that follows another.
const SECOND_GOAL: u32 = 64;

/// After a refusal, which more range or precision may mend: the same goal in the next arithmetic.
pub fn wider(rung: Rung) -> Rung {
    let arithmetic = match rung.arithmetic {
        Arithmetic::Double => Arithmetic::DoubleDouble,
        Arithmetic::DoubleDouble => Arithmetic::Multiple(LEAST_BITS),
        Arithmetic::Multiple(bits) => Arithmetic::Multiple(2 * bits),
    };
    Rung { arithmetic, ..rung }
}

/// After an enclosure that was too wide: a higher goal, in an arithmetic that has as many bits to
/// spare as that of `rung`.
pub fn higher(rung: Rung) -> Rung {
    let usual = Rung::for_goal(rung.goal);
    if rung.arithmetic <= usual.arithmetic {
        return rung.next();
    }
    let next = Rung::for_goal(SECOND_GOAL.max(2 * rung.goal));
    let kept = match rung.arithmetic {
        Arithmetic::Multiple(bits) => {
            Arithmetic::Multiple((bits + next.goal - rung.goal).next_multiple_of(64))
        }
        narrow => narrow,
    };
    Rung { arithmetic: next.arithmetic.max(kept), ..next }
}

/// As [`higher`], where each digit is dear and a few more are often enough.
pub fn slightly_higher(rung: Rung) -> Rung {
    const STRIDE: u32 = 14;
    let goal = rung.goal + STRIDE;
    if goal > SECOND_GOAL {
        return higher(rung);
    }
    Rung { arithmetic: rung.arithmetic.max(Arithmetic::DoubleDouble), goal }
}

/// The bits that count against the limit on precision.
pub fn precision(rung: Rung) -> u64 {
    match rung.arithmetic {
        Arithmetic::Multiple(bits) if rung != Rung::for_goal(rung.goal) => bits.into(),
        _ => rung.goal.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_higher_rung_keeps_the_bits_that_a_refusal_called_for() {
        let first = Rung::for_goal(22);
        assert_eq!(higher(first), Rung::for_goal(64));
        assert_eq!(higher(wider(first)), Rung::for_goal(64));
        let wide = wider(wider(wider(first)));
        assert_eq!(wide, Rung { arithmetic: Arithmetic::Multiple(384), goal: 22 });
        assert_eq!(higher(wide), Rung { arithmetic: Arithmetic::Multiple(448), goal: 64 });
    }
}
