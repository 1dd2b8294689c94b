//! The description of a problem.

use convolt_expr::Expr;
use convolt_kernels::Axis;

/// The most fields in one problem.
pub const MAX_FIELDS: usize = 16;

/// Fields on a grid, and how to advance them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The box and its cells.
    pub grid: Grid,
    /// The unknowns. [`Expr::field`] refers to them by their place here.
    pub fields: Vec<Field>,
    /// The span of time and the steps through it.
    pub time: Time,
    /// Choices within the scheme.
    pub method: Method,
}

impl Problem {
    /// A problem that runs from time 0 to `end` at first order and CFL 1.
    pub fn new(grid: Grid, fields: Vec<Field>, end: f64) -> Problem {
        let time = Time { start: 0.0, end, step: StepRule::Cfl(1.0), order: 1 };
        let method = Method { quadrature: Quadrature::Linear, coupling: Coupling::Exact, tolerance: 1e-16, beta: None };
        Problem { grid, fields, time, method }
    }

    /// Whether an axis wraps around.
    pub fn is_periodic(&self, axis: Axis) -> bool {
        self.fields.iter().all(|field| field.boundary[axis].is_none())
    }

    /// Points per axis: one per cell, and one more where the axis has ends. 1 for a missing axis.
    pub fn points(&self) -> [usize; 3] {
        Axis::ALL.map(|axis| {
            self.grid.cells.get(axis as usize).map_or(1, |cells| cells + usize::from(!self.is_periodic(axis)))
        })
    }

    /// Whether the fields obey the wave equation.
    pub fn is_wave(&self) -> bool {
        self.fields.iter().any(|field| field.wave.is_some())
    }
}

/// A box of equal cells. Each list has an entry per axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// The number of cells.
    pub cells: Vec<usize>,
    /// The smallest coordinate.
    pub lower: Vec<f64>,
    /// The largest coordinate.
    pub upper: Vec<f64>,
}

impl Grid {
    /// A grid with 1 to 3 axes.
    pub fn new(cells: &[usize], lower: &[f64], upper: &[f64]) -> Grid {
        Grid { cells: cells.into(), lower: lower.into(), upper: upper.into() }
    }

    /// The number of axes.
    pub fn dimension(&self) -> usize {
        self.cells.len()
    }

    /// The axes.
    pub fn axes(&self) -> impl DoubleEndedIterator<Item = Axis> + Clone + use<> {
        Axis::first(self.dimension())
    }

    /// The width of a cell.
    pub fn spacing(&self, axis: Axis) -> f64 {
        let axis = axis as usize;
        (self.upper[axis] - self.lower[axis]) / self.cells[axis] as f64
    }

    /// The coordinate of the point with this index.
    pub fn coordinate(&self, axis: Axis, index: usize) -> f64 {
        self.lower[axis as usize] + index as f64 * self.spacing(axis)
    }
}

/// An unknown u with its equation, u_t + Σ ∂f + H = Σ ∂²g + s. A term that is zero is absent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// Its name in messages and outputs.
    pub name: String,
    /// Its value at the start.
    pub initial: Expr,
    /// f, per axis.
    pub flux: [Expr; 3],
    /// H, the only term that may use the field's [`Expr::gradient`].
    pub hamiltonian: Expr,
    /// g, per axis.
    pub diffusion: [Expr; 3],
    /// s.
    pub source: Expr,
    /// The solution to report errors against.
    pub exact: Option<Expr>,
    /// Bounds on |∂f/∂u| + |∂H/∂u_a| per axis, in place of measured ones.
    pub speed: Option<[f64; 3]>,
    /// Bounds on ∂g/∂u per axis, in place of measured ones.
    pub diffusivity: Option<[f64; 3]>,
    /// Makes the equation u_tt = c²Δu + s instead.
    pub wave: Option<Wave>,
    /// Per axis, the conditions at its lower and upper end; none on a periodic axis.
    pub boundary: [Option<[Boundary; 2]>; 3],
}

impl Field {
    /// A periodic field with no terms yet.
    pub fn new(name: &str, initial: impl Into<Expr>) -> Field {
        let zero = || Expr::from(0.0);
        Field {
            name: name.into(),
            initial: initial.into(),
            flux: [zero(), zero(), zero()],
            hamiltonian: zero(),
            diffusion: [zero(), zero(), zero()],
            source: zero(),
            exact: None,
            speed: None,
            diffusivity: None,
            wave: None,
            boundary: [None, None, None],
        }
    }

    pub(crate) fn key(&self, entry: &str) -> String {
        format!("field.{}.{entry}", self.name)
    }
}

/// What the wave equation needs beyond a field's first value.
#[derive(Clone, Debug)]
pub struct Wave {
    /// c.
    pub speed: f64,
    /// u_t at the start.
    pub initial_rate: Expr,
}

/// The condition at one end of an axis. Its data may depend on position and time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Boundary {
    /// The field's value.
    Dirichlet(Expr),
    /// The field's derivative along the outward normal.
    Neumann(Expr),
    /// Nothing is imposed, and the solution leaves.
    Outflow,
}

/// The span of time and the steps through it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Time {
    /// The time of the initial data.
    pub start: f64,
    /// The time to reach.
    pub end: f64,
    /// How long a step is.
    pub step: StepRule,
    /// The order of accuracy: 1, 2 or 3.
    pub order: usize,
}

/// How long a step is, unless it must land on a given time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StepRule {
    /// Always this long.
    Fixed(f64),
    /// This many times the shortest time in which a wave crosses a cell, at the lagged speeds.
    Cfl(f64),
}

/// Choices within the scheme.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Method {
    /// How cell integrals are formed.
    pub quadrature: Quadrature,
    /// How far edge sums travel between ranks.
    pub coupling: Coupling,
    /// The size at which the exponential kernel is cut off.
    pub tolerance: f64,
    /// β for every operator, in place of the largest stable value up to 1.
    pub beta: Option<f64>,
}

/// How cell integrals are formed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quadrature {
    /// Fixed sixth-order weights, for smooth solutions.
    Linear,
    /// WENO weights and a filter, for shocks and kinks.
    Weno,
}

/// How far edge sums travel between ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coupling {
    /// As far as the kernel reaches. The step is never changed.
    Exact,
    /// To the adjacent rank. The step is capped so that the kernel dies within a block.
    Nearest,
}
