//! A Rosenbrock W-method, in the form that needs no product with the Jacobian (Hairer and Wanner, Solving Ordinary
//! Differential Equations II, section IV.7):
//!
//! ```text
//! Y_i = u + Σ_{j<i} a_ij k_j
//! (I − γΔt W) k_i = γ (Δt F(Y_i, t + α_i Δt) + Σ_{j<i} c_ij k_j + γ_i Δt² ∂F/∂t)
//! u⁺  = u + Σ_j b_j k_j             error ≈ Σ_j e_j k_j
//! ```
//!
//! It keeps its order with any matrix W. The nearer W is to ∂F/∂u, the longer its steps can be.

use super::{Properties, Stages, Stepper, Tableau, Update, Vector};
use crate::linear::{LinearSolver, prepare_solver, staleness};
use crate::program::{Parameter, Value};
use crate::space::{Dirichlet, Stage, WallIncrement};

pub(crate) struct Rosenbrock {
    /// Its `times` are the α_i.
    pub(crate) properties: Properties,
    pub(crate) tableau: Tableau,
    pub(crate) gamma: f64,
    pub(crate) c: &'static [&'static [f64]],
    pub(crate) gamma_i: &'static [f64],
}

impl Stepper for Rosenbrock {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn write(&self, stage: &mut Stage<'_>, first_rates: &[Value]) -> Update {
        let (dt, &Rosenbrock { gamma, c, gamma_i, .. }) = (&Parameter::Step.expr(), self);
        stage.form_wall_gradients();
        let (start, solver) = (stage.state.clone(), prepare_solver(stage, &(dt * gamma), &Default::default()));
        let mut stages = Stages::new(stage, &self.tableau, Parameter::One);
        let f_t = stages.time_derivative(first_rates);
        let mut walls = Vec::new();
        for (i, (a_i, &alpha_i)) in self.tableau.a.iter().zip(self.properties.times).enumerate() {
            let mut sum = Vector::of(first_rates) * dt;
            if i > 0 {
                // Only data that depend on the fields are imposed. Other Dirichlet values advance through the k_j.
                let y = stages.constrain(stages.sum(a_i), Dirichlet::Dependent);
                let history = stages.sum_for_next_stage(c[i]);
                let f = stages.evaluate(y);
                sum = Vector::inlined(&f, stages.stage.builder) * dt + history;
            }
            walls.push(WallIncrement::new([gamma, alpha_i, gamma_i[i]], walls.iter().zip(c[i])));
            let k = solver.solve(stages.stage, &((sum + f_t.clone() * gamma_i[i]) * gamma).0, &walls[i]);
            stages.push(k);
        }
        let update = stages.update(Some(&solver));
        let stale = |unknown| staleness(stage, unknown, [&start, &update.results], &(dt * gamma));
        Update { staleness: (0..first_rates.len()).map(stale).collect(), ..update }
    }
}
