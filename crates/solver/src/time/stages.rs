//! The stages of a Runge-Kutta or a Rosenbrock step, and the few things that a stepper does with them.
//!
//! This is where a step's traffic to memory is kept low, so that the steppers need not think of it. With s stages,
//!
//! ```text
//! u⁺ = Y_s + Σ_j (b_j − a_sj) k_j
//! ```
//!
//! For most methods only the last of those weights is not zero. The first s − 1 terms of the other sums are added up while
//! Y_s is formed. So the end of a step reads Y_s and one partial sum, in place of u and every k_j.

use convolt_expr::Expr;

use super::{Update, Vector};
use crate::linear::LinearSolver;
use crate::program::{Parameter, Value};
use crate::space::{Dirichlet, Rate, Stage};

/// The coefficients that both kinds of method have. Their stage values are Y_i = u + Σ_j a_ij k_j.
pub(crate) struct Tableau {
    /// Row i has i entries. There are at least two rows.
    pub(crate) a: &'static [&'static [f64]],
    /// u⁺ = u + Σ_j b_j k_j.
    pub(crate) b: &'static [f64],
    /// b − b̂, where b̂ has the weights of the embedded method, so that Σ_j e_j k_j estimates the error.
    pub(crate) e: &'static [f64],
}

pub(crate) struct Stages<'a, 'b> {
    pub(crate) stage: &'a mut Stage<'b>,
    tableau: &'a Tableau,
    u: Vector,
    /// The k_j so far, each divided by `scale`. An explicit method keeps F(Y_j) here, so its scale is Δt.
    k: Vec<Vec<Value>>,
    scale: Expr,
    /// What later stages may read of the current one.
    kept: Vec<Value>,
    /// Y_s − u, and Σ e_j k_j over all stages but the last.
    partial_sums: [Vec<Value>; 2],
    rates: Vec<Rate>,
}

impl<'a, 'b> Stages<'a, 'b> {
    pub(crate) fn new(stage: &'a mut Stage<'b>, tableau: &'a Tableau, scale: Parameter) -> Stages<'a, 'b> {
        let Tableau { a, b, e } = tableau;
        let is_triangular = a.iter().map(|row| row.len()).eq(0..b.len());
        assert!(is_triangular && b.len() > 1 && e.len() == b.len(), "the tableau has the wrong shape");
        let (k, kept, partial_sums, rates) = Default::default();
        Stages { u: Vector::of(&stage.advanced()), stage, tableau, k, scale: scale.expr(), kept, partial_sums, rates }
    }

    pub(crate) fn push(&mut self, k: Vec<Value>) {
        self.kept.clone_from(&k);
        self.k.push(k);
    }

    /// Pushes the `rates` of the current stage, less what would take an unknown through a bound.
    pub(crate) fn push_held_back(&mut self, rates: &[Value]) {
        let held = |(unknown, rate): (usize, &Value)| {
            let rate = self.stage.held_back(unknown, rate.expr());
            self.stage.builder.array(&rate)
        };
        let rates = rates.iter().enumerate().map(held).collect();
        self.push(rates);
    }

    /// `Σ_j weights[j] k_j`.
    pub(crate) fn sum(&self, weights: &[f64]) -> Vector {
        Vector::sum(weights, &self.k) * &self.scale
    }

    /// The same for use in the next stage. Several terms are added up at once, while they are still in the cache.
    pub(crate) fn sum_for_next_stage(&mut self, weights: &[f64]) -> Vector {
        if weights.len() == 1 {
            return self.sum(weights);
        }
        let arrays = self.sum(weights).arrays(self.stage.builder);
        self.kept.extend(&arrays);
        Vector::of(&arrays)
    }

    /// The next stage value, u + `change`, with Dirichlet data on some `walls`.
    pub(crate) fn constrain(&mut self, change: Vector, walls: Dirichlet) -> Vec<Value> {
        let (i, Tableau { a, e, .. }) = (self.k.len(), self.tableau);
        let is_last = i + 1 == a.len();
        if is_last {
            self.partial_sums = [a[i], e].map(|weights| self.sum(weights).arrays(self.stage.builder));
            self.kept.extend(self.partial_sums.concat());
        }
        let y = if is_last { self.u.moved(&change) } else { self.u.clone() + change };
        self.stage.constrain(&y.0, Parameter::StageTime(i), walls)
    }

    /// F at the next stage, which has the value `y`.
    pub(crate) fn evaluate(&mut self, y: Vec<Value>) -> Vec<Value> {
        self.stage.builder.end_stage_keeping(&y, &self.kept);
        self.stage.move_to(y, Parameter::StageTime(self.k.len()));
        self.rates = self.stage.rates();
        self.rates.iter().map(|rate| rate.array).collect()
    }

    /// Δt² ∂F/∂t at the start of the step, where F is `rates`. A difference quotient serves, since the order of a W-method
    /// does not rest on it.
    pub(crate) fn time_derivative(&mut self, rates: &[Value]) -> Vector {
        if self.stage.model.is_autonomous() {
            return Vector(vec![0.0.into(); rates.len()]);
        }
        let (step, nudge) = (Parameter::Step.expr(), Parameter::TimeNudged.expr() - Parameter::Time.expr());
        let start = self.stage.state.clone();
        let later = Vec::from_iter(self.stage.at(&start, Parameter::TimeNudged).rates().iter().map(|rate| rate.array));
        // The difference is an array of its own, so that it is taken before it is scaled up.
        let differences =
            Vector::of(&later).zip(&Vector::of(rates), |later, now| later - now).arrays(self.stage.builder);
        differences.iter().for_each(|&difference| self.stage.builder.store(difference));
        Vector::of(&differences) * &nudge.select(&step * (&step / &nudge), 0.0)
    }

    /// u⁺ and its error, once every k_j has been pushed. An implicit method passes the solver that they came from.
    pub(crate) fn update(self, solver: Option<&dyn LinearSolver>) -> Update {
        let (last, Tableau { a, b, e }) = (self.k.len() - 1, self.tableau);
        let [up_to_last, early_errors] = self.partial_sums.each_ref().map(|arrays| Vector::of(arrays));
        let mut estimates = early_errors + Vector::sum(&e[last..], &self.k[last..]) * &self.scale;
        let mut beyond_last = self.sum(&Vec::from_iter(b.iter().zip(a[last].iter().chain(&[0.0])).map(|(b, a)| b - a)));
        let (repairs, mut hidden_errors) = (solver.map(LinearSolver::repairs).unwrap_or_default(), Vec::new());
        if let Some(solver) = solver.filter(|_| repairs.hides_errors) {
            // The error test applies stencils to the estimate, which costs one more halo exchange. So the update is stored
            // until then.
            let stored = [&beyond_last, &estimates].map(|vector| vector.arrays(self.stage.builder));
            self.stage.builder.end_stage(&stored.concat());
            hidden_errors = solver.hidden_errors(self.stage.builder, &stored[1]);
            [beyond_last, estimates] = stored.map(|arrays| Vector::of(&arrays));
        }
        let next = Vector::of(&self.stage.advanced()).advanced(&beyond_last, self.stage);
        let results = self.stage.constrain(&next.0, Parameter::TimeAfter, Dirichlet::All);
        let (changes, estimates) = ((up_to_last + beyond_last).0, estimates.0);
        Update { results, changes, estimates, hidden_errors, repairs, last_rates: self.rates, ..Update::default() }
    }
}
