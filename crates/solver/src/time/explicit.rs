//! An explicit Runge-Kutta method with an embedded estimate of its error:
//!
//! ```text
//! Y_i = u + Σ_{j<i} a_ij k_j        k_i = Δt F(Y_i, t + c_i Δt)
//! u⁺  = u + Σ_j b_j k_j             error ≈ Σ_j e_j k_j
//! ```

use super::{Properties, Stages, Stepper, Tableau, Update};
use crate::program::{Parameter, Value, in_state};
use crate::space::{Dirichlet, Stage};

pub(crate) struct RungeKutta {
    pub(crate) properties: Properties,
    pub(crate) tableau: Tableau,
}

impl Stepper for RungeKutta {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn write(&self, stage: &mut Stage<'_>, first_rates: &[Value]) -> Update {
        let start = stage.state.clone();
        let mut stages = Stages::new(stage, &self.tableau, Parameter::Step);
        stages.push_held_back(first_rates);
        for a_i in &self.tableau.a[1..] {
            let y = stages.constrain(stages.sum(a_i), Dirichlet::All);
            let f = stages.evaluate(y);
            stages.push_held_back(&f);
        }
        let update = stages.update(None);
        // No stage is accurate in the middle of the step, but the parabola with the first rate is.
        let halfway = |(unknown, rate): (usize, &Value)| {
            let slope = rate.expr() / in_state(&stage.model.capacity(unknown), &Parameter::Time.expr(), &start);
            let sum = start[unknown].expr() * 3.0 + update.results[unknown].expr() + slope * Parameter::Step.expr();
            stage.builder.map(&(sum / 4.0))
        };
        let middle = Some((0.5, first_rates.iter().enumerate().map(halfway).collect()));
        Update { error_weights: self.tableau.e, middle, ..update }
    }
}
