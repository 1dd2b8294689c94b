//! The problem as the schemes see it: unknowns, their terms and boundary conditions, the Jacobian of the reactions, and
//! the geometry of the grid. Everything here is a formula; nothing is an array or a stencil yet.
//!
//! A *reaction* is any term that has no derivative. A term is in an equation's list only if it has an effect, so no
//! other code has to ask whether a formula is zero.

mod boundary;
mod checks;
mod constraints;
mod equation;
mod first_order;
mod first_order_checks;
mod forcing;
mod geometry;
mod implied_storage;
mod imposed;
mod jacobian;
mod means;
mod on_faces;
mod places;
mod principles;
mod rate;
mod sampling;
mod spectrum;
mod stream_function;
mod switches;
mod system;
mod term;
mod transport;
mod wall_pushes;

use std::sync::OnceLock;

use convolt_expr::forms::replaced;
use convolt_expr::{Expr, Tape, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::boundary::{Condition, End};
use self::constraints::check_constraints;
pub(crate) use self::equation::Equation;
use self::first_order::first_order;
pub(crate) use self::first_order::{TRICKLE, numbered};
pub(crate) use self::first_order_checks::check_first_order;
pub(crate) use self::forcing::{Drive, Forcing, horizon, signals};
pub use self::geometry::Geometry;
pub(crate) use self::implied_storage::is_peaked;
use self::implied_storage::with_implied_storages;
pub(crate) use self::imposed::{imposed_values, values_on_wall};
use self::jacobian::Jacobian;
pub(crate) use self::means::FaceMeans;
use self::means::{Averager, Cells, with_mean_storages};
pub(crate) use self::places::{around_cell, at_wall, is_on_wall, mean_beside, shifted};
pub(crate) use self::principles::{Pushes, Sign};
pub(crate) use self::rate::{add_rate, as_divergence, parts, summands};
pub(crate) use self::sampling::{
    Sampler, common_isa, likely_peak, maximum_at_start, maximum_in_run, maximum_of_arrays, maximum_over_time,
    values_over_time,
};
pub(crate) use self::spectrum::Spectrum;
use self::stream_function::with_explicit_velocities;
pub(crate) use self::switches::Switch;
pub(crate) use self::system::{Form, Part, Row, System, Waves, mean_eigenvalue, squared_spread};
pub(crate) use self::term::{Role, Term};
use self::transport::{Transport, transport_along};
use crate::problem::{Grid, Problem, Quadrature};

pub(crate) struct Model {
    pub(crate) problem: Problem,
    pub(crate) grid: Grid,
    pub(crate) geometry: Geometry,
    /// The fields come first. Each unknown has the equation with the same index.
    pub(crate) unknowns: Vec<Unknown>,
    pub(crate) equations: Vec<Equation>,
    /// The Jacobian of the terms that have no derivatives, which couples the unknowns at one point.
    pub(crate) reactions: Jacobian,
    /// The comparisons along which the solution may slide. It is empty unless the model comes from [`Model::of_first_order`].
    pub(crate) switches: Vec<Switch>,
    /// The unknowns that share waves, and each unknown's equation without the terms of those systems. Likewise.
    pub(crate) systems: Vec<System>,
    pub(crate) beside_systems: Vec<Equation>,
    /// Per axis and unknown, and likewise.
    transport: Vec<Vec<Transport>>,
    /// See [`Model::has_maximum_principle`].
    principles: OnceLock<Vec<bool>>,
    /// See [`Model::face_means`].
    face_means: OnceLock<Vec<Option<FaceMeans>>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unknown {
    /// The field with this index.
    Field(usize),
    /// The u_t of the field with this index, which is a wave.
    WaveRate(usize),
}

impl Model {
    /// An equation per field, in the form that the problem gives. A wave's is of second order in time.
    pub(crate) fn as_written(problem: Problem) -> Model {
        Model::new(Equation::all(&problem), Geometry::of(&problem), Vec::new(), problem)
    }

    /// The system u_t = F(u, t), with every derivative as the divergence of a flux where it can be.
    pub(crate) fn of_first_order(problem: Problem) -> Model {
        let problem = with_mean_storages(with_implied_storages(with_explicit_velocities(problem)));
        let (mut equations, geometry) = (first_order(&problem), Geometry::of(&problem));
        let spectra = Vec::from_iter(problem.grid.axes().map(|axis| Spectrum::of_terms(&equations, Role::Flux(axis))));
        for equation in &mut equations {
            equation.adapt_fluxes_to_faces(&Averager::new(&problem));
            equation.take_means(&problem, spectra.iter().any(|spectra| spectra[equation.field].is_coupled));
            for term in &mut equation.terms {
                let inverse_scale =
                    term.role.axis().map_or(1.0.into(), |axis| geometry.inverse_scale(axis, term.coordinates));
                term.factor = &term.factor * inverse_scale;
            }
        }
        let transport = problem.grid.axes().map(|axis| transport_along(&problem, &geometry, &mut equations, axis));
        let transport = transport.collect();
        let model = Model::new(equations, geometry, transport, problem);
        let (systems, beside_systems) = System::all(&model);
        Model { switches: Switch::all(&model), systems, beside_systems, ..model }
    }

    fn new(equations: Vec<Equation>, geometry: Geometry, transport: Vec<Vec<Transport>>, problem: Problem) -> Model {
        let unknowns = (0..problem.fields.len()).map(Unknown::Field).chain(problem.waves().map(Unknown::WaveRate));
        let unknowns = unknowns.take(equations.len()).collect();
        let reactions = Jacobian::new(&equations, |equation, unknown| equation.reaction().derivative(unknown));
        let (grid, (switches, systems, beside_systems, principles, face_means)) =
            (problem.grid.clone(), Default::default());
        Model {
            grid,
            problem,
            geometry,
            unknowns,
            equations,
            reactions,
            switches,
            systems,
            beside_systems,
            transport,
            principles,
            face_means,
        }
    }

    /// An unknown as messages name it: `u`, or `u_t` for the rate of a wave.
    pub(crate) fn name(&self, unknown: usize) -> String {
        match self.unknowns[unknown] {
            Unknown::Field(field) => self.problem.fields[field].name.clone(),
            Unknown::WaveRate(field) => format!("{}_t", self.problem.fields[field].name),
        }
    }

    /// Whether it has come from [`Model::of_first_order`].
    fn is_of_first_order(&self) -> bool {
        !self.transport.is_empty()
    }

    /// Whether an unknown has a divergence along an axis, or data for a flux through its walls.
    pub(crate) fn has_flux(&self, unknown: usize, axis: Axis) -> bool {
        let equation = &self.equations[unknown];
        let mut conditions = equation.ends[axis].iter().flatten().flat_map(End::conditions);
        equation.terms.iter().any(|term| term.role.axis() == Some(axis))
            || conditions.any(|condition| matches!(condition, Condition::Flux(data) if !data.is_zero()))
    }

    pub(crate) fn uses_weno(&self) -> bool {
        self.problem.method.quadrature == Quadrature::Weno
    }

    pub(crate) fn transport(&self, unknown: usize, axis: Axis) -> &Transport {
        &self.transport[axis as usize][unknown]
    }

    /// The means of an unknown's fluxes over the faces, if it can have a use for them.
    pub(crate) fn face_means(&self, unknown: usize) -> Option<&FaceMeans> {
        let all = || (0..self.unknowns.len()).map(|own| FaceMeans::new(self, own)).collect();
        self.face_means.get_or_init(all)[unknown].as_ref()
    }

    /// If a field is a wave: the equation of its u_t, and the coefficient c² of that equation along an axis.
    pub(crate) fn wave(&self, field: usize, axis: Axis) -> Option<(&Equation, Expr)> {
        let of_rate = &self.equations[self.unknowns.iter().position(|&unknown| unknown == Unknown::WaveRate(field))?];
        Some((of_rate, of_rate.squared_wave_speed(field, axis, &self.geometry)))
    }

    /// Whether the system is u_tt = F(u, t): all fields are waves, and no source or wall uses the u_t of any.
    pub(crate) fn is_undamped_waves(&self) -> bool {
        let (fields, rates) = self.equations.split_at(self.problem.fields.len());
        let walls = fields.iter().flat_map(Equation::all_ends).flat_map(|(.., end)| end.formulas());
        let mut used = walls.chain(rates.iter().flat_map(Equation::formulas)).flat_map(Expr::fields);
        rates.len() == fields.len() && used.all(|unknown| unknown < fields.len())
    }

    /// Whether F does not depend on the time. Dirichlet data are no part of F.
    pub(crate) fn is_autonomous(&self) -> bool {
        !self.equations.iter().any(|equation| {
            let terms = equation.terms.iter().flat_map(|term| [&term.operand, &term.factor]);
            let conditions = equation.all_ends().flat_map(|(.., end)| end.conditions());
            let data = conditions.filter(|condition| condition.dirichlet_data().is_none()).filter_map(Condition::data);
            terms.chain(data).any(|formula| formula.depends_on(Variable::Time))
        })
    }

    /// Whether any unknown has diffusion or reactions, whose stiffness an implicit step could remove.
    pub(crate) fn can_be_stiff(&self) -> bool {
        let has_own_even_derivative =
            |unknown| self.grid.axes().any(|axis| self.has_own_even_derivative(unknown, axis));
        (0..self.unknowns.len()).any(|unknown| self.reactions.has_feedback(unknown) || has_own_even_derivative(unknown))
    }

    /// Whether a rate or its Jacobian can jump as the fields change, so that no linearization holds over a whole step.
    pub(crate) fn needs_newton(&self) -> bool {
        let jumps = |equation: &Equation| {
            let reaction = equation.reaction();
            let has_stiff_kink =
                reaction.has_kink_off_zero(Variable::field(equation.field)) && self.is_very_stiff(equation.field);
            has_stiff_kink
                || reaction.jumps_with_fields()
                || equation.terms.iter().any(|term| term.factor.jumps_with_fields())
        };
        let is_rough =
            |own: &Equation| jumps(own) || self.is_constrained(own.field) || !self.branching(own.field).is_zero();
        self.equations.iter().any(is_rough) || !self.switches.is_empty()
    }

    /// Whether any unknown is carried by a flux or a Hamiltonian, or is a wave.
    pub(crate) fn has_transport(&self) -> bool {
        let is_carried = |equation: &Equation| self.grid.axes().any(|axis| equation.is_carried(axis));
        self.problem.is_wave() || self.equations.iter().any(is_carried)
    }

    /// The part of an unknown's rate in which the fields choose between branches with second derivatives, as in max(u_xx, 0).
    pub(crate) fn branching(&self, unknown: usize) -> Expr {
        let parts = summands(&self.equations[unknown].pointwise()).into_iter();
        parts.filter(|(_, part)| part.has_branch_of_order(2)).map(|(factor, part)| part * factor).sum()
    }

    /// The g of an unknown whose reaction is about g·u near u = 0, unless g can never be positive.
    pub(crate) fn growth_from_zero(&self, unknown: usize) -> Option<Expr> {
        let growth = replaced(&self.reactions.entry(unknown, unknown), Variable::field(unknown), &0.0.into());
        (self.enclose(&growth, [f64::MIN, f64::MAX])[1] > 0.0).then(|| growth / self.capacity(unknown))
    }

    /// The second derivative of an unknown's reaction at zero, unless it cannot be negative while no field is. A reaction
    /// such as −ku² drives a value that is just below zero further down.
    pub(crate) fn concavity_at_zero(&self, unknown: usize) -> Option<Expr> {
        let u = Variable::field(unknown);
        let curvature = replaced(&self.reactions.entry(unknown, unknown).derivative(u), u, &0.0.into());
        (self.enclose(&curvature, [0.0, f64::MAX])[0] < 0.0).then_some(curvature)
    }

    /// A rough bound on the rate at which the unknowns in a block of the reactions decay. Each may become as large as the
    /// initial and the Dirichlet data of any of them, since they turn into each other.
    pub(crate) fn fastest_reaction(&self, unknown: usize) -> f64 {
        let (block, initial) = (self.reactions.diagonal_block(unknown), Vec::from_iter(self.problem.initial_data()));
        let data = |&own: &usize| {
            let conditions = self.equations[own].all_ends().flat_map(|(.., end)| end.conditions());
            conditions.filter_map(Condition::dirichlet_data).chain([initial[own]])
        };
        let size = block.iter().flat_map(data).map(|data| self.enclose(data, [0.0; 2])[1]).fold(0.0, f64::max);
        let fields = [0.0, if size > 0.0 { size } else { 1.0 }];
        block.iter().map(|&own| -self.enclose(&self.reactions.entry(own, own), fields)[0]).fold(0.0, f64::max)
    }

    /// Whether the run lasts so many time scales of an unknown's reactions that no step should have to resolve them.
    pub(crate) fn is_very_stiff(&self, unknown: usize) -> bool {
        self.fastest_reaction(unknown) * (self.problem.time.end - self.problem.time.start) > 1e4
    }

    /// Bounds on a formula over the grid and the run, while all fields are within an interval.
    pub(crate) fn enclose(&self, formula: &Expr, fields: [f64; 2]) -> [f64; 2] {
        Tape::new(formula).enclose(|variable| match variable {
            Variable::Position(axis) => Side::BOTH.map(|side| self.grid.end(axis, side)),
            Variable::Time => [self.problem.time.start, self.problem.time.end.min(f64::MAX)],
            _ => fields,
        })
    }

    /// Whether the highest derivative along an axis in an unknown's rate is its own second or fourth, which damps.
    pub(crate) fn diffuses(&self, unknown: usize, axis: Axis) -> bool {
        let equation = &self.equations[unknown];
        matches!(equation.order_along(axis), 2 | 4) && equation.has_own_highest(axis)
    }

    /// Whether an unknown's rate has its own second or fourth derivative along an axis, whatever else it has.
    pub(crate) fn has_own_even_derivative(&self, unknown: usize, axis: Axis) -> bool {
        [2, 4].into_iter().any(|order| !self.equations[unknown].coefficient_along(axis, order).is_zero())
    }

    /// A formula that is `elsewhere` in the interior. On an unknown's walls it is the `value` for the condition there,
    /// if that is some.
    pub(crate) fn on_walls(
        &self,
        unknown: usize,
        elsewhere: Expr,
        mut value: impl FnMut((Axis, Side, &End), &Condition) -> Option<Expr>,
    ) -> Expr {
        self.equations[unknown].all_ends().fold(elsewhere, |so_far, (axis, side, end)| {
            match end.choose(&so_far, |condition| value((axis, side, end), condition)) {
                Some(on_wall) => is_on_wall(&self.grid, axis, side).select(on_wall, so_far),
                None => so_far,
            }
        })
    }

    /// Positive where an unknown has Dirichlet data, and 0 elsewhere. Each axis has a summand, which is cheap to
    /// evaluate.
    pub(crate) fn is_imposed(&self, unknown: usize) -> Expr {
        let across = |axis: Axis| {
            self.on_walls(unknown, 0.0.into(), |(normal, ..), condition| {
                condition.dirichlet_data().filter(|_| normal == axis).map(|_| 1.0.into())
            })
        };
        self.grid.axes().map(across).sum()
    }
}

/// The time at a share of the run. A run to a steady state has no end, and counts as 1e9 long.
fn time_at(Problem { time, .. }: &Problem, share: f64) -> f64 {
    time.start + share * (time.end - time.start).min(1e9)
}
