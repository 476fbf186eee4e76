use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::front::model::expr::Operator;

/// A small fraction, and something that is true of it.
#[derive(Clone, Debug)]
struct Sample {
    exact: Value,
    known: Value,
}

fn sample() -> impl Strategy<Value = Sample> {
    let margin = || select(&[0.0, 0.0, 0.25, 1.0, 1e-9][..]);
    let parts = (-12i64..12, 1i64..5, margin(), margin(), proptest::bool::weighted(0.25));
    parts.prop_map(|(numerator, denominator, below, above, is_exact)| {
        let point = Real::from(numerator).div(&denominator.into()).unwrap();
        let margins = Interval::new(Float::with_val(53, -below), Float::with_val(53, above));
        let range = Range {
            bounds: &Interval::of_real(60, &point) + &margins,
            strict: Strict { low: below > 0.0, high: above > 0.0 },
        };
        let exact = Value::Exact(point);
        Sample { known: if is_exact { exact.clone() } else { Value::Range(range) }, exact }
    })
}

fn is_true_of(known: &Value, exact: &Value) -> bool {
    match exact {
        Value::Undefined => matches!(known, Value::Undefined | Value::Unsure),
        _ => known.compare(Relation::Equal, exact).may_be(Truth::TRUE),
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 1500,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn arithmetic_on_ranges_holds_the_exact_result(x in sample(), y in sample()) {
        use Operator::*;
        for operator in [Negate, Reciprocal, Floor, Ceil, Round] {
            let known = x.known.clone().unary(operator);
            let exact = x.exact.clone().unary(operator);
            prop_assert!(is_true_of(&known, &exact), "{operator:?}: {known:?}, not {exact:?}");
        }
        for operator in [Add, Multiply, Min, Max, Power, Log] {
            let known = x.known.binary(operator, &y.known);
            let exact = x.exact.binary(operator, &y.exact);
            prop_assert!(is_true_of(&known, &exact), "{operator:?}: {known:?}, not {exact:?}");
        }
    }
}
