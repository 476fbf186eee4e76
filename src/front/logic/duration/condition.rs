//! Boolean combinations of inequalities, with no negation, so that they hold on more paths as the
//! inequalities do.

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// The inequality with this index.
    Holds(usize),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

impl Condition {
    pub fn constant(value: bool) -> Condition {
        Condition::join(value, [])
    }

    pub fn all(parts: impl IntoIterator<Item = Condition>) -> Condition {
        Condition::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Condition>) -> Condition {
        Condition::join(false, parts)
    }

    /// The conjunction if `all`, else the disjunction; flat, and with constants folded.
    pub fn join(all: bool, parts: impl IntoIterator<Item = Condition>) -> Condition {
        let mut kept = Vec::new();
        for part in parts {
            if part.as_constant() == Some(!all) {
                return part;
            }
            for part in part.parts(all) {
                if !kept.contains(&part) {
                    kept.push(part);
                }
            }
        }
        match (kept.len(), all) {
            (1, _) => kept.remove(0),
            (_, true) => Condition::All(kept),
            (_, false) => Condition::Any(kept),
        }
    }

    /// The conditions of which this is the conjunction if `all`, else the disjunction.
    pub fn parts(self, all: bool) -> Vec<Condition> {
        match (self, all) {
            (Condition::All(parts), true) | (Condition::Any(parts), false) => parts,
            (other, _) => vec![other],
        }
    }

    pub fn as_constant(&self) -> Option<bool> {
        match self {
            Condition::All(parts) | Condition::Any(parts) if parts.is_empty() => {
                Some(matches!(self, Condition::All(_)))
            }
            _ => None,
        }
    }

    pub fn is_conjunction(&self) -> bool {
        match self {
            Condition::Holds(_) => true,
            Condition::All(parts) => parts.iter().all(Condition::is_conjunction),
            Condition::Any(parts) => parts.is_empty(),
        }
    }

    pub fn holds(&self, inequality: &impl Fn(usize) -> bool) -> bool {
        match self {
            Condition::Holds(index) => inequality(*index),
            Condition::All(parts) => parts.iter().all(|part| part.holds(inequality)),
            Condition::Any(parts) => parts.iter().any(|part| part.holds(inequality)),
        }
    }

    /// The inequalities that the condition names, perhaps more than once.
    pub fn inequalities(&self) -> Vec<usize> {
        match self {
            Condition::Holds(index) => vec![*index],
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().flat_map(Condition::inequalities).collect()
            }
        }
    }

    /// Replaces each inequality.
    pub fn substituted(&self, replace: &mut dyn FnMut(usize) -> Condition) -> Condition {
        match self {
            Condition::Holds(index) => replace(*index),
            Condition::All(parts) => Condition::all(parts.iter().map(|p| p.substituted(replace))),
            Condition::Any(parts) => Condition::any(parts.iter().map(|p| p.substituted(replace))),
        }
    }

    /// The negation, by De Morgan's laws. `opposite` gives the index of an inequality's negation.
    pub fn negated(&self, opposite: &impl Fn(usize) -> usize) -> Condition {
        let negated = |part: &Condition| part.negated(opposite);
        match self {
            Condition::Holds(index) => Condition::Holds(opposite(*index)),
            Condition::All(parts) => Condition::any(parts.iter().map(negated)),
            Condition::Any(parts) => Condition::all(parts.iter().map(negated)),
        }
    }
}
