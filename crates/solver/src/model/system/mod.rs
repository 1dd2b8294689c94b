//! Unknowns that share waves along an axis, as one system of balance laws.
//!
//! Each [`Row`] has an unknown's fluxes, and those of its sources that can hold them in balance, such as gravity and the slope of a bed.

mod row;

use convolt_expr::forms::{largest, magnitude, replaced};
use convolt_expr::{Expr, Tape, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::row::{Part, Row, has_factor};
use super::{Equation, Jacobian, Model, Role, Term, maximum_at_start};

/// An identity between formulas is tested at so many states, to this share of its terms. The share leaves room for the
/// difference quotients of closures.
const SAMPLES: u32 = 3;
const IDENTITY_SLACK: f64 = 1e-6;

/// At the size of its data, a guarded velocity such as q/(ρ + ε) is within this share of q/ρ. The share is a choice. It admits
/// an ε of about a hundredth of the data, and keeps out q/(H + η), whose η is no density.
const GUARD_SLACK: f64 = 1e-2;

pub(crate) struct System {
    pub(crate) axis: Axis,
    pub(crate) rows: Vec<Row>,
    /// The matrix J with Z_t + J Z_x = 0 for the vector Z = Σ b ∂f. Its eigenvalues are the speeds of the waves.
    pub(crate) jacobian: Vec<Vec<Expr>>,
    pub(crate) waves: Waves,
    /// The form that a run starts with.
    pub(crate) first_form: Form,
    /// Per row, whether a contact can change it, so that (J − m)² is not σ² there. None changes either of just two fields,
    /// or the depth and the discharge along the axis in shallow water.
    pub(crate) has_contacts: Vec<bool>,
    /// The unknown ρ and the momentum q, if the mean of the eigenvalues is a multiple of q/ρ.
    pub(crate) density: Option<Density>,
}

#[derive(Clone, Copy)]
pub(crate) struct Density {
    pub(crate) unknown: usize,
    pub(crate) momentum: usize,
    /// A value of ρ at which no guard of the velocity acts.
    size: f64,
}

/// What is known of a system's eigenvalues, whose mean is m.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Waves {
    /// They are m − σ, m + σ, and any number of m, with σ² = tr (J − m)²/2. That holds for any two fields, and for gases,
    /// shallow water, sound and light.
    TwoAndContacts,
    /// There is only a bound on them, and states at rest may have jumps.
    Bounded,
    /// There is only a bound, and nothing but the unknowns themselves changes the fluxes.
    Homogeneous,
}

/// How a system's fluxes are differenced.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// Each row by itself, with the splitting of Lax and Friedrichs. That keeps no balance.
    Split,
    /// From the imbalances, with a simple dissipation and the ideal weights of WENO. That oscillates at any jump.
    Linear,
    /// The same with the nonlinear weights. That smears a slow shock.
    Weno,
    /// The same with the dissipation of each wave's own speed.
    Waves,
}

/// The mean m of a matrix's eigenvalues.
pub(crate) fn mean_eigenvalue(matrix: &[Vec<Expr>]) -> Expr {
    (0..matrix.len()).map(|i| matrix[i][i].clone()).sum::<Expr>() / matrix.len() as f64
}

/// The σ² of [`Waves::TwoAndContacts`].
pub(crate) fn squared_spread(matrix: &[Vec<Expr>]) -> Expr {
    let (mean, all) = (mean_eigenvalue(matrix), 0..matrix.len());
    let pairs = all.clone().flat_map(|i| (0..i).map(move |j| &matrix[i][j] * &matrix[j][i]));
    all.map(|i| (&matrix[i][i] - &mean).pow(2.0)).sum::<Expr>() / 2.0 + pairs.sum::<Expr>()
}

impl System {
    /// The systems along every axis, and per unknown the equation that is left without their parts.
    pub(super) fn all(model: &Model) -> (Vec<System>, Vec<Equation>) {
        let (mut systems, mut rest) = (Vec::new(), model.equations.clone());
        for axis in model.grid.axes() {
            let has_flux = |unknown: usize| model.equations[unknown].has(Role::Flux(axis));
            let uses = |i: usize, j: usize| model.equations[i].operand(Role::Flux(axis)).depends_on(Variable::field(j));
            // A field that is only carried along, as by `v*c_x`, has its own maximum principle, which a row would lose.
            let is_tied = |i: usize, j: usize| has_flux(i) && has_flux(j) && (uses(i, j) || uses(j, i));
            let ties = Jacobian::with_entries(rest.len(), |i, j| f64::from(is_tied(i, j)).into());
            for members in ties.diagonal_blocks().into_iter().filter(|members| members.len() > 1) {
                systems.push(System::new(model, &members, axis, &mut rest));
            }
        }
        (systems, rest)
    }

    fn new(model: &Model, members: &[usize], axis: Axis, rest: &mut [Equation]) -> System {
        let rows = Vec::from_iter(members.iter().map(|&own| Row::of_fluxes(model, &mut rest[own], axis)));
        let entry = |row: &Row, column: &Row| {
            let slope = |part: &Part| {
                Some(part.operand.as_ref()?.derivative(Variable::field(column.unknown)) * &part.coefficient)
            };
            (row.parts.iter().filter_map(slope).sum::<Expr>() * &column.factor).with_reciprocals()
        };
        let jacobian = Vec::from_iter(rows.iter().map(|row| rows.iter().map(|column| entry(row, column)).collect()));
        let (waves, first_form) = (Waves::Bounded, Form::Waves);
        let mut system = System { axis, rows, jacobian, waves, first_form, has_contacts: Vec::new(), density: None };
        system.has_contacts = system.rows_of_two_waves(model, 2).into_iter().map(|holds| !holds).collect();
        system.density = system.find_density(model);
        for row in 0..members.len() {
            let takes_plain = system.balances_plain_sources(model, members[row]);
            system.rows[row].take_sources(&mut rest[members[row]], axis, takes_plain);
            system.rows[row].join_slopes(model, members);
        }
        let has_given_speed = members.iter().any(|&own| !model.transport(own, axis).given_speed.is_zero());
        system.waves = match system.is_homogeneous() {
            // A speed is given where the fluxes are not convex, and then only Lax and Friedrichs' dissipation is safe.
            true if has_given_speed => Waves::Homogeneous,
            _ if system.has_two_waves(model) => Waves::TwoAndContacts,
            true => Waves::Homogeneous,
            false => Waves::Bounded,
        };
        system.first_form = system.cheapest_form(model);
        system
    }

    pub(crate) fn members(&self) -> Vec<usize> {
        self.rows.iter().map(|row| row.unknown).collect()
    }

    pub(crate) fn row_of(&self, unknown: usize) -> Option<usize> {
        self.rows.iter().position(|row| row.unknown == unknown)
    }

    /// Whether an unknown is among its rows, or in their fluxes.
    pub(crate) fn involves(&self, unknown: usize) -> bool {
        let mut operands = self.rows.iter().flat_map(|row| &row.parts).filter_map(|part| part.operand.as_ref());
        self.row_of(unknown).is_some() || operands.any(|operand| operand.depends_on(Variable::field(unknown)))
    }

    /// A bound on the speeds of all its waves.
    pub(crate) fn speed(&self, model: &Model) -> Expr {
        let mut distinct: Vec<Expr> = Vec::new();
        for speed in self.rows.iter().map(|row| &model.transport(row.unknown, self.axis).speed) {
            distinct.extend(distinct.iter().all(|known| !known.is_same(speed)).then(|| speed.clone()));
        }
        largest(distinct)
    }

    /// |m|ρ/q, which is 1 but for a scale of the coordinate or of the unknowns.
    pub(crate) fn velocity_per_momentum(&self, density: Density) -> Expr {
        magnitude(
            &mean_eigenvalue(&self.jacobian)
                .substitute(&|variable| matches!(variable, Variable::Field { .. }).then(|| density.size.into())),
        )
    }

    /// The cheapest form that serves it as well as f-waves do, while its fields are smooth.
    fn cheapest_form(&self, model: &Model) -> Form {
        // If more unknowns drive each other than a gas has, one is a material, which must stay at rest exactly.
        let pattern = Jacobian::with_entries(self.rows.len(), |i, j| self.jacobian[i][j].clone());
        if pattern.diagonal_blocks().iter().any(|block| block.len() > model.grid.dimension() + 2) {
            return Form::Waves;
        }
        let parts = || self.rows.iter().flat_map(|row| &row.parts);
        if self.is_homogeneous() && parts().all(Part::is_flux) {
            return Form::Split;
        }
        let of_parts = parts().flat_map(|part| part.operand.iter().chain([&part.coefficient]));
        let mut formulas = of_parts.chain(self.rows.iter().map(|row| &row.factor));
        // A guard such as that of q/h only acts on dry land, which turns the limiters on. So the fields count as uniform here.
        let uniform = |variable| matches!(variable, Variable::Field { .. }).then(Expr::time);
        let is_smooth = !formulas.any(|own| own.substitute(&uniform).has_kink() || own.has_data() || own.has_mean());
        let is_flow = self.waves == Waves::TwoAndContacts && !mean_eigenvalue(&self.jacobian).is_zero();
        if is_smooth && is_flow { Form::Linear } else { Form::Waves }
    }

    /// Whether nothing but its own unknowns changes its fluxes.
    fn is_homogeneous(&self) -> bool {
        let is_foreign = |variable: &Variable| match *variable {
            Variable::Field { index, .. } => self.row_of(index).is_none(),
            other => other == Variable::Position(self.axis),
        };
        let is_own = |part: &Part| !part.is_source() && !part.operand.iter().flat_map(Expr::variables).any(is_foreign);
        self.rows.iter().all(|row| !row.factor.variables().iter().any(is_foreign) && row.parts.iter().all(is_own))
    }

    /// Whether some unknowns drive each other, and K = J − m has K³ = σ²K.
    fn has_two_waves(&self, model: &Model) -> bool {
        let all = 0..self.rows.len();
        let pattern = Jacobian::with_entries(all.len(), |i, j| self.jacobian[i][j].clone());
        pattern.diagonal_blocks().len() < all.len() && self.rows_of_two_waves(model, 3).iter().all(|&holds| holds)
    }

    /// Per row, whether Kⁿ = σ²Kⁿ⁻² in it, for this `power` n.
    fn rows_of_two_waves(&self, model: &Model, power: usize) -> Vec<bool> {
        let (size, mean) = (self.rows.len(), mean_eigenvalue(&self.jacobian));
        let mut holds = vec![true; size];
        for sample in (0..SAMPLES).filter(|_| size > 2) {
            let at = |formula: &Expr| at_sample(model, formula, [sample; 2], 1.0);
            let (mean, square) = (at(&mean), at(&squared_spread(&self.jacobian)));
            let jacobian = Vec::from_iter(self.jacobian.iter().flatten().map(at));
            // Each entry comes with the sum of its terms' magnitudes, since a diagonal entry of K may be nothing but rounding error.
            let times_k = |row: &Vec<[f64; 2]>| {
                let entry = |j: usize| {
                    (0..size).fold([-mean * row[j][0], mean.abs() * row[j][1]], |[sum, terms], p| {
                        [sum + row[p][0] * jacobian[p * size + j], terms + row[p][1] * jacobian[p * size + j].abs()]
                    })
                };
                Some(Vec::from_iter((0..size).map(entry)))
            };
            for (i, holds) in holds.iter_mut().enumerate() {
                let unit = Vec::from_iter((0..size).map(|j| [f64::from(i == j); 2]));
                let powers = Vec::from_iter(std::iter::successors(Some(unit), times_k).take(power + 1));
                *holds &= powers[power].iter().zip(&powers[power - 2]).all(|(high, low)| {
                    (high[0] - square * low[0]).abs() <= IDENTITY_SLACK * (high[1] + square.abs() * low[1])
                });
            }
        }
        holds
    }

    fn find_density(&self, model: &Model) -> Option<Density> {
        let (members, mean) = (self.rows.iter().map(|row| row.unknown), mean_eigenvalue(&self.jacobian));
        let is_density = |own: &Density, slack: f64| {
            let multiple = &mean * Expr::field(own.unknown) / Expr::field(own.momentum);
            let [first, rest @ ..]: [f64; SAMPLES as usize] =
                std::array::from_fn(|state| at_sample(model, &multiple, [state as u32, 0], own.size));
            own.unknown != own.momentum && rest.iter().all(|other| (other - first).abs() < slack * first.abs())
        };
        let find = |unknown: usize, (size, slack): (f64, f64)| {
            members.clone().map(|momentum| Density { unknown, momentum, size }).find(|own| is_density(own, slack))
        };
        let at_start = |unknown: usize| (maximum_at_start(&model.problem, &Expr::field(unknown)), GUARD_SLACK);
        let exact = members.clone().find_map(|unknown| find(unknown, (1.0, IDENTITY_SLACK)));
        exact.or_else(|| {
            members.clone().filter(|_| mean.has_fields()).find_map(|unknown| find(unknown, at_start(unknown)))
        })
    }

    /// Whether a source in an unknown's rate may be what holds its flux along this axis in balance. That is so for the
    /// momentum along the axis, unless it relaxes faster than a wave crosses a cell, as then that balances the source.
    fn balances_plain_sources(&self, model: &Model, unknown: usize) -> bool {
        let (equation, axis, u) = (&model.equations[unknown], self.axis, Variable::field(unknown));
        let mean = mean_eigenvalue(&self.jacobian);
        let is_momentum = match self.density {
            Some(density) => density.momentum == unknown,
            None if mean.is_zero() => model.grid.axes().all(|other| equation.has(Role::Flux(other)) == (other == axis)),
            None => replaced(&mean, u, &0.0.into()).is_zero(),
        };
        // Where the pressure is inside a curved divergence, a source stands for the curvature.
        let is_curved = |term: &Term| term.coordinates.weight(axis).as_constant().is_none();
        if !is_momentum || equation.reaction().is_zero() || equation.terms_in(Role::Flux(axis)).all(is_curved) {
            return false;
        }
        let relaxation = magnitude(&replaced(&model.reactions.entry(unknown, unknown), u, &0.0.into()));
        let at_start = |formula: &Expr| maximum_at_start(&model.problem, formula);
        relaxation.is_zero() || at_start(&relaxation) * model.grid.spacing(axis) <= at_start(&self.speed(model))
    }
}

/// A formula's value at one of some states of about this `size`, and at one of some places and times. None has anything special about it.
fn at_sample(model: &Model, formula: &Expr, [state, place]: [u32; 2], size: f64) -> f64 {
    let share = (0.382 * f64::from(place + 1)).fract();
    Tape::new(&formula.with_extreme_data(Side::Upper)).value(|variable| match variable {
        Variable::Position(axis) => model.grid.end(axis, Side::Lower) + share * model.grid.length(axis),
        Variable::Field { index, .. } => {
            size * (1.0 + 0.4 * (f64::from(state + 1) * (index as f64 + 1.5).powi(2)).sin())
        }
        _ => super::time_at(&model.problem, share),
    })
}
