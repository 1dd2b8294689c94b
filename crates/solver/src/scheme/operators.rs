//! The derivative operators that a problem needs, and the bounds that set their α.

use convolt_expr::{Expr, Unary, Variable};
use convolt_kernels::Axis;

use super::walls::has_open_end;
use crate::{Boundary, Coupling, Problem, Quadrature};

/// B_k and C_k: with n operators, order k is stable for β ≤ B_k/n and β_0² ≤ C_k/n.
const FIRST_DERIVATIVE_LIMITS: [f64; 3] = [2.0, 1.0, 1.243];
const SECOND_DERIVATIVE_LIMITS: [f64; 3] = [2.0, 1.0, 0.8375];

/// At the limit of β, the modes that are shorter than the kernel are not damped at all. Where a flow
/// crosses an end and the kernel spans the grid, the end can make them grow, so β keeps to this share of it.
const SHARE_OF_LIMIT: f64 = 0.9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The first derivative in a flux or a Hamiltonian: α = β/(cΔt).
    Transport,
    /// The second derivative in diffusion: α = β/√(bΔt).
    Diffusion,
    /// The second derivative in the wave equation: α = β/(cΔt).
    Wave,
}

/// The convolutions of one kind, for one field, along one axis. They share a kernel.
#[derive(Clone, Debug)]
pub(crate) struct Operator {
    pub(crate) field: usize,
    pub(crate) axis: Axis,
    pub(crate) kind: Kind,
    pub(crate) beta: f64,
    pub(crate) stable_beta: f64,
    /// β for a kernel that is much longer than the grid.
    pub(crate) spanning_beta: f64,
    pub(crate) spacing: f64,
    /// The bound c or b is the sum of the maxima of these, which depend on position alone, …
    pub(crate) steady: Vec<Expr>,
    /// … and of these of [`Operators::measures`].
    pub(crate) lagged: Vec<usize>,
}

impl Operator {
    /// The bound, where it needs no measuring.
    pub(crate) fn constant_bound(&self) -> Option<f64> {
        self.steady.iter().map(Expr::as_constant).sum::<Option<f64>>().filter(|_| self.lagged.is_empty())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Operators {
    pub(crate) all: Vec<Operator>,
    /// Formulas of the solution, whose maxima are taken in every step and used with a lag.
    pub(crate) measures: Vec<Expr>,
    /// For WENO, per field: the measures of u and −u, which add up to its range.
    pub(crate) ranges: Vec<[usize; 2]>,
}

impl Operators {
    pub(crate) fn new(problem: &Problem) -> Operators {
        let mut operators = Operators { all: Vec::new(), measures: Vec::new(), ranges: Vec::new() };
        for (index, field) in problem.fields.iter().enumerate() {
            let first = operators.all.len();
            for axis in problem.grid.axes() {
                let (own, gradient) = (Variable::field(index), Variable::gradient(index, axis));
                let mut add = |kind, given: Option<f64>, slopes: Vec<Expr>| {
                    let slopes = given.map_or(slopes, |bound| vec![bound.into()]);
                    operators.add(index, axis, kind, problem.grid.spacing(axis), slopes);
                };
                let (flux, diffusion) = (&field.flux[axis], &field.diffusion[axis]);
                if !flux.variables().is_empty() || field.hamiltonian.depends_on(gradient) {
                    let slopes = vec![flux.derivative(own), field.hamiltonian.derivative(gradient)];
                    add(Kind::Transport, field.speed.map(|speed| speed[axis]), slopes);
                }
                if !diffusion.variables().is_empty() {
                    add(Kind::Diffusion, field.diffusivity.map(|bound| bound[axis]), vec![diffusion.derivative(own)]);
                }
                if let Some(wave) = &field.wave {
                    add(Kind::Wave, Some(wave.speed), Vec::new());
                }
            }
            let (count, order) = ((operators.all.len() - first) as f64, problem.time.order);
            // The nearest-neighbour cap is worked out from β, and keeps kernels short anyway.
            let needs_margin = problem.method.beta.is_none()
                && problem.method.coupling == Coupling::Exact
                && has_open_end(problem, &operators, index);
            for operator in &mut operators.all[first..] {
                operator.stable_beta = match operator.kind {
                    Kind::Transport => FIRST_DERIVATIVE_LIMITS[order - 1] / count,
                    Kind::Diffusion => (SECOND_DERIVATIVE_LIMITS[order - 1] / count).sqrt(),
                    Kind::Wave => (4.0 / count).sqrt().next_down(),
                };
                operator.beta = problem.method.beta.unwrap_or(operator.stable_beta.min(1.0));
                let most = if needs_margin { SHARE_OF_LIMIT * operator.stable_beta } else { f64::INFINITY };
                operator.spanning_beta = operator.beta.min(most);
            }
            if problem.method.quadrature == Quadrature::Weno {
                // A wall that holds the field at zero adds its odd image to what WENO sees.
                let is_odd = field
                    .boundary
                    .iter()
                    .flatten()
                    .flatten()
                    .any(|end| matches!(end, Boundary::Dirichlet(data) if data.is_zero()));
                let extremes = [Expr::field(index), -Expr::field(index)];
                let range = extremes.map(|expr| operators.measure(if is_odd { expr.apply(Unary::Abs) } else { expr }));
                operators.ranges.push(range);
            }
        }
        operators
    }

    fn add(&mut self, field: usize, axis: Axis, kind: Kind, spacing: f64, slopes: Vec<Expr>) {
        let is_steady =
            |slope: &Expr| slope.variables().iter().all(|variable| matches!(variable, Variable::Position(_)));
        let (steady, varying): (Vec<_>, Vec<_>) =
            slopes.iter().map(|slope| slope.apply(Unary::Abs)).partition(is_steady);
        let lagged = varying.into_iter().map(|slope| self.measure(slope)).collect();
        let (beta, stable_beta, spanning_beta) = (1.0, 1.0, 1.0);
        self.all.push(Operator { field, axis, kind, beta, stable_beta, spanning_beta, spacing, steady, lagged });
    }

    fn measure(&mut self, expr: Expr) -> usize {
        self.measures.push(expr);
        self.measures.len() - 1
    }

    pub(crate) fn find(&self, field: usize, axis: Axis, kind: Kind) -> Option<usize> {
        self.all.iter().position(|operator| (operator.field, operator.axis, operator.kind) == (field, axis, kind))
    }
}

/// A number that is fixed during a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    One,
    /// The time at the start of the step.
    Time,
    Step,
    /// The mean of this step and the one before, over which a wave's rate changes.
    Kick,
    /// An operator's c or b.
    Bound(usize),
    /// An operator's α.
    Alpha(usize),
    /// What multiplies an operator's D in the update: Δt α, Δt α², or Δt·kick·c²α².
    Gain(usize),
    /// The range of the field that an operator acts on.
    Range(usize),
    /// 1 − O(1/α²) while an operator's kernel is short beside the grid, and 0 once it spans it.
    Fade(usize),
}

impl Parameter {
    /// How many parameters go with this many operators.
    pub(crate) fn count(operators: usize) -> usize {
        Parameter::Bound(operators).index()
    }

    pub(crate) fn index(self) -> usize {
        match self {
            Parameter::One => 0,
            Parameter::Time => 1,
            Parameter::Step => 2,
            Parameter::Kick => 3,
            Parameter::Bound(operator) => 4 + 5 * operator,
            Parameter::Alpha(operator) => 5 + 5 * operator,
            Parameter::Gain(operator) => 6 + 5 * operator,
            Parameter::Range(operator) => 7 + 5 * operator,
            Parameter::Fade(operator) => 8 + 5 * operator,
        }
    }

    pub(crate) fn expr(self) -> Expr {
        if self == Parameter::One { 1.0.into() } else { Variable::Parameter(self.index()).into() }
    }
}
