//! One field: its equation and its boundary conditions.

use convolt_expr::Expr;
use convolt_kernels::{Axis, Side};

use super::{Grid, MAX_FIELDS};

/// An unknown u with its equation, u_t + Σ ∂f + H = Σ ∂²g + s + r. A term that is zero is absent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// Its name in messages and outputs.
    pub name: String,
    /// Its value at the start.
    pub initial: Expr,
    /// The flux f, per axis.
    pub flux: [Expr; 3],
    /// H, which may use the field's own [`Expr::gradient`].
    pub hamiltonian: Expr,
    /// The diffused quantity g, per axis.
    pub diffusion: [Expr; 3],
    /// The source s.
    pub source: Expr,
    /// r, which may use any derivative of any field, up to the fourth. See [`Expr::divergence`],
    /// [`Expr::differentiated`] and [`Expr::laplacian`]. It needs the controlled scheme.
    pub rate: Expr,
    /// θ, if the equation is that of θ_t in place of u_t. It is a formula of u, position and other fields, which never falls
    /// as u rises, and may jump. Then ∫θ is what fluxes conserve. It needs the controlled scheme.
    pub storage: Option<Expr>,
    /// Whether the solver has taken that from the rate, so that the user has not asked for it.
    pub(crate) is_storage_implied: bool,
    /// An obstacle that u stays above: a formula of position, time and other fields. It needs the controlled scheme.
    pub at_least: Option<Expr>,
    /// One that u stays below.
    pub at_most: Option<Expr>,
    /// The solution to report errors against.
    pub exact: Option<Expr>,
    /// Bounds on |∂f/∂u| + |∂H/∂u_a| per axis, in place of measured ones.
    pub speed: Option<[f64; 3]>,
    /// In place of `speed`, bounds that vary with position, time and the fields. They need the controlled scheme.
    pub local_speed: Option<[Expr; 3]>,
    /// Bounds on ∂g/∂u per axis, in place of measured ones.
    pub diffusivity: Option<[f64; 3]>,
    /// Makes the equation u_tt = c²Δu + s + r instead. With an r, the speed c may be zero.
    pub wave: Option<Wave>,
    /// In place of [`Wave::speed`], one that varies with position, time and the fields. It needs the controlled scheme.
    pub local_wave_speed: Option<Expr>,
    /// Per axis, the conditions at its lower and upper end; none on a periodic axis, or if the field's equation has no
    /// derivative along it. At r = 0 and at a pole, use
    /// [`Boundary::Neumann`] with zero data, or [`Boundary::Dirichlet`] with zero for the component of a vector that
    /// points away from there.
    pub boundary: [Option<[Boundary; 2]>; 3],
}

/// The key of some terms and their formulas per axis, and then the key of their bound and its value if that is given.
type TermsWithBound<'a> = (&'static str, &'a [Expr; 3], &'static str, Option<[f64; 3]>);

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
            rate: zero(),
            storage: None,
            is_storage_implied: false,
            at_least: None,
            at_most: None,
            exact: None,
            speed: None,
            local_speed: None,
            diffusivity: None,
            wave: None,
            local_wave_speed: None,
            boundary: [None, None, None],
        }
    }

    /// c, if the field is a wave.
    pub(crate) fn wave_speed(&self) -> Option<Expr> {
        self.wave.as_ref().map(|wave| self.local_wave_speed.clone().unwrap_or(wave.speed.into()))
    }

    /// The bound on its speed along an axis, if the problem gives one.
    pub(crate) fn given_speed(&self, axis: Axis) -> Option<Expr> {
        self.local_speed.as_ref().map(|speeds| speeds[axis].clone()).or(self.speed.map(|speeds| speeds[axis].into()))
    }

    /// Those of `storage`, `at_least` and `at_most` that it has, each with its key.
    pub(crate) fn constraints(&self) -> impl Iterator<Item = (&'static str, &Expr)> {
        let all = [("storage", &self.storage), ("at_least", &self.at_least), ("at_most", &self.at_most)];
        all.into_iter().filter_map(|(key, formula)| Some((key, formula.as_ref()?)))
    }

    pub(crate) fn terms_with_bounds(&self) -> [TermsWithBound<'_>; 2] {
        [("flux", &self.flux, "speed", self.speed), ("diffusion", &self.diffusion, "diffusivity", self.diffusivity)]
    }

    pub(crate) fn key(&self, entry: &str) -> String {
        format!("field.{}.{entry}", self.name)
    }

    pub(crate) fn wall_key(&self, grid: &Grid, axis: Axis, side: Side) -> String {
        self.key(&format!("boundary.{}_{side}", grid.name(axis)))
    }

    /// Calls `visit` on each of its formulas, which it may replace.
    pub(crate) fn visit_formulas(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        [&mut self.initial, &mut self.hamiltonian, &mut self.source, &mut self.rate].into_iter().for_each(&mut *visit);
        self.flux.iter_mut().chain(&mut self.diffusion).for_each(&mut *visit);
        self.local_speed.iter_mut().flatten().for_each(&mut *visit);
        self.exact.iter_mut().chain(&mut self.local_wave_speed).for_each(&mut *visit);
        [&mut self.storage, &mut self.at_least, &mut self.at_most].into_iter().flatten().for_each(&mut *visit);
        self.wave.iter_mut().for_each(|wave| visit(&mut wave.initial_rate));
        self.boundary.iter_mut().flatten().flatten().for_each(|end| end.visit_formulas(visit));
    }

    /// All of its formulas.
    pub(crate) fn formulas(&self) -> Vec<Expr> {
        let mut formulas = Vec::new();
        self.clone().visit_formulas(&mut |formula| formulas.push(formula.clone()));
        formulas
    }
}

/// What the wave equation needs beyond a field's initial value.
#[derive(Clone, Debug)]
pub struct Wave {
    /// The wave speed c.
    pub speed: f64,
    /// u_t at the start.
    pub initial_rate: Expr,
}

impl Wave {
    /// u_t of the wave that is the problem's `index`-th field, for use in formulas. It needs the controlled scheme.
    pub fn rate(index: usize) -> Expr {
        Expr::field(MAX_FIELDS + index)
    }

    /// The wave whose [rate](Wave::rate) has this index in a formula.
    pub(crate) fn field_of_rate(index: usize) -> Option<usize> {
        index.checked_sub(MAX_FIELDS)
    }
}

/// The condition at one end of an axis. Its data may depend on position and time and, under the
/// controlled scheme, on the fields and their first derivatives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Boundary {
    /// The field's value.
    Dirichlet(Expr),
    /// The field's derivative along the outward normal.
    Neumann(Expr),
    /// Nothing is imposed, and the solution leaves.
    Outflow,
    /// The total outward flux, by which ∫u falls. It needs the controlled scheme.
    Flux(Expr),
    /// Different conditions on two parts of the wall. It needs the controlled scheme.
    Where {
        /// Not zero on the first part.
        region: Expr,
        /// The condition on that part.
        inside: Box<Boundary>,
        /// The condition on the rest.
        outside: Box<Boundary>,
    },
}

impl Boundary {
    /// Its regions and its data, each with whether it is a region.
    pub(crate) fn formulas(&self) -> Vec<(bool, &Expr)> {
        match self {
            Boundary::Dirichlet(data) | Boundary::Neumann(data) | Boundary::Flux(data) => vec![(false, data)],
            Boundary::Outflow => Vec::new(),
            Boundary::Where { region, inside, outside } => {
                [vec![(true, region)], inside.formulas(), outside.formulas()].concat()
            }
        }
    }

    pub(crate) fn visit_formulas(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        match self {
            Boundary::Dirichlet(data) | Boundary::Neumann(data) | Boundary::Flux(data) => visit(data),
            Boundary::Outflow => {}
            Boundary::Where { region, inside, outside } => {
                visit(region);
                inside.visit_formulas(visit);
                outside.visit_formulas(visit);
            }
        }
    }
}
