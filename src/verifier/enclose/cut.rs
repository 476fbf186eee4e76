//! The rule that follows a plan only up to some time.

use std::sync::Arc;

use malachite::Rational;

use crate::front::cut::Cut;
use crate::front::plan::{Plan, Target};
use crate::verifier::Bounds;
use crate::verifier::number::{list, real};
use crate::verifier::rule::{Checked, Rule};

/// **Cut.** A value is at least that in the lower plan of a [`Cut`] at `time`, and at most that in
/// its upper plan. `enclose` is asked about each of the two, unless it has no phase left.
pub fn enclose(
    plan: &Plan,
    time: &str,
    mut enclose: impl FnMut(&Arc<Plan>) -> Checked<Option<Bounds>>,
) -> Checked<Option<Bounds>> {
    let time = real(&list::<Rational>(time, 1)?[0]);
    let cut = Cut::new(plan, &time)
        .ok_or_else(|| Rule::Cut.broken("the plan cannot be cut at that time"))?;
    let mut bounds = |side: Plan| {
        if !side.phases.is_empty() {
            return enclose(&Arc::new(side));
        }
        let value = |start: &Target| Rational::from(u8::from(*start == Target::Accept));
        Ok(Some(side.starts.iter().map(|start| [value(start), value(start)]).collect()))
    };
    let (Some(lower), Some(upper)) = (bounds(cut.lower)?, bounds(cut.upper)?) else {
        return Ok(None);
    };
    Ok(Some(lower.into_iter().zip(upper).map(|([low, _], [_, high])| [low, high]).collect()))
}
