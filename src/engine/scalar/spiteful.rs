//! An arithmetic for tests that errs as much as its contract allows, always to one side.
//! Real rounding errors mostly cancel, which would hide a bound that lacks a term.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, Ordering};

use rug::Float;

use super::{Scalar, Upper};

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub struct Spiteful(Float);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spite {
    RoundsUp,
    RoundsDown,
    /// Rounds very finely, and flushes to 0 very early.
    Underflows,
}

const SPITES: [Spite; 3] = [Spite::RoundsUp, Spite::RoundsDown, Spite::Underflows];
const PRECISION: u32 = 127;
static CURRENT: AtomicU8 = AtomicU8::new(0);

struct Manner {
    unit_exponent: i32,
    tiny_exponent: i32,
    /// 1 to round up, -1 to round down.
    side: f64,
}

fn manner() -> Manner {
    match SPITES[usize::from(CURRENT.load(Ordering::Relaxed))] {
        Spite::RoundsUp => Manner { unit_exponent: -32, tiny_exponent: -2000, side: 1.0 },
        Spite::RoundsDown => Manner { unit_exponent: -32, tiny_exponent: -2000, side: -1.0 },
        Spite::Underflows => Manner { unit_exponent: -120, tiny_exponent: -44, side: 0.0 },
    }
}

impl Spiteful {
    /// The precision to tell an engine.
    pub const BITS: u32 = 64;

    /// Runs `test` with each spite in turn, while no other test does.
    pub fn each(mut test: impl FnMut(Spite)) {
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock();
        for (index, spite) in (0..).zip(SPITES) {
            CURRENT.store(index, Ordering::Relaxed);
            test(spite);
        }
    }

    fn of(exact: Float) -> Spiteful {
        let Manner { unit_exponent, tiny_exponent, side } = manner();
        match exact.get_exp() {
            Some(exponent) if exponent < tiny_exponent - 4 => Spiteful(Float::new(PRECISION)),
            _ => Spiteful(((exact.clone() * (0.99 * side)) << unit_exponent) + exact),
        }
    }
}

impl Scalar for Spiteful {
    const RANGE: i32 = 32;

    fn unit(_: u32) -> Upper {
        Upper::power_of_two(manner().unit_exponent)
    }

    fn tiny() -> Upper {
        Upper::power_of_two(manner().tiny_exponent)
    }

    fn from_f64(value: f64, _: u32) -> Self {
        Spiteful(Float::with_val(PRECISION, value))
    }

    fn from_float(value: &Float, _: u32) -> Self {
        Spiteful::of(Float::with_val(PRECISION, value))
    }

    fn to_float(&self) -> Float {
        self.0.clone()
    }

    fn to_f64(&self) -> f64 {
        self.0.to_f64()
    }

    fn plus(&self, other: &Self) -> Self {
        Spiteful::of(self.0.plus(&other.0))
    }

    fn minus(&self, other: &Self) -> Self {
        Spiteful::of(self.0.minus(&other.0))
    }

    fn times(&self, other: &Self) -> Self {
        Spiteful::of(self.0.times(&other.0))
    }

    fn over(&self, other: &Self) -> Self {
        Spiteful::of(self.0.over(&other.0))
    }

    fn abs(&self) -> Self {
        Spiteful(self.0.clone().abs())
    }

    fn scaled(&self, exponent: i32) -> Self {
        Spiteful(self.0.scaled(exponent))
    }

    fn is_tame(&self) -> bool {
        self.0.is_tame()
    }
}
