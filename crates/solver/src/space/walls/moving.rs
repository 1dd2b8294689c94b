//! The increments of a Rosenbrock method on Dirichlet walls.
//!
//! Imposing the data g on every stage would cost an order, since the stages inside are less accurate than that. So a
//! wall's points are treated as unknowns with u_t = ∂g/∂t, whose increments G follow from the method's own formula:
//!
//! ```text
//! G_i = γ (Δt g′(t + α_i Δt) + Σ_j c_ij G_j + γ_i Δt² g″(t))
//! ```
//!
//! Here g is the cubic through four times of the step, so that data with a kink or no derivative serve as well.
//!
//! A factored solve changes the wall's points as it goes along the wall. So the right-hand side there is G − γΔt A G,
//! with the A along the wall, which those solves turn back into G.

use convolt_expr::forms::{at_time, replaced, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side, lagrange_basis};

use crate::model::{Condition, Model, at_wall, is_on_wall};
use crate::program::{LineMatrix, Parameter, Value, WallClosure};
use crate::space::Stage;

/// The shares of a step at which the data are sampled, beside its start.
const SAMPLES: [f64; 3] = [1.0 / 3.0, 2.0 / 3.0, 1.0];

/// The G of one stage.
#[derive(Clone, Copy)]
pub(crate) struct WallIncrement {
    /// The weight in G of the data's change from the start up to each sample.
    weights: [f64; 3],
    gamma_i: f64,
}

impl WallIncrement {
    /// For a correction to a state that has the data already.
    pub(crate) const NONE: WallIncrement = WallIncrement { weights: [0.0; 3], gamma_i: 0.0 };

    /// For a stage with these coefficients. `earlier` has each earlier stage with its c_ij.
    pub(crate) fn new<'a>(
        [gamma, alpha_i, gamma_i]: [f64; 3],
        earlier: impl Iterator<Item = (&'a WallIncrement, &'a f64)> + Clone,
    ) -> WallIncrement {
        let weights = std::array::from_fn(|sample| {
            // The cubic in the share s of the step that is 1 at this sample alone. Its nodes are whole numbers in 3s.
            let (numerator, denominator) = lagrange_basis(&[0.0, 1.0, 2.0, 3.0], sample + 1, 0.0);
            let [linear, square, cube] =
                [(1, 3.0), (2, 9.0), (3, 27.0)].map(|(p, scale)| scale * numerator[p] / denominator);
            let slope = linear + alpha_i * (2.0 * square + 3.0 * cube * alpha_i);
            let history: f64 = earlier.clone().map(|(stage, c_ij)| stage.weights[sample] * c_ij).sum();
            gamma * (slope + history + gamma_i * 2.0 * square)
        });
        WallIncrement { weights, gamma_i }
    }

    /// An unknown's G, as a formula of position. It is zero off the walls, and where the data depend on the fields.
    fn formula(&self, model: &Model, unknown: usize) -> Expr {
        let (start, end) = (Parameter::Time.expr(), Parameter::StepEnd.expr());
        model.on_walls(unknown, 0.0.into(), |(.., wall), condition| {
            let data = condition.dirichlet_data()?;
            let change = |share: f64| {
                let time = if share == 1.0 { end.clone() } else { &start + (&end - &start) * share };
                let [later, first] = [&time, &start].map(|time| at_time(data, time));
                // Data at rest must give exactly zero, since a long step would magnify any rounding error.
                later.combine(Binary::Equal, &first).select(0.0, &later - &first)
            };
            let moves = wall.imposes_known_values() && data.depends_on(Variable::Time);
            let samples = SAMPLES.into_iter().zip(self.weights).filter(|_| moves);
            Some(samples.map(|(share, weight)| change(share) * weight).sum())
        })
    }
}

impl Stage<'_> {
    /// Whether an unknown has Dirichlet data that change in time, and are known beforehand.
    pub(crate) fn has_moving_wall(&self, unknown: usize) -> bool {
        !WallIncrement { weights: [1.0; 3], gamma_i: 0.0 }.formula(self.model, unknown).is_zero()
    }

    /// Whether an unknown has Dirichlet data that are only known once the fields are. Those are imposed on every stage.
    pub(crate) fn has_dependent_wall(&self, unknown: usize) -> bool {
        self.model.equations[unknown].all_ends().any(|(.., end)| !end.imposes_known_values())
    }

    /// Gives the next array the increment of such data, by the chain rule from the `increments` of the other unknowns.
    pub(crate) fn dependent_increments(
        &self,
        unknown: usize,
        wall: &WallIncrement,
        increments: &[Value],
    ) -> Vec<WallClosure> {
        let change = |data: &Expr| {
            let solved = (0..increments.len()).filter(|&other| !self.has_dependent_wall(other));
            let through_fields =
                solved.map(|other| where_finite(data.derivative(Variable::field(other))) * increments[other].expr());
            where_finite(data.derivative(Variable::Time)) * Parameter::Step.expr() * wall.gamma_i
                + through_fields.sum::<Expr>()
        };
        let (array, equation) = (self.builder.next_value(), &self.model.equations[unknown]);
        let on_walls = |axis: Axis| {
            self.closures(array, (unknown, axis), 0, |side, condition| {
                let is_dependent = equation.end(axis, side).is_some_and(|end| !end.imposes_known_values());
                condition.dirichlet_data().filter(|_| is_dependent).map(change)
            })
        };
        self.model.grid.axes().flat_map(on_walls).collect()
    }

    /// Gives the next array an unknown's right-hand side on its Dirichlet walls, for solves with these matrices.
    pub(crate) fn wall_right_side(
        &self,
        unknown: usize,
        wall: &WallIncrement,
        matrices: [Option<LineMatrix>; 3],
    ) -> Vec<WallClosure> {
        let (grid, array, increment) = (&self.model.grid, self.builder.next_value(), wall.formula(self.model, unknown));
        let along = |axis: Axis, matrix: LineMatrix| {
            let coupled = |side: Side| {
                let (is_last, position) = (is_last_point(self.model, unknown, axis, side), Variable::Position(axis));
                let inside = replaced(&increment, position, &grid.moved(axis, side.outward()));
                let beyond = match self.model.equations[unknown].end(axis, side) {
                    Some(_) => 0.0.into(),
                    None if side == Side::Upper => at_wall(&increment, grid, axis, Side::Lower),
                    None => {
                        replaced(&increment, position, &grid.coordinate(axis, grid.cells[axis as usize] - 1).into())
                    }
                };
                matrix.off_diagonals[side].expr() * (&increment - is_last.select(beyond, inside))
            };
            let diagonal = matrix.row_sum.map(|row_sum| row_sum.expr() * &increment);
            Side::BOTH.map(coupled).into_iter().chain(diagonal).sum::<Expr>()
        };
        let on_walls = |across: Axis| {
            let others = grid.axes().filter(|&axis| axis != across);
            let sum = &increment + others.filter_map(|axis| Some(along(axis, matrices[axis]?))).sum::<Expr>();
            let value = |side: Side, condition: &Condition| {
                condition.dirichlet_data().map(|_| at_wall(&sum, grid, across, side))
            };
            self.closures(array, (unknown, across), 0, value)
        };
        grid.axes().flat_map(on_walls).collect()
    }
}

/// 1 at the last point toward one side of an axis, which on a periodic axis is a cell short of the upper end.
fn is_last_point(model: &Model, unknown: usize, axis: Axis, side: Side) -> Expr {
    let is_short = side == Side::Upper && model.equations[unknown].end(axis, side).is_none();
    let position = if is_short { model.grid.moved(axis, 1.0) } else { Expr::position(axis) };
    replaced(&is_on_wall(&model.grid, axis, side), Variable::Position(axis), &position)
}
