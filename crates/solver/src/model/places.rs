//! Formulas evaluated on a wall, or at an offset from each point.

use convolt_expr::forms::replaced;
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::problem::Grid;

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

/// A formula at the corners and the middles of the sides of each point's cell, on a wall across the `normal`.
pub(crate) fn around_cell(formula: &Expr, grid: &Grid, normal: Axis) -> Vec<Expr> {
    let mut all = vec![formula.clone()];
    for axis in grid.axes().filter(|&axis| axis != normal) {
        let moved = all.iter().flat_map(|own| [-0.5, 0.5].map(|cells| shifted(own, grid, axis, cells, 0.0)));
        all.extend(Vec::from_iter(moved));
    }
    all.split_off(1)
}

/// 1 at the points on one end of an axis, and 0 at all others.
pub(crate) fn is_on_wall(grid: &Grid, axis: Axis, side: Side) -> Expr {
    ((grid.end(axis, side) - Expr::position(axis)) * side.outward())
        .combine(Binary::Less, grid.distance(axis, side, 1.0) / 2.0)
}
