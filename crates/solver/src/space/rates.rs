//! An unknown's whole rate: its terms added up, and what the walls do to it.

use convolt_expr::Expr;

use super::{Stage, Standing};
use crate::model::Role;
use crate::program::Value;

/// One unknown's right-hand side at one stage.
pub(crate) struct Rate {
    /// Zero wherever the unknown is imposed.
    pub(crate) array: Value,
    /// Per axis, the speed that its upwind terms have together.
    pub(crate) speeds: [Expr; 3],
}

impl Stage<'_> {
    /// The rate of every unknown.
    pub(crate) fn rates(&mut self) -> Vec<Rate> {
        (0..self.model.unknowns.len()).map(|unknown| self.rate(unknown)).collect()
    }

    /// The rate of a wave's u_t. No flux crosses a wave's walls, so this needs no closures, and can be fused with the
    /// formulas that read it.
    pub(crate) fn acceleration(&mut self, unknown: usize) -> Value {
        let (sum, _) = self.sum_of_terms(unknown);
        self.builder.map(&self.where_free(sum, unknown))
    }

    /// Also returns the speed of the upwind terms along each axis.
    fn sum_of_terms(&mut self, unknown: usize) -> (Expr, [Expr; 3]) {
        let (model, equation) = (self.model, &self.model.equations[unknown]);
        let pointwise = self.pointwise(&equation.pointwise(), unknown);
        let (mut sum, mut speeds) = (pointwise.rate, pointwise.speeds);
        for term in &equation.terms {
            match term.role {
                Role::Flux(axis) => {
                    sum = sum + self.transport(term, axis, unknown);
                    speeds[axis] = &speeds[axis] + self.localized(&model.transport(unknown, axis).speed);
                }
                Role::Divergence(axis) => {
                    let divergence = self.divergence(&term.operand, (axis, term.coordinates), unknown, Standing::Term);
                    sum = sum + self.localized(&term.factor) * divergence;
                }
                Role::Hamiltonian | Role::Source => {}
                Role::Diffusion(_) | Role::Wave(_) => unreachable!("a model of first order has these as divergences"),
            }
        }
        (sum, speeds)
    }

    fn rate(&mut self, unknown: usize) -> Rate {
        let (sum, speeds) = self.sum_of_terms(unknown);
        let array = self.builder.map(&sum);
        let speeds = speeds.map(|speed| speed / self.localized(&self.model.capacity(unknown)));
        let closures = self.rate_on_walls(array, unknown);
        Rate { array: self.builder.apply_closures(array, closures), speeds }
    }
}
