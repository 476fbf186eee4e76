//! The rounding that Sericola's recurrence is charged, against a run with far more digits.

use malachite::{Natural, Rational};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::convolution::Phases;
use super::sericola::Sericola;
use super::stage::Stage;
use crate::basics::budget::Budget;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number;
use crate::front::logic::duration::{Condition, Limit, Node, Problem, ProductChain, Test};
use crate::front::plan::Target;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS};

/// A ring with one node for each drift, which accepts after a time of 1.
fn ring(drifts: &[i32], sevenths: i32, test: Test) -> Problem {
    let size = drifts.len() as u32;
    let mut graph = Graph::default();
    for node in 0..size {
        graph.push_row([Edge { target: (node + 1) % size, rate: node % 2 }]);
    }
    let fraction = |above: i32, below: i32| number::Rational::new(above.into(), below.into());
    let node = |class| Node { phase: 0, class, onward: Some(Target::Accept) };
    let product = ProductChain {
        rates: vec![fraction(1, 3).into(), fraction(9, 7).into()].into(),
        graph,
        nodes: (0..drifts.len()).map(node).collect(),
        durations: vec![fraction(1, 1)],
        starts: (0..size).map(Target::Node).collect(),
    };
    Problem {
        product,
        drifts: vec![drifts.iter().map(|drift| fraction(*drift, 1)).collect()],
        limits: vec![Limit { bound: fraction(sevenths, 7), strict: false }],
        condition: Condition::Holds(0),
        test,
    }
}

fn bounds(problem: &Problem, digits: u64) -> Vec<[Rational; 2]> {
    let budget = Budget::default();
    let stage = Stage::new(problem, 0, 0, &1.into(), digits, &budget).ok().unwrap();
    // The last row is that of the rejected runs.
    let mut payoffs = vec![stage.one(); stage.moves.len() - 1];
    payoffs.push(Natural::default());
    let last = Sericola::new(stage, problem.test).ok().unwrap();
    let phases = Phases { earlier: None, last, limit: &problem.limits[0] };
    let lows = phases.lows(&payoffs).ok().unwrap();
    lows.into_iter().map(|low| [low.clone(), low + phases.width()]).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn few_digits_enclose_what_many_find(
        drifts in prop::collection::vec(-3..4, 2..5),
        sevenths in 0..14,
        test in prop::sample::select(&[Test::Finally, Test::Always, Test::NotAlways][..]),
    ) {
        let problem = ring(&drifts, sevenths, test);
        let precise = bounds(&problem, 200);
        for digits in [ONE_WORD, ONE_WORD + 1, TWO_WORDS] {
            for ([low, high], [least, most]) in bounds(&problem, digits).iter().zip(&precise) {
                prop_assert!(low <= most && least <= high, "{digits} digits");
                prop_assert!((high - low) << (digits - 20) < 1, "{digits} digits");
            }
        }
    }
}
