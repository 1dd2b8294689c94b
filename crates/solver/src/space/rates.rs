//! An unknown's whole rate: its terms added up, and what the walls do to it.

use convolt_expr::Expr;
use convolt_kernels::Axis;

use super::{Stage, Standing};
use crate::model::{Form, Role};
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
        self.sums_of_terms().into_iter().enumerate().map(|(unknown, sum)| self.rate(unknown, sum)).collect()
    }

    /// Each unknown's rate but for what the walls do to their own points, and the speed of its Hamiltonian along each axis.
    pub(crate) fn sums_of_terms(&mut self) -> Vec<(Expr, [Expr; 3])> {
        self.form_wall_gradients();
        let mut of_systems = vec![Expr::from(0.0); self.model.unknowns.len()];
        for system in &self.model.systems {
            let rates = match self.form_of(system) {
                Form::Split => {
                    Vec::from_iter(system.rows.iter().map(|row| self.split_fluxes(row.unknown, system.axis)))
                }
                Form::Linear | Form::Weno | Form::Waves => self.system_rates(system),
            };
            for (row, rate) in system.rows.iter().zip(rates) {
                of_systems[row.unknown] = &of_systems[row.unknown] + rate;
            }
        }
        let whole = |(unknown, of_systems): (usize, &Expr)| {
            let (sum, speeds) = self.sum_of_terms(unknown);
            (sum + of_systems, speeds)
        };
        of_systems.iter().enumerate().map(whole).collect()
    }

    /// What an unknown's fluxes along an axis add to its rate, each by itself.
    fn split_fluxes(&mut self, unknown: usize, axis: Axis) -> Expr {
        self.model.equations[unknown].terms_in(Role::Flux(axis)).map(|term| self.transport(term, axis, unknown)).sum()
    }

    /// The rate of a wave's u_t. No flux crosses a wave's walls, so this needs no closures, and can be fused with the
    /// formulas that read it.
    pub(crate) fn acceleration(&mut self, unknown: usize) -> Value {
        let (sum, _) = self.sum_of_terms(unknown);
        self.builder.map(&self.where_free(sum, unknown))
    }

    /// Of those that belong to no system. Also returns the speed of the Hamiltonian along each axis.
    fn sum_of_terms(&mut self, unknown: usize) -> (Expr, [Expr; 3]) {
        let equation = &self.model.beside_systems[unknown];
        let pointwise = self.pointwise(&equation.pointwise(), unknown);
        let mut sum = pointwise.rate;
        for term in &equation.terms {
            match term.role {
                Role::Flux(axis) => sum = sum + self.transport(term, axis, unknown),
                Role::Divergence(axis) => {
                    let divergence = self.divergence(&term.operand, (axis, term.coordinates), unknown, Standing::Term);
                    sum = sum + self.localized(&term.factor) * divergence;
                }
                Role::Hamiltonian | Role::Source => {}
                Role::Diffusion(_) | Role::Wave(_) => unreachable!("a model of first order has these as divergences"),
            }
        }
        (sum, pointwise.speeds)
    }

    fn rate(&mut self, unknown: usize, (sum, mut speeds): (Expr, [Expr; 3])) -> Rate {
        let (model, array) = (self.model, self.builder.map(&sum));
        for axis in model.grid.axes().filter(|&axis| model.equations[unknown].has(Role::Flux(axis))) {
            speeds[axis] = &speeds[axis] + self.flux_speed(unknown, axis);
        }
        let speeds = speeds.map(|speed| speed / self.localized(&model.capacity(unknown)));
        let closures = self.rate_on_walls(array, unknown);
        Rate { array: self.builder.apply_closures(array, closures), speeds }
    }
}
