//! The controlled scheme in time. A [`Stepper`] writes one step as a program, with an estimate of its error.
//!
//! `tableaux` has the coefficients, and `explicit`, `rosenbrock`, `newton` and `nystrom` the four kinds of method.

mod error_norms;
mod explicit;
mod newton;
mod nystrom;
mod rosenbrock;
mod stages;
mod tableaux;
#[cfg(test)]
pub(crate) mod tableaux_tests;
mod vector;

use convolt_expr::Expr;

use self::error_norms::NormWriter;
pub(crate) use self::error_norms::{Norms, Sought};
pub(crate) use self::explicit::RungeKutta;
use self::newton::Newton;
use self::nystrom::Nystrom;
use self::rosenbrock::Rosenbrock;
pub(crate) use self::stages::{Stages, Tableau};
use self::tableaux::{NYSTROM_4, ROS34PW2, SSPRK_4_3, SSPRK_STABILITY, TR_BDF2};
use self::vector::Vector;
use crate::linear::{Hidden, Repairs};
use crate::program::{Parameter, Value};
use crate::space::{JacobianBounds, Limits, Rate, SignNorms, Stability, Stage};

pub(crate) trait Stepper: Sync {
    fn properties(&self) -> &Properties;

    /// Writes the stages and the update. The `stage` comes at the start of the step, and is left at the last stage.
    ///
    /// `rates` is F at the start, unless this is a Nyström method. The step before has formed it as F(u⁺), as under first
    /// same as last (FSAL), whatever the tableau's last row. F(u⁺) does not depend on the next step's length, so forming it
    /// hides the reduction of the error.
    fn write(&self, stage: &mut Stage<'_>, rates: &[Value]) -> Update;

    /// Whether it solves u″ = F(u), with all fields and then all their u_t as the unknowns.
    fn is_nystrom(&self) -> bool {
        false
    }
}

pub(crate) struct Properties {
    pub(crate) name: &'static str,
    pub(crate) order: usize,
    /// The power of Δt that the estimate goes with, which is one more than the lower order of the pair.
    pub(crate) error_order: usize,
    /// The share of the step at which each stage evaluates F.
    pub(crate) times: &'static [f64],
    /// None for an implicit method, whose steps only the estimate holds back.
    pub(crate) stability: Option<Stability>,
}

impl Properties {
    /// What to multiply the estimate by. As a rule it is that of an embedded method of lower order, whose error is several
    /// times the true one. One that is the true error needs this margin to give the same accuracy.
    pub(crate) fn margin(&self) -> f64 {
        if self.order < self.error_order { 4.0 } else { 1.0 }
    }

    pub(crate) fn is_implicit(&self) -> bool {
        self.stability.is_none()
    }
}

/// What a step has made. Each list is by unknown, or is empty if the method has nothing of the kind.
#[derive(Default)]
pub(crate) struct Update {
    /// u⁺, and then the stored quantities.
    pub(crate) results: Vec<Value>,
    /// u⁺ − u, before any Dirichlet data. Like the estimates, it is that of θ for an unknown with a storage θ(u).
    pub(crate) changes: Vec<Expr>,
    pub(crate) estimates: Vec<Expr>,
    /// Under a Runge-Kutta method, the weight of each stage's rate in those.
    pub(crate) error_weights: &'static [f64],
    /// The errors that the linear solver may hide from the estimates.
    pub(crate) hidden_errors: Vec<Hidden>,
    /// What to multiply the estimates by, since they have passed through a matrix from the start of the step.
    pub(crate) staleness: Vec<Expr>,
    pub(crate) repairs: Repairs,
    /// A share of the step, and the unknowns there.
    pub(crate) middle: Option<(f64, Vec<Value>)>,
    /// F at the last stage.
    pub(crate) last_rates: Vec<Rate>,
    /// Under a Nyström method, the rates of each field at the first stage. An initial evaluation checks them.
    pub(crate) first_rates: Vec<Value>,
}

/// The steppers among which a run switches: at most one explicit and one implicit. It starts with the first.
#[derive(Clone)]
pub(crate) struct Steppers(pub(crate) Vec<&'static dyn Stepper>);

/// Where to find, among the maxima of a step, what judges it.
pub(crate) struct Monitor {
    pub(crate) method: &'static Properties,
    pub(crate) norms: Vec<Norms>,
    pub(crate) limits: Limits,
    /// Of the formulas that are to stay positive, in the order of the model.
    pub(crate) signs: Vec<SignNorms>,
    pub(crate) repairs: Repairs,
}

/// What the choice of steppers goes by.
#[derive(Clone, Copy)]
pub(crate) struct Character {
    pub(crate) can_be_stiff: bool,
    /// Whether one Jacobian cannot serve a whole step.
    pub(crate) needs_newton: bool,
    /// Whether it has a storage or a bound.
    pub(crate) is_constrained: bool,
    pub(crate) has_transport: bool,
    pub(crate) is_undamped_waves: bool,
}

impl Steppers {
    /// `is_implicit` is the problem's choice, if it makes one.
    pub(crate) fn suited(problem: Character, is_implicit: Option<bool>) -> Steppers {
        let implicit: &dyn Stepper = if problem.needs_newton { &TR_BDF2 } else { &ROS34PW2 };
        Steppers(match is_implicit {
            Some(true) => vec![implicit],
            // Explicit steps would gain little, are unstable where a capacity vanishes, and must find each contact with a bound.
            None if problem.is_constrained && !problem.has_transport => vec![implicit],
            None if problem.can_be_stiff => vec![&SSPRK_4_3, implicit],
            // The Nyström method keeps another state than the others, so a run cannot switch from it.
            _ if problem.is_undamped_waves => vec![&NYSTROM_4],
            _ => vec![&SSPRK_4_3],
        })
    }

    /// The stability region against which the run measures its stiffness.
    pub(crate) fn stability(&self) -> Stability {
        self.0.iter().find_map(|stepper| stepper.properties().stability).unwrap_or(SSPRK_STABILITY)
    }

    /// Writes one stepper's step from the `stage` at its start. Returns the new state, which is the unknowns, the stored
    /// quantities and then rates. If it `projects`, the fields that keep their sign lose what the step leaves below zero.
    ///
    /// All steppers of a run take the same maxima, so that those of one step can choose the next whichever takes it.
    pub(crate) fn write(
        &self,
        stepper: &'static dyn Stepper,
        mut stage: Stage<'_>,
        rates: &[Value],
        projects: bool,
    ) -> (Vec<Value>, Monitor) {
        let start = stage.state.clone();
        let (method, mut update) = (stepper.properties(), stepper.write(&mut stage, rates));
        let jacobian = JacobianBounds::new(stage.model, stage.order);
        let may_be_implicit = self.0.iter().any(|stepper| stepper.properties().is_implicit());
        let stable = self.stability();
        let writer =
            NormWriter { stepper, update: &update, start: &start, jacobian: &jacobian, may_be_implicit, stable };
        let norms = (0..stage.model.unknowns.len()).map(|unknown| writer.norms(&mut stage, unknown)).collect();
        let limits = stage.limits(&update.last_rates, &jacobian, stable, self.0.len() > 1);
        let signs = stage.at(&update.results, Parameter::StepEnd).sign_norms();
        stage.builder.end_stage(&update.results);
        if projects {
            update.results = stage.at(&update.results, Parameter::TimeAfter).projected();
        }
        if !stepper.is_nystrom() {
            stage.move_to(update.results.clone(), Parameter::TimeAfter);
            update.first_rates = stage.rates().iter().map(|rate| rate.array).collect();
            stage.builder.end_stage(&update.first_rates);
        }
        (
            [update.results, update.first_rates].concat(),
            Monitor { method, norms, limits, signs, repairs: update.repairs },
        )
    }
}
