//! What a caller gives to the solver, the checks that need nothing else, and what can go wrong.

mod checks;
mod error;
mod field;
mod formula_checks;
mod grid;
mod grid_checks;
mod scheme;
mod settings;
mod warning;

use convolt_expr::Expr;
use convolt_kernels::Axis;

pub(crate) use self::checks::{Checked, is_positive, require};
pub use self::error::{Error, ProblemError};
pub use self::field::{Boundary, Field, Wave};
use self::formula_checks::{check_derived, check_formulas, check_positive};
pub use self::grid::Grid;
use self::grid::MAX_MAPPED_CELLS;
use self::grid_checks::check_poles;
pub use self::scheme::Scheme;
pub use self::settings::{Coupling, Integrator, Method, Quadrature, StepRule, Time};
pub(crate) use self::warning::{Warning, Warnings};

/// The most fields in one problem.
pub const MAX_FIELDS: usize = 16;

/// Fields on a grid, and how to advance them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The box and its cells.
    pub grid: Grid,
    /// The fields. [`Expr::field`] refers to them by their index here.
    pub fields: Vec<Field>,
    /// The span of time and the steps through it.
    pub time: Time,
    /// Choices within the scheme.
    pub method: Method,
    /// Named formulas of the fields and their derivatives, for [`Solver::derived`](crate::Solver::derived).
    pub derived: Vec<(String, Expr)>,
    /// Named fields, or formulas of them with no derivative, that no step may make negative. They need the controlled
    /// scheme, which finds most densities, pressures and concentrations by itself.
    pub positive: Vec<(String, Expr)>,
}

impl Problem {
    /// A problem that runs from time 0 to `end` by the paper's scheme, at first order and CFL 1.
    pub fn new(grid: Grid, fields: Vec<Field>, end: f64) -> Problem {
        let time = Time { start: 0.0, end, step: StepRule::Cfl(1.0), order: 1, max_step: None };
        let (quadrature, coupling) = (Quadrature::Linear, Coupling::Exact);
        let method = Method { quadrature, coupling, tolerance: 1e-16, beta: None, stencil: None, integrator: None };
        Problem { grid, fields, time, method, derived: Vec::new(), positive: Vec::new() }
    }

    /// A problem that runs from time 0 to `end` by the controlled scheme, with WENO for its transport.
    pub fn controlled(grid: Grid, fields: Vec<Field>, end: f64, tolerance: f64) -> Problem {
        let mut problem = Problem::new(grid, fields, end);
        (problem.time.step, problem.time.order) = (StepRule::Tolerance(tolerance), Time::CONTROLLED_ORDER);
        problem.method.quadrature = Quadrature::Weno;
        problem
    }

    /// Whether an axis wraps around.
    pub fn is_periodic(&self, axis: Axis) -> bool {
        self.fields.iter().all(|field| field.boundary[axis].is_none()) && self.grid.can_wrap(axis)
    }

    /// Points per axis: one per cell, and one more where the axis has ends. 1 for a missing axis.
    pub fn points(&self) -> [usize; 3] {
        let has_ends = |axis| !self.is_periodic(axis);
        Axis::ALL.map(|axis| self.grid.cells.get(axis as usize).map_or(1, |cells| cells + usize::from(has_ends(axis))))
    }

    /// Whether any field obeys the wave equation.
    pub fn is_wave(&self) -> bool {
        self.waves().next().is_some()
    }

    /// The indices of the fields that obey the wave equation.
    pub(crate) fn waves(&self) -> impl Iterator<Item = usize> {
        (0..self.fields.len()).filter(|&index| self.fields[index].wave.is_some())
    }

    /// The indices of the fields that have a storage.
    pub(crate) fn storing(&self) -> impl Iterator<Item = usize> {
        (0..self.fields.len()).filter(|&index| self.fields[index].storage.is_some())
    }

    /// The formulas of its fields, of its derived quantities and of what is to stay positive.
    #[doc(hidden)]
    pub fn formulas(&self) -> impl Iterator<Item = Expr> {
        let named = self.derived.iter().chain(&self.positive).map(|(_, formula)| formula.clone());
        self.fields.iter().flat_map(Field::formulas).chain(named)
    }

    /// Each field's initial value, and then each wave's initial u_t.
    pub(crate) fn initial_data(&self) -> impl Iterator<Item = &Expr> {
        let rates = self.fields.iter().filter_map(|field| Some(&field.wave.as_ref()?.initial_rate));
        self.fields.iter().map(|field| &field.initial).chain(rates)
    }
}
