//! The rungs of the ladder: an arithmetic, and the digits to aim at in it.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Arithmetic {
    Double,
    DoubleDouble,
    /// MPFR, with this many bits.
    Multiple(u32),
}

/// One attempt at an enclosure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rung {
    pub arithmetic: Arithmetic,
    /// The relative width that is aimed at is `2^-goal`. An attempt may fall short of it, and is
    /// still right.
    pub goal: u32,
}

impl Rung {
    /// The cheapest attempt that may reach `goal`.
    pub fn for_goal(goal: u32) -> Rung {
        let arithmetic = match goal {
            ..=38 => Arithmetic::Double,
            39..=86 => Arithmetic::DoubleDouble,
            _ => Arithmetic::Multiple((goal + 48).next_multiple_of(64)),
        };
        Rung { arithmetic, goal }
    }

    /// The attempt after this one.
    pub fn next(self) -> Rung {
        Rung::for_goal(match self.arithmetic {
            Arithmetic::Double => 64,
            Arithmetic::DoubleDouble => 128,
            Arithmetic::Multiple(_) => 2 * self.goal,
        })
    }
}

impl std::fmt::Display for Arithmetic {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Arithmetic::Double => write!(f, "doubles"),
            Arithmetic::DoubleDouble => write!(f, "double-doubles"),
            Arithmetic::Multiple(bits) => write!(f, "{bits} bits"),
        }
    }
}
