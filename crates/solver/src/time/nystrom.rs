//! An explicit Runge-Kutta-Nyström method, for waves u_tt = F(u, t) whose acceleration does not use v = u_t:
//!
//! ```text
//! Y_i = u + c_i Δt v + Δt² Σ_{j<i} a_ij F(Y_j, t + c_j Δt)
//! u⁺  likewise, with c = 1 and one more row of a            v⁺ = v + Δt Σ_j b_j F(Y_j)
//! ```
//!
//! It reaches order 4 with three evaluations of F, and its steps may be twice as long as those of SSPRK(4,3).

use super::{Properties, Stepper, Update, Vector};
use crate::program::{Parameter, Value};
use crate::space::{Dirichlet, Stage};

pub(crate) struct Nystrom {
    /// Its `times` are the c_i.
    pub(crate) properties: Properties,
    /// A row for each stage, and then the row for u⁺.
    pub(crate) a: &'static [&'static [f64]],
    pub(crate) b: &'static [f64],
    /// The errors of u and of v are about Δt² Σ_j e_j F(Y_j) and Δt Σ_j e_j F(Y_j), each with its own weights.
    pub(crate) e: [&'static [f64]; 2],
}

impl Stepper for Nystrom {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn is_nystrom(&self) -> bool {
        true
    }

    fn write(&self, stage: &mut Stage<'_>, _: &[Value]) -> Update {
        let (dt, start, waves) = (&Parameter::Step.expr(), stage.state.clone(), stage.state.len() / 2);
        let (v, c) = (Vector::of(&start[waves..]), [self.properties.times, &[1.0]].concat());
        let mut f: Vec<Vec<Value>> = Vec::new();
        // Each stage goes on from the one before, which its stencils have just brought into the cache.
        let change = |i: usize, f: &[Vec<Value>]| match i {
            0 => v.clone() * c[0] * dt,
            _ => {
                let before = self.a[i - 1].iter().chain(&[0.0]);
                let weights = Vec::from_iter(self.a[i].iter().zip(before).map(|(after, before)| after - before));
                (v.clone() * (c[i] - c[i - 1]) + Vector::sum(&weights, f) * dt) * dt
            }
        };
        for i in 0..self.b.len() {
            let (y, time) = (Vector::of(&stage.state[..waves]).moved(&change(i, &f)), Parameter::StageTime(i));
            let y = stage.constrain(&[y.0, v.0.clone()].concat(), time, Dirichlet::UnlessAtRest);
            stage.builder.end_stage(&[&y[..waves], f.last().map_or(&[], Vec::as_slice)].concat());
            stage.move_to([&y[..waves], &start[waves..]].concat(), time);
            f.push((waves..2 * waves).map(|unknown| stage.acceleration(unknown)).collect());
        }
        let u = Vector::of(&stage.state[..waves]).advanced(&change(self.b.len(), &f), stage);
        let next = Vector([u.0, v.advanced(&(Vector::sum(self.b, &f) * dt), stage).0].concat());
        Update {
            results: stage.constrain(&next.0, Parameter::TimeAfter, Dirichlet::UnlessAtRest),
            changes: next.zip(&Vector::of(&start), |new, old| new - old).0,
            estimates: [(Vector::sum(self.e[0], &f) * dt * dt).0, (Vector::sum(self.e[1], &f) * dt).0].concat(),
            first_rates: f.swap_remove(0),
            ..Update::default()
        }
    }
}
