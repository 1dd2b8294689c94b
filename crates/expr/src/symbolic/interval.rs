//! Interval arithmetic: bounds on a function while its arguments range over intervals (Moore, *Interval Analysis*,
//! 1966).
//!
//! The bounds may be wider than the true range, and rounding is not directed. Where a function is undefined or
//! unbounded they are infinite or NaN.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::tree::Operation;
use crate::{Binary, Expr, Unary};

/// The least and the largest value.
pub(crate) type Interval = [f64; 2];

const UNBOUNDED: Interval = [f64::NEG_INFINITY, f64::INFINITY];

/// The smallest interval that holds all values. For none it is the empty interval [∞, −∞].
pub(crate) fn hull(values: impl IntoIterator<Item = f64>) -> Interval {
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

/// Whether an interval holds `offset` plus some multiple of `period`.
fn hits([low, high]: Interval, offset: f64, period: f64) -> bool {
    ((low - offset) / period).ceil() <= ((high - offset) / period).floor()
}

fn contains_zero([low, high]: Interval) -> bool {
    low <= 0.0 && 0.0 <= high
}

/// Bounds on a comparison: [1, 1] if it is `certain`, [0, 1] if it is only `possible`, and otherwise [0, 0].
fn truth(certain: bool, possible: bool) -> Interval {
    [certain.into(), possible.into()]
}

impl Operation {
    /// Bounds on the result, from bounds on the arguments.
    pub(crate) fn enclose(&self, arguments: &[Interval]) -> Interval {
        match (self, arguments) {
            (Operation::Constant(value), _) => [*value; 2],
            (Operation::Unary(function), &[x]) => unary(*function, x),
            (Operation::Binary(function), &[a, b]) => binary(*function, a, b),
            (Operation::Erf | Operation::Erfc, [x]) => hull(x.map(|x| self.apply(&[x]))),
            (Operation::Table(lookup), &[x]) => lookup.enclose(x),
            (Operation::Data(data), _) => data.range(),
            (Operation::Mean(_), &[value, ..]) => value,
            (Operation::Select, &[condition, then, otherwise]) => match condition {
                [0.0, 0.0] => otherwise,
                _ if contains_zero(condition) => hull(then.into_iter().chain(otherwise)),
                _ => then,
            },
            // A closure or noise has no rule, so its range is estimated from nine samples. That is not a true bound.
            _ => hull((0..=8).map(|sample| {
                let mut values = [0.0; Expr::MAX_ARGUMENTS];
                for (value, [low, high]) in values.iter_mut().zip(arguments) {
                    *value = low + (high - low) * f64::from(sample) / 8.0;
                }
                self.apply(&values)
            })),
        }
    }
}

/// The range is that of the two ends, unless the interval holds one of the extrema or poles that are handled here.
fn unary(function: Unary, x: Interval) -> Interval {
    let x = match function {
        Unary::Sqrt | Unary::Log | Unary::Log10 => x.map(|x| x.max(0.0)),
        Unary::Asin | Unary::Acos => x.map(|x| x.clamp(-1.0, 1.0)),
        _ => x,
    };
    let [low, high] = hull(x.map(|x| function.apply(x)));
    match function {
        Unary::Sin | Unary::Cos => {
            let crest = if function == Unary::Sin { FRAC_PI_2 } else { 0.0 };
            [if hits(x, crest + PI, TAU) { -1.0 } else { low }, if hits(x, crest, TAU) { 1.0 } else { high }]
        }
        Unary::Tan if hits(x, FRAC_PI_2, PI) => UNBOUNDED,
        Unary::Abs | Unary::Cosh if contains_zero(x) => [function.apply(0.0), high],
        _ => [low, high],
    }
}

fn binary(function: Binary, a: Interval, b: Interval) -> Interval {
    let corners = || [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter().map(|(i, j)| function.apply(a[i], b[j]));
    match function {
        Binary::Divide if contains_zero(b) => UNBOUNDED,
        // Squares are common in shapes, and `powf` would take most of the time.
        Binary::Power if b == [2.0; 2] => {
            hull(a.map(|end| end * end).into_iter().chain(contains_zero(a).then_some(0.0)))
        }
        Binary::Power if contains_zero(a) && b[0] < 0.0 && a[0] < 0.0 => UNBOUNDED,
        Binary::Power if contains_zero(a) => hull(corners().chain(b.map(|exponent| 0.0_f64.powf(exponent)))),
        Binary::Atan2 if contains_zero(a) && b[0] <= 0.0 => [-PI, PI],
        Binary::Mod if wraps(a, b) => hull([0.0, b[0], b[1]]),
        Binary::Less => truth(a[1] < b[0], a[0] < b[1]),
        Binary::LessOrEqual => truth(a[1] <= b[0], a[0] <= b[1]),
        Binary::Equal => truth(a[0] == a[1] && a == b, a[0] <= b[1] && b[0] <= a[1]),
        _ => hull(corners()),
    }
}

/// Whether the remainder of `a` by `b` can jump.
pub(crate) fn wraps(a: Interval, b: Interval) -> bool {
    let [low, high] = binary(Binary::Divide, a, b);
    low.floor() != high.floor()
}
