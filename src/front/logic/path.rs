//! Path formulas: a Boolean combination of atoms, each of which a deterministic monitor can follow.

use std::sync::Arc;

use super::Formula;
use super::automaton::Automaton;
use super::formula::all_settled;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::Expr;
use crate::front::model::expr::Operator;

#[derive(Clone)]
pub struct Path {
    /// The state formulas that the atoms refer to by index. Each use has its own entry.
    pub arguments: Vec<Formula>,
    pub atoms: Vec<Atom>,
    pub shape: Shape,
    pub span: Span,
}

#[derive(Clone)]
pub enum Atom {
    /// Multiple until, with one stage more than windows. With no window it is a state formula, read
    /// at time 0.
    Until {
        stages: Vec<usize>,
        windows: Vec<Window>,
    },
    Next {
        argument: usize,
        window: Window,
    },
    Automaton(Arc<Automaton>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Atom(usize),
    Not(Box<Shape>),
    All(Vec<Shape>),
    Any(Vec<Shape>),
    Same(Box<Shape>, Box<Shape>),
}

/// An interval of time that is not empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub low: Real,
    pub low_open: bool,
    pub high: Option<Real>,
    pub high_open: bool,
}

impl Window {
    pub const ALWAYS: Window =
        Window { low: Real::ZERO, low_open: false, high: None, high_open: true };

    pub fn holds_zero(&self) -> bool {
        self.low.is_zero() && !self.low_open
    }
}

impl Shape {
    pub fn negated(self) -> Shape {
        Shape::Not(Box::new(self))
    }

    /// The verdict, if the atoms' verdicts so far fix it.
    pub fn verdict(&self, atom: &impl Fn(usize) -> Option<bool>) -> Option<bool> {
        match self {
            Shape::Atom(index) => atom(*index),
            Shape::Not(inner) => inner.verdict(atom).map(|verdict| !verdict),
            Shape::Same(left, right) => Some(left.verdict(atom)? == right.verdict(atom)?),
            Shape::All(parts) | Shape::Any(parts) => {
                let decisive = matches!(self, Shape::Any(_));
                let verdicts: Vec<_> = parts.iter().map(|part| part.verdict(atom)).collect();
                if verdicts.contains(&Some(decisive)) {
                    Some(decisive)
                } else {
                    (!verdicts.contains(&None)).then_some(!decisive)
                }
            }
        }
    }

    /// Visits the atoms under no part whose verdict is fixed, each with whether its truth helps, if
    /// it only helps or harms.
    pub fn visit_open(
        &self,
        atom: &impl Fn(usize) -> Option<bool>,
        helps: Option<bool>,
        visit: &mut impl FnMut(usize, Option<bool>),
    ) {
        match self {
            _ if self.verdict(atom).is_some() => {}
            Shape::Atom(index) => visit(*index, helps),
            Shape::Not(inner) => inner.visit_open(atom, helps.map(|helps| !helps), visit),
            Shape::Same(left, right) => {
                left.visit_open(atom, None, visit);
                right.visit_open(atom, None, visit);
            }
            Shape::All(parts) | Shape::Any(parts) => {
                for part in parts {
                    part.visit_open(atom, helps, visit);
                }
            }
        }
    }
}

impl Path {
    pub fn empty(span: &Span) -> Path {
        Path {
            arguments: Vec::new(),
            atoms: Vec::new(),
            shape: Shape::All(Vec::new()),
            span: span.clone(),
        }
    }

    pub fn add_argument(&mut self, argument: Formula) -> usize {
        self.arguments.push(argument);
        self.arguments.len() - 1
    }

    pub fn add_atom(&mut self, atom: Atom) -> Shape {
        self.atoms.push(atom);
        Shape::Atom(self.atoms.len() - 1)
    }

    pub fn add_until(&mut self, stages: Vec<Formula>, windows: Vec<Window>) -> Shape {
        let stages = stages.into_iter().map(|stage| self.add_argument(stage)).collect();
        self.add_atom(Atom::Until { stages, windows })
    }

    /// Until and next hold on more paths as their arguments hold in more states. An automaton need
    /// not.
    pub fn monotonicity(&self) -> Option<Vec<bool>> {
        let mut rising = vec![None; self.arguments.len()];
        self.shape.visit_open(&|_| None, Some(true), &mut |atom, helps| match &self.atoms[atom] {
            Atom::Until { stages, .. } => {
                for stage in stages {
                    rising[*stage] = helps;
                }
            }
            Atom::Next { argument, .. } => rising[*argument] = helps,
            Atom::Automaton(_) => {}
        });
        rising.into_iter().collect()
    }

    /// States on entering which every atom has its verdict: no stage can be waited in, or all can
    /// be skipped to a goal.
    pub fn settled(&self, span: &Span) -> Option<Expr> {
        let atom_settled = |atom: &Atom| {
            let Atom::Until { stages, windows } = atom else { return None };
            let mut waiting: Vec<Expr> = stages
                .iter()
                .map(|stage| self.arguments[*stage].as_state().cloned())
                .collect::<Option<_>>()?;
            let goal = waiting.pop()?;
            let stuck = Expr::apply(
                Operator::Not,
                vec![Expr::apply(Operator::Or, waiting, span).ok()?],
                span,
            )
            .ok()?;
            if windows.iter().all(Window::holds_zero) {
                Expr::apply(Operator::Or, vec![goal, stuck], span).ok()
            } else {
                Some(stuck)
            }
        };
        all_settled(self.atoms.iter().map(atom_settled), span)
    }
}
