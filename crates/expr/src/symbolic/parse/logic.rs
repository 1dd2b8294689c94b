//! `and`, `or` and `not`, which give 1 or 0 and take any value but zero for true.
//!
//! They are made of comparisons, products and selections, so whatever finds the jumps of a formula finds theirs too.

use crate::forms::magnitude;
use crate::symbolic::tree::Operation;
use crate::{Binary, Expr};

pub(crate) const WORDS: [&str; 3] = ["and", "or", "not"];

pub(crate) fn and(a: &Expr, b: &Expr) -> Expr {
    truth(a) * truth(b)
}

pub(crate) fn or(a: &Expr, b: &Expr) -> Expr {
    truth(a).select(1.0, truth(b))
}

/// This is no test for equality, which is taken to hold for an instant only. No step would then land on the time at which
/// `not max(t - 1, 0)` changes.
pub(crate) fn not(a: &Expr) -> Expr {
    magnitude(a).combine(Binary::LessOrEqual, 0.0)
}

fn truth(value: &Expr) -> Expr {
    let is_one_or_zero = value.bottom_up(&mut |part, arguments: Vec<bool>| match part.0.operation {
        Operation::Constant(number) => number == 0.0 || number == 1.0,
        Operation::Binary(Binary::Less | Binary::LessOrEqual | Binary::Equal) => true,
        Operation::Binary(Binary::Multiply) | Operation::Select => !arguments.contains(&false),
        _ => false,
    });
    if is_one_or_zero { value.clone() } else { 1.0 - not(value) }
}
