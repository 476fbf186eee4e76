//! Between the fractions of the front end and those of the engines.

use num_bigint::{BigInt, Sign};
use rug::Integer;
use rug::integer::Order;

use crate::basics::number::Rational;

pub fn to_rug(value: &Rational) -> rug::Rational {
    let integer = |value: &BigInt| {
        let (sign, digits) = value.to_u64_digits();
        let magnitude = Integer::from_digits(&digits, Order::Lsf);
        if sign == Sign::Minus { -magnitude } else { magnitude }
    };
    rug::Rational::from((integer(value.numer()), integer(value.denom())))
}

pub fn from_rug(value: &rug::Rational) -> Rational {
    let integer = |value: &Integer| {
        let sign = if value.is_negative() { Sign::Minus } else { Sign::Plus };
        BigInt::from_slice(sign, &value.to_digits::<u32>(Order::Lsf))
    };
    Rational::new_raw(integer(value.numer()), integer(value.denom()))
}
