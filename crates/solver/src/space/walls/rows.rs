//! The rows that the walls give to the tridiagonal matrices of an implicit step.

use convolt_expr::forms::{positive_part, replaced};
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::{Condition, End, Model};
use crate::program::LineMatrix;
use crate::space::{BorrowedWalls, Contribution, Stage};

impl Contribution {
    /// On a wall, the off-diagonal toward the neighbour inside, and the row sum. Both double for a half cell.
    fn on_wall(&self, (side, is_pole): (Side, bool), condition: &Condition, u: Variable) -> [Expr; 2] {
        let (inner, is_stopped) =
            (side.opposite(), self.is_divergence && (is_pole || matches!(condition, Condition::Flux(_))));
        let cells = if is_stopped || self.wall_slope.is_some() { 2.0 } else { 1.0 };
        let through_wall = if is_stopped { 0.0.into() } else { self.wall_drift.clone() };
        let mut row_sum = (through_wall - &self.drifts[inner]) * side.outward();
        if let (Condition::Neumann(data), Some(weight)) = (condition, &self.wall_slope) {
            row_sum = row_sum + weight * positive_part(-data.derivative(u));
        }
        [&self.off_diagonals[inner] * cells, row_sum * cells]
    }
}

impl Stage<'_> {
    /// The matrix of a sum of parts, closed by an unknown's walls. `scale` is what multiplies a flux through those.
    pub(crate) fn assembled(
        &mut self,
        parts: &[Contribution],
        (unknown, axis): (usize, Axis),
        [scale, divisor]: [&Expr; 2],
        borrowed: Option<&BorrowedWalls>,
    ) -> LineMatrix {
        let (model, u, gain) = (self.model, Variable::field(unknown), &self.model.geometry.flux_data_factor(axis));
        let on_wall = |side: Side, condition: &Condition| {
            let rows = parts.iter().map(|part| part.on_wall((side, model.grid.is_pole(axis, side)), condition, u));
            let [inward, row_sum] = [0, 1].map(|k| rows.clone().map(|row| row[k].clone()).sum::<Expr>());
            let [inward, row_sum] = match borrowed {
                // The solve with the reactions has already divided the right-hand side by the relaxation.
                Some(BorrowedWalls { loss, hold }) => [inward / (1.0 + hold.clone()), row_sum + loss],
                None => [inward, row_sum],
            };
            // On a wall, the slope is what the condition says.
            let sloped =
                |slope: &Expr| replaced(&row_sum, Variable::gradient(unknown, axis), &(slope * side.outward()));
            match condition {
                Condition::Dirichlet(_) => [0.0.into(), 0.0.into()],
                Condition::Neumann(data) => [inward, sloped(data)],
                Condition::Outflow => [inward, sloped(&0.0.into())],
                Condition::Flux(data) => [inward, row_sum + positive_part(data.derivative(u)) * gain * scale * 2.0],
            }
        };
        // The points of a line that lies in a Dirichlet wall get rows of the identity, unless the line can be solved like any other.
        let pinned = |formula: Expr| {
            model.on_walls(unknown, formula, |(across, _, end): (Axis, Side, &End), condition| {
                let is_pinned = across != axis && !is_solved_along(model, unknown, end);
                condition.dirichlet_data().filter(|_| is_pinned).map(|_| 0.0.into())
            })
        };
        // The neighbour beyond a wall counts as zero, so the off-diagonal toward it can hold the row sum.
        let off_diagonals = Side::BOTH.map(|toward| {
            let inside = parts.iter().map(|part| part.off_diagonals[toward].clone()).sum();
            model.on_walls(unknown, inside, |(across, side, _), condition| {
                (across == axis).then(|| on_wall(side, condition)[usize::from(side == toward)].clone())
            })
        });
        let varying = parts.iter().filter(|part| !part.drifts[0].is_same(&part.drifts[1]));
        let row_sum = varying.map(|part| &part.drifts[Side::Upper] - &part.drifts[Side::Lower]).sum();
        let row_sum = model.on_walls(unknown, row_sum, |(across, ..), _| (across == axis).then(|| 0.0.into()));
        let [lower, upper] = off_diagonals;
        let [lower, upper, row_sum] =
            [lower, upper, row_sum].map(|formula| self.at_points(&(pinned(formula) / divisor), unknown));
        let is_alike = !divisor.varies_in_space() && pinned(1.0.into()).as_constant().is_some();
        self.builder.line_matrix(axis, [lower, upper], row_sum, is_alike && parts.iter().all(|part| part.is_symmetric))
    }
}

/// Whether the lines that lie in one of an unknown's Dirichlet walls are solved like those beside them. They then give the
/// other axes' solves the right values on the wall. It needs a wall that is Dirichlet all over, and data for which `moving` can undo the solves beforehand.
fn is_solved_along(model: &Model, unknown: usize, end: &End) -> bool {
    let is_of_second_order = model.grid.axes().all(|axis| model.equations[unknown].order_along(axis) <= 2);
    let data = end.uniform().and_then(Condition::dirichlet_data);
    data.is_some_and(|data| !data.has_fields() && (is_of_second_order || !data.depends_on(Variable::Time)))
}
