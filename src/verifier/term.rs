//! Exact descriptions of values, in terms of the values of plans.

use std::rc::Rc;
use std::sync::Arc;

use crate::basics::number::Real;
use crate::front::plan::Plan;

/// Cheap to clone.
#[derive(Clone)]
pub enum Term {
    Number(Real),
    /// The value of one of the plan's starts.
    Start(Arc<Plan>, usize),
    Apply(Operation, Rc<[Term; 2]>),
    /// A value that has no exact description.
    Opaque,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Add,
    Multiply,
    /// The divisor has been shown not to be 0.
    Divide,
    /// One of the two, which describes the value once they are shown to be equal.
    Either,
}

impl Term {
    pub fn apply(operation: Operation, left: &Term, right: &Term) -> Term {
        Term::Apply(operation, Rc::new([left.clone(), right.clone()]))
    }

    pub fn negated(&self) -> Term {
        Term::apply(Operation::Multiply, &Term::Number((-1).into()), self)
    }

    pub fn minus(&self, other: &Term) -> Term {
        Term::apply(Operation::Add, self, &other.negated())
    }
}
