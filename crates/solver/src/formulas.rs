//! Small pieces that formulas all over the solver are built from.

use convolt_expr::{Binary, Expr, Unary, Variable};

/// 1 where a formula is finite, and 0 elsewhere.
pub(crate) fn is_finite(value: &Expr) -> Expr {
    magnitude(value).combine(Binary::Less, f64::INFINITY)
}

/// A formula, but zero where it is singular, as a cone's slope is at its tip.
pub(crate) fn where_finite(value: Expr) -> Expr {
    is_finite(&value).select(value, 0.0)
}

pub(crate) fn at_time(data: &Expr, time: &Expr) -> Expr {
    data.substitute(&|variable| (variable == Variable::Time).then(|| time.clone()))
}

pub(crate) fn magnitude(value: &Expr) -> Expr {
    value.apply(Unary::Abs)
}

/// The largest of some formulas that are not negative, or zero if there are none. It ignores NaN.
pub(crate) fn largest(values: impl IntoIterator<Item = Expr>) -> Expr {
    let distinct = |best: Expr, next: Expr| if best.is_same(&next) { best } else { best.combine(Binary::Max, next) };
    values.into_iter().filter(|value| !value.is_zero()).reduce(distinct).unwrap_or(0.0.into())
}
