//! What an equation promises of its solution: that it makes no new extremum, or that it keeps its sign.
//!
//! At a point where u has its least value, its gradient vanishes and its diffusion does not lower it. So u cannot fall
//! through a level if all that is left of its rate, and all that its walls do, is not negative at that level. That is the weak
//! maximum principle (Protter and Weinberger, Maximum Principles in Differential Equations, 1967). The same holds upward.

use convolt_expr::forms::{is_of_position, magnitude, replaced};
use convolt_expr::{Expr, Tape, Variable};
use convolt_kernels::Side;

use super::wall_pushes::Evidence;
use super::{Model, Role, System, Unknown, Waves, maximum_in_run, squared_spread};

/// Terms cancel if their sum is below this share of their magnitudes.
pub(super) const CANCELLED: f64 = 1e-10;

/// The formulas whose signs tell whether an unknown can pass through a level.
pub(crate) struct Pushes {
    unknown: usize,
    all: Vec<Tape>,
}

impl Pushes {
    /// Whether the unknown cannot pass the `level` toward a `side`, during some `times` in which the others are within these `ranges`.
    pub(crate) fn hold(
        &self,
        model: &Model,
        (level, side): (f64, Side),
        times: [f64; 2],
        ranges: impl Fn(usize) -> [f64; 2],
    ) -> bool {
        self.all.iter().all(|push| {
            let bounds = push.enclose(|variable| match variable {
                Variable::Position(axis) => Side::BOTH.map(|side| model.grid.end(axis, side)),
                Variable::Field { index, derivatives: [0, 0, 0] } if index == self.unknown => [level; 2],
                Variable::Field { index, derivatives: [0, 0, 0] } => ranges(index),
                Variable::Time => times,
                _ => [f64::MIN, f64::MAX],
            });
            bounds[0] <= bounds[1] && bounds[side] * side.outward() <= 0.0
        })
    }
}

/// A formula of the fields that must not become negative, and that is no field.
pub(crate) struct Sign {
    /// As messages call it.
    pub(crate) name: String,
    pub(crate) formula: Expr,
    /// The unknown that it is blamed on.
    pub(crate) unknown: usize,
    /// Whether the problem asks for it. Otherwise it is the square of a speed of sound, as a share of its terms.
    pub(crate) is_declared: bool,
}

impl Model {
    /// Whether an unknown's equation is of a kind that can have a maximum principle.
    pub(crate) fn is_of_second_order(&self, unknown: usize) -> bool {
        let is_wave = self.unknowns[unknown] != Unknown::Field(unknown) || self.problem.fields[unknown].wave.is_some();
        !is_wave && self.equations[unknown].terms.iter().all(|term| term.operand.order() + term.role.order() <= 2)
    }

    /// Whether the problem declares an unknown positive, or it is the density of a system.
    pub(crate) fn must_keep_sign(&self, unknown: usize) -> bool {
        self.is_declared_positive(unknown) || self.is_density(unknown)
    }

    pub(crate) fn is_declared_positive(&self, unknown: usize) -> bool {
        self.problem.positive.iter().any(|(_, formula)| formula.as_variable() == Some(Variable::field(unknown)))
    }

    pub(crate) fn is_density(&self, unknown: usize) -> bool {
        self.systems.iter().filter_map(|system| system.density).any(|density| density.unknown == unknown)
    }

    /// Whether an unknown may turn out to keep its sign, as the data and the other fields are.
    pub(crate) fn may_keep_sign(&self, unknown: usize) -> bool {
        self.has_proportional_storage(unknown)
            && (self.must_keep_sign(unknown) || self.pushes_at_zero(unknown).is_some())
    }

    /// Whether a flux is zero wherever an unknown is, at its least.
    pub(crate) fn vanishes_with(flux: &Expr, unknown: usize) -> bool {
        replaced(&flat(flux, unknown), Variable::field(unknown), &0.0.into()).is_zero()
    }

    fn has_proportional_storage(&self, unknown: usize) -> bool {
        self.storage(unknown).is_none_or(|law| {
            is_of_position(&self.capacity(unknown))
                && !law.jumps_with_fields()
                && self.stored_at(unknown, &0.0.into()).is_zero()
        })
    }

    /// For an unknown whose storage is in proportion to it.
    pub(crate) fn largest_capacity(&self, unknown: usize) -> f64 {
        self.enclose(&self.capacity(unknown), [0.0; 2])[1]
    }

    /// What decides whether an unknown can become negative. None if its derivatives can make it so.
    pub(crate) fn pushes_at_zero(&self, unknown: usize) -> Option<Vec<Expr>> {
        if !self.is_of_second_order(unknown) || self.is_bounded(unknown) || !self.has_proportional_storage(unknown) {
            return None;
        }
        // Dry land has no discharge either. A gas is left out, since it has no pressure where its density is zero.
        let waters = self.systems.iter().filter(|system| !system.has_pressure()).filter_map(|system| system.density);
        let momenta = waters.filter(|density| density.unknown == unknown).map(|density| density.momentum);
        let empty = Vec::from_iter(momenta.chain([unknown]).map(Variable::field));
        let at_zero = |formula: &Expr| {
            flat(formula, unknown).substitute(&|variable| empty.contains(&variable).then(|| 0.0.into()))
        };
        let equation = &self.equations[unknown];
        let mut fluxes = equation.terms.iter().filter(|term| term.role.axis().is_some());
        if !fluxes.all(|term| [&term.operand, &term.factor].iter().any(|part| at_zero(part).is_zero())) {
            return None;
        }
        let pushes = self.wall_pushes(unknown, Evidence::Formulas).into_iter().chain([equation.pointwise()]);
        let pushes = Vec::from_iter(pushes.map(|push| at_zero(&push)).filter(|push| !push.is_zero()));
        pushes.iter().all(|push| push.as_constant().is_none_or(|constant| constant >= 0.0)).then_some(pushes)
    }

    /// The same for any level. It is only for noticing an overshoot, and so may claim a principle that does not quite hold.
    pub(crate) fn pushes(&self, unknown: usize) -> Option<Vec<Expr>> {
        let equation = &self.equations[unknown];
        if !self.is_of_second_order(unknown) {
            return None;
        }
        // The fluxes must add nothing where the unknown is level, as those of a flow with no divergence do.
        let of_term = |term: &super::Term| {
            let axis = term.role.axis()?;
            let mut spreading = term.operand.flux_along(axis, term.coordinates) * &term.factor;
            // The operator has its 1/r already, and the factor has the cell's mean of that.
            if self.is_of_first_order() {
                spreading = spreading / self.geometry.inverse_scale(axis, term.coordinates);
            }
            let sign = if matches!(term.role, Role::Flux(_)) { -1.0 } else { 1.0 };
            Some(flat(&spreading, unknown) * sign)
        };
        let parts = Vec::from_iter(equation.terms.iter().filter_map(of_term));
        if parts.iter().flat_map(Expr::fields).any(|other| other != unknown) {
            return None;
        }
        let largest = |formula: Expr| self.largest_at_some_level(&formula, unknown);
        // A single part may vanish but for rounding, so the fluxes themselves count toward the scale.
        let over_box = |term: &super::Term| {
            Some(flat(&(&term.operand * &term.factor), unknown) / self.grid.length(term.role.axis()?))
        };
        let sizes =
            parts.iter().cloned().chain(equation.terms.iter().filter_map(over_box)).map(|part| magnitude(&part));
        if largest(magnitude(&parts.iter().cloned().sum())) > CANCELLED * largest(sizes.sum()) {
            return None;
        }
        Some(
            self.wall_pushes(unknown, Evidence::Samples)
                .into_iter()
                .chain([equation.pointwise()])
                .map(|push| flat(&push, unknown))
                .collect(),
        )
    }

    /// The largest value of a formula over the grid and the run, at a level of the unknown that has nothing special about it.
    pub(super) fn largest_at_some_level(&self, formula: &Expr, unknown: usize) -> f64 {
        maximum_in_run(&self.problem, &replaced(formula, Variable::field(unknown), &0.618.into()))
    }

    /// Whether an unknown's derivatives make no new extremum. Finding that out takes a pass over the grid.
    pub(crate) fn has_maximum_principle(&self, unknown: usize) -> bool {
        self.principles.get_or_init(|| (0..self.unknowns.len()).map(|own| self.pushes(own).is_some()).collect())
            [unknown]
    }

    /// The formulas that are watched for their sign.
    pub(crate) fn signs(&self) -> Vec<Sign> {
        let declared = self.problem.positive.iter().filter(|(_, formula)| formula.as_variable().is_none());
        let mut signs = Vec::from_iter(declared.map(|(name, formula)| Sign {
            name: format!("`{name}`"),
            formula: formula.clone(),
            unknown: formula.fields().next().unwrap_or(0),
            is_declared: true,
        }));
        for system in self.systems.iter().filter(|system| system.has_pressure()) {
            let unknown = system.density.expect("a system with a pressure has one").unknown;
            if signs.iter().all(|sign| sign.is_declared || sign.unknown != unknown) {
                let name = format!("the pressure in the fluxes of `{}`", self.name(unknown));
                let formula = -&self.transport(unknown, system.axis).ellipticity;
                signs.push(Sign { name, formula, unknown, is_declared: false });
            }
        }
        signs
    }

    /// The formulas that a system's limiter keeps positive: those that are linear in its unknowns, and the others. An
    /// unknown that only may keep its sign is among the first.
    pub(crate) fn admissible(&self, system: &System) -> (Vec<usize>, Vec<Expr>) {
        let fields = system
            .rows
            .iter()
            .map(|row| row.unknown)
            .filter(|&own| self.must_keep_sign(own) || self.may_keep_sign(own));
        let declared = self.signs().into_iter().filter(|sign| sign.is_declared).map(|sign| sign.formula);
        let declared = declared.filter(|formula| formula.fields().any(|field| system.row_of(field).is_some()));
        // For an ideal gas, ρσ² is γp.
        let pressure = system.density.filter(|_| system.has_pressure());
        let pressure = pressure.map(|density| squared_spread(&system.jacobian) * Expr::field(density.unknown));
        (fields.collect(), declared.chain(pressure).collect())
    }
}

impl System {
    /// Whether its speed of sound depends on more than its density, so that a step can make it imaginary.
    pub(crate) fn has_pressure(&self) -> bool {
        let row = self.density.and_then(|density| self.row_of(density.unknown));
        self.waves == Waves::TwoAndContacts && row.is_some_and(|row| self.has_contacts[row])
    }
}

impl Pushes {
    pub(crate) fn new(unknown: usize, formulas: &[Expr]) -> Pushes {
        Pushes { unknown, all: formulas.iter().filter(|push| !push.is_zero()).map(Tape::new).collect() }
    }
}

/// A formula where all derivatives of an unknown are zero.
fn flat(formula: &Expr, unknown: usize) -> Expr {
    formula.expanded().substitute(&|variable| {
        matches!(variable, Variable::Field { index, derivatives } if index == unknown && derivatives != [0; 3])
            .then(|| 0.0.into())
    })
}
