//! What is known about a Boolean formula in a state: the set of outcomes that are still possible.

/// Some of true, false and undefined. Not knowing can never pass for false.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Truth(u8);

impl Truth {
    pub const TRUE: Truth = Truth(1);
    pub const FALSE: Truth = Truth(2);
    pub const UNDEFINED: Truth = Truth(4);
    /// True or false.
    pub const OPEN: Truth = Truth(3);
    pub const ANY: Truth = Truth(7);
    /// No outcome; where a union starts.
    pub const NONE: Truth = Truth(0);

    pub fn of(holds: bool) -> Truth {
        if holds { Truth::TRUE } else { Truth::FALSE }
    }

    pub fn is_settled(self) -> bool {
        self.0.is_power_of_two()
    }

    pub fn may_be(self, outcome: Truth) -> bool {
        self.0 & outcome.0 != 0
    }

    pub fn union(self, other: Truth) -> Truth {
        Truth(self.0 | other.0)
    }

    /// `self ? if_true : if_false`. Only a branch that may be taken counts, and an undefined
    /// condition spreads.
    pub fn choose(self, if_true: Truth, if_false: Truth) -> Truth {
        let branch = |condition, outcome: Truth| if self.may_be(condition) { outcome.0 } else { 0 };
        Truth(
            branch(Truth::TRUE, if_true)
                | branch(Truth::FALSE, if_false)
                | branch(Truth::UNDEFINED, Truth::UNDEFINED),
        )
    }

    pub fn negated(self) -> Truth {
        self.choose(Truth::FALSE, Truth::TRUE)
    }

    pub fn same(self, other: Truth) -> Truth {
        self.choose(other, other.negated())
    }

    /// Conjunction in which either side being undefined spreads.
    pub fn both(self, other: Truth) -> Truth {
        self.choose(other, other.choose(Truth::FALSE, Truth::FALSE))
    }
}
