//! Small pieces that formulas all over the solver are built from.

use convolt_expr::{Binary, Expr, Unary, Variable};
use convolt_kernels::{Axis, Side};

use crate::Grid;
use crate::program::Value;

/// 1 where a formula is finite, and 0 elsewhere.
pub(crate) fn is_finite(value: &Expr) -> Expr {
    magnitude(value).combine(Binary::Less, f64::INFINITY)
}

/// A formula, but zero where it is singular, as a cone's slope is at its tip.
pub(crate) fn where_finite(value: Expr) -> Expr {
    is_finite(&value).select(value, 0.0)
}

/// Whether a formula depends on nothing but the position, and so never changes during a run.
pub(crate) fn is_of_position(formula: &Expr) -> bool {
    formula.variables().iter().all(|variable| matches!(variable, Variable::Position(_)))
}

/// A formula with a value put in for one variable.
pub(crate) fn replaced(formula: &Expr, variable: Variable, value: &Expr) -> Expr {
    formula.substitute(&|own| (own == variable).then(|| value.clone()))
}

pub(crate) fn at_time(data: &Expr, time: &Expr) -> Expr {
    replaced(data, Variable::Time, time)
}

/// A formula on one end of an axis.
pub(crate) fn at_wall(formula: &Expr, grid: &Grid, axis: Axis, side: Side) -> Expr {
    replaced(formula, Variable::Position(axis), &grid.end(axis, side).into())
}

/// The mean of a formula at `shift` cells to either side along an axis, but at least `margin` cells inside the grid.
pub(crate) fn mean_beside(formula: &Expr, grid: &Grid, axis: Axis, shift: f64, margin: f64) -> Expr {
    if !formula.depends_on(Variable::Position(axis)) {
        return formula.clone();
    }
    (shifted(formula, grid, axis, -shift, margin) + shifted(formula, grid, axis, shift, margin)) * 0.5
}

/// A formula so many `cells` further along an axis, but at least `margin` cells inside the grid.
pub(crate) fn shifted(formula: &Expr, grid: &Grid, axis: Axis, cells: f64, margin: f64) -> Expr {
    let [least, most] =
        Side::BOTH.map(|side| grid.end(axis, side) - side.outward() * grid.distance(axis, side, margin));
    let position = grid.moved(axis, cells).combine(Binary::Max, least).combine(Binary::Min, most);
    replaced(formula, Variable::Position(axis), &position)
}

/// 1 at the points on one end of an axis, and 0 at all others.
pub(crate) fn is_on_wall(grid: &Grid, axis: Axis, side: Side) -> Expr {
    ((grid.end(axis, side) - Expr::position(axis)) * side.outward())
        .combine(Binary::Less, grid.distance(axis, side, 1.0) / 2.0)
}

/// A formula where it is positive, and zero where it is not or is singular.
pub(crate) fn positive_part(value: Expr) -> Expr {
    value.combine(Binary::Less, f64::INFINITY).select(value.combine(Binary::Max, 0.0), 0.0)
}

/// A formula with a time, and an array for each field, put in. Derivatives stay as they are.
pub(crate) fn in_state(formula: &Expr, time: &Expr, state: &[Value]) -> Expr {
    formula.substitute(&|variable| match variable {
        Variable::Time => Some(time.clone()),
        Variable::Field { index, derivatives: [0, 0, 0] } => Some(state[index].expr()),
        _ => None,
    })
}

/// The derivative of a formula by the chain rule, so many times along each axis.
pub(crate) fn partial_derivative(formula: Expr, derivatives: [u8; 3]) -> Expr {
    let axes = Axis::ALL.into_iter().flat_map(|axis| std::iter::repeat_n(axis, derivatives[axis].into()));
    axes.fold(formula, |formula, axis| formula.along(axis))
}

pub(crate) fn magnitude(value: &Expr) -> Expr {
    value.apply(Unary::Abs)
}

/// The largest of some formulas that are not negative, or zero if there are none. It ignores NaN.
pub(crate) fn largest(values: impl IntoIterator<Item = Expr>) -> Expr {
    let distinct = |best: Expr, next: Expr| if best.is_same(&next) { best } else { best.combine(Binary::Max, next) };
    values.into_iter().filter(|value| !value.is_zero()).reduce(distinct).unwrap_or(0.0.into())
}
