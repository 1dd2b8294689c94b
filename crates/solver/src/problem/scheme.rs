//! Which of the two schemes solves a problem.

use std::fmt;

use convolt_expr::Expr;

use super::{Boundary, Field, Problem, Wave};

/// A way to discretize a problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// The paper's: successive convolution, with a step that the user chooses.
    Convolution,
    /// Stencils, with an estimate of each step's error.
    Controlled,
}

impl fmt::Display for Scheme {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Scheme::Convolution => "convolution",
            Scheme::Controlled => "controlled",
        })
    }
}

impl Problem {
    /// The controlled scheme, if the problem has a tolerance or anything that the paper's scheme does not know.
    pub fn scheme(&self) -> Scheme {
        let is_chosen =
            self.time.step.tolerance().is_some() || self.method.stencil.is_some() || self.method.integrator.is_some();
        if is_chosen || self.needs_stencils() { Scheme::Controlled } else { Scheme::Convolution }
    }

    fn needs_stencils(&self) -> bool {
        let uses_rate = |expr: &Expr| expr.fields().any(|index| Wave::field_of_rate(index).is_some());
        let uses_data = |expr: &Expr| expr.has_data() || !expr.tables().is_empty();
        let needs_stencils = |field: &Field| {
            let is_beyond_convolutions = |boundary: &Boundary| match boundary {
                Boundary::Outflow => field.wave.is_some(),
                Boundary::Dirichlet(data) | Boundary::Neumann(data) => data.has_fields(),
                Boundary::Flux(_) | Boundary::Where { .. } => true,
            };
            !field.rate.is_zero()
                || field.constraints().next().is_some()
                || self.grid.axes().any(|axis| field.boundary[axis].is_none() && !self.is_periodic(axis))
                || field.local_speed.is_some()
                || field.local_wave_speed.is_some()
                || field.wave.is_some() != self.is_wave()
                || uses_rate(&field.source)
                || field.formulas().iter().any(uses_data)
                || field.boundary.iter().flatten().flatten().any(is_beyond_convolutions)
        };
        !self.grid.is_plain() || !self.positive.is_empty() || self.fields.iter().any(needs_stencils)
    }
}
