//! The errors of a sum apart from those of its steps, which would hide them. Every iterate here is
//! exactly 1.

use super::super::Request;
use super::*;
use crate::basics::budget::Budget;
use crate::basics::graph::Graph;
use crate::basics::number::parse_rational;
use crate::engine::context::Context;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::{Scalar, Spiteful};

/// Runs `test` with each spite on one node that is never left, at a rate of 1, with no error
/// charged for a step.
fn on_a_still_node(test: impl Fn(&Uniformized<Spiteful>) -> (Interval, Interval)) {
    let mut graph = Graph::default();
    graph.end_row();
    let context = Context {
        bits: Spiteful::BITS,
        tolerance: Upper::power_of_two(-60),
        rounding_allowance: Upper::power_of_two(-8),
        instructions: InstructionSet::best(),
        budget: &Budget::default(),
    };
    Spiteful::each(|spite| {
        let matrix = Uniformized {
            step_error: Upper::zero(),
            ..Uniformized::new(&graph, &[], &context).unwrap()
        };
        let (found, truth) = test(&matrix);
        assert!(
            found.low <= truth.low && truth.high <= found.high,
            "{spite:?}: {found:?} misses {truth:?}"
        );
    });
}

#[test]
fn the_weights_their_sum_and_the_left_tail_are_accounted_for() {
    let windows = [(1e-30, (0, 1)), (30.0, (0, 120)), (30.0, (15, 120))];
    for (mean, window) in windows {
        for weighting in [Weighting::Instant, Weighting::Accumulated] {
            on_a_still_node(|matrix| {
                let one = [Spiteful::from_f64(1.0, 0)];
                let mean = &Interval::of(320, mean);
                let series = Series {
                    matrix,
                    start: &one,
                    source: None,
                    weighting,
                    watch: None,
                    negligible: &Upper::zero(),
                };
                let sum = Approx::exact(vec![Spiteful::zero(0)]);
                let mut horizon = Horizon {
                    mean,
                    first: window.0,
                    last: window.1,
                    limit: window.1,
                    weights: Vec::new(),
                    sum,
                    is_closed: false,
                };
                for step in 0..=window.1 {
                    series.add_iterate(&mut horizon, step, &one, None).unwrap();
                }
                series.close(&mut horizon, window.1, &Upper::of(&121.0), Spiteful::tiny() * 64);
                (
                    horizon.sum.interval(0),
                    if weighting == Weighting::Instant { Interval::of(2, 1) } else { mean.clone() },
                )
            });
        }
    }
}

#[test]
fn scaling_the_inflow_is_accounted_for() {
    on_a_still_node(|matrix| {
        let one = [Spiteful::from_f64(1.0, 0)];
        let duration = parse_rational("1e-30").unwrap().into();
        let request = Request {
            last: None,
            inflow: Some(&one),
            watch: None,
            tolerated: &Upper::power_of_two(-300),
            negligible: &Upper::power_of_two(-300),
        };
        let truth = Interval::of_real(200, &duration);
        let results = matrix.by_series(&request, &[duration], u64::MAX);
        (results.unwrap().unwrap()[0].values.interval(0), truth)
    });
}
