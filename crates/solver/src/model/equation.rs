//! One field's terms and ends.

use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::{Condition, End, Geometry, Role, Term, add_rate, summands};
use crate::problem::{Boundary, Problem};

/// One field's equation.
#[derive(Clone, Debug)]
pub(crate) struct Equation {
    /// The index of the unknown.
    pub(crate) field: usize,
    pub(crate) terms: Vec<Term>,
    /// None on a periodic axis.
    pub(crate) ends: [Option<[End; 2]>; 3],
}

impl Equation {
    /// The equations of a problem, in the order of its fields.
    pub(crate) fn all(problem: &Problem) -> Vec<Equation> {
        (0..problem.fields.len()).map(|field| Equation::new(problem, field)).collect()
    }

    fn new(problem: &Problem, index: usize) -> Equation {
        let (field, mut terms) = (&problem.fields[index], Vec::new());
        for axis in problem.grid.axes() {
            let derivatives = [(Role::Flux(axis), &field.flux[axis]), (Role::Diffusion(axis), &field.diffusion[axis])];
            let present = derivatives.into_iter().filter(|(_, operand)| !operand.variables().is_empty());
            let coordinates = problem.grid.coordinates.along(axis);
            let term = |role, operand: &Expr| Term { coordinates, ..Term::new(role, operand) };
            terms.extend(present.map(|(role, operand)| term(role, operand)));
            let wave = |speed: Expr| Term { factor: speed.pow(2.0), ..term(Role::Wave(axis), &Expr::field(index)) };
            terms.extend(field.wave_speed().filter(|speed| !speed.is_zero()).map(wave));
        }
        let pointwise = [(Role::Hamiltonian, &field.hamiltonian), (Role::Source, &field.source)];
        let present = pointwise.into_iter().filter(|(_, operand)| !operand.is_zero());
        terms.extend(present.map(|(role, operand)| Term::new(role, operand)));
        add_rate(&field.rate, field.wave.is_none().then_some(index), &mut terms);
        let ends = field.boundary.each_ref().map(|ends| ends.as_ref().map(|ends| ends.each_ref().map(End::new)));
        let mut equation = Equation { field: index, terms, ends };
        for axis in problem.grid.axes().filter(|&axis| !problem.is_periodic(axis)) {
            // No flux crosses the walls of a field that nothing moves, and other equations see its slope from inside.
            if equation.ends[axis].is_none() && equation.order_along(axis) == 0 {
                equation.ends[axis] = Some(Side::BOTH.map(|_| End::new(&Boundary::Flux(0.0.into()))));
            }
        }
        equation
    }

    pub(crate) fn change_ends(&mut self, change: impl Fn(Axis, &Condition) -> Condition) {
        for axis in Axis::ALL {
            self.ends[axis].iter_mut().flatten().for_each(|end| *end = end.map(|condition| change(axis, condition)));
        }
    }

    /// The terms in a role.
    pub(crate) fn terms_in(&self, role: Role) -> impl Iterator<Item = &Term> + Clone {
        self.terms.iter().filter(move |term| term.role == role)
    }

    pub(crate) fn has(&self, role: Role) -> bool {
        self.terms_in(role).next().is_some()
    }

    /// The sum of the operands in a role, which is zero if there are none.
    pub(crate) fn operand(&self, role: Role) -> Expr {
        self.terms_in(role).map(|term| term.operand.clone()).sum()
    }

    /// The sum of the [expanded](Term::expanded) terms in a role.
    pub(crate) fn expanded(&self, role: Role) -> Expr {
        self.terms_in(role).map(Term::expanded).sum()
    }

    /// The sum of the [slopes](Term::slope) of the terms in a role.
    pub(crate) fn slope(&self, role: Role, axis: Axis) -> Expr {
        self.terms_in(role).map(|term| term.slope(self.field, axis)).sum()
    }

    /// In the equation of a wave's u_t: what multiplies the second derivative of the `wave` along an axis, where that is
    /// positive and has no derivative in it. It is the square of the speed, in units of the coordinate.
    pub(crate) fn squared_wave_speed(&self, wave: usize, axis: Axis, geometry: &Geometry) -> Expr {
        let square = |term: &Term| match term.multiple_of_slope(wave) {
            Some(multiple) => &term.factor * geometry.inverse_scale(axis, term.coordinates) * multiple,
            None => term.slope(wave, axis),
        };
        let squares = self.terms_in(Role::Divergence(axis)).map(square);
        squares.filter(|square| square.order() == 0).sum::<Expr>().combine(Binary::Max, 0.0)
    }

    /// The factor in front of its highest divergence, if that varies in space. Its reciprocal is a capacity, such as ρc in
    /// div(k∇T)/(ρc), and the equation conserves the integral of the unknown times that.
    pub(crate) fn leading_factor(&self) -> Option<&Expr> {
        let divergences = self.terms.iter().filter(|term| term.role.axis().is_some() && term.operand.has_fields());
        let leading = divergences.filter(|term| !term.coordinates.is_angle(term.role.axis().unwrap_or(Axis::X)));
        let leading =
            leading.reduce(|best, term| if term.operand.order() > best.operand.order() { term } else { best })?;
        Some(&leading.factor).filter(|factor| factor.varies_in_space())
    }

    /// Whether it has a flux along an axis, and no diffusion there.
    pub(crate) fn is_purely_carried(&self, axis: Axis) -> bool {
        self.has(Role::Flux(axis)) && self.order_along(axis) == 1
    }

    /// ∂f/∂u and ∂H/∂u_a: the velocities at which the flux and the Hamiltonian carry the field.
    pub(crate) fn velocities(&self, axis: Axis) -> [Expr; 2] {
        [Role::Flux(axis), Role::Hamiltonian].map(|role| self.slope(role, axis))
    }

    /// Whether a Hamiltonian uses the field's derivative along an axis.
    pub(crate) fn has_gradient(&self, axis: Axis) -> bool {
        self.terms_in(Role::Hamiltonian).any(|term| term.operand.depends_on(Variable::gradient(self.field, axis)))
    }

    /// Whether a flux or a Hamiltonian carries the field along an axis.
    pub(crate) fn is_carried(&self, axis: Axis) -> bool {
        self.has(Role::Flux(axis)) || self.has_gradient(axis)
    }

    /// What the source and the Hamiltonian add to u_t.
    pub(crate) fn pointwise(&self) -> Expr {
        self.operand(Role::Source) - self.operand(Role::Hamiltonian)
    }

    /// The part of [`Equation::pointwise`] that has no derivatives.
    pub(crate) fn reaction(&self) -> Expr {
        let parts = summands(&self.pointwise().settled()).into_iter().filter(|(_, part)| part.order() == 0);
        parts.map(|(factor, part)| part * factor).sum()
    }

    /// What multiplies one of this unknown's own derivatives in u_t, once the chain rule has been carried out.
    pub(crate) fn coefficient(&self, derivatives: [u8; 3]) -> Expr {
        let order = usize::from(derivatives.iter().sum::<u8>());
        let terms = self.terms.iter().filter(|term| term.operand.order() + term.role.order() >= order);
        terms.map(|term| -term.expanded().derivative(Variable::Field { index: self.field, derivatives })).sum()
    }

    /// The same for a derivative of this order along one axis.
    pub(crate) fn coefficient_along(&self, axis: Axis, order: u8) -> Expr {
        self.coefficient(Axis::ALL.map(|other| order * u8::from(other == axis)))
    }

    /// What multiplies the unknown's second derivative along an axis, unless that has derivatives in it.
    pub(crate) fn plain_diffusivity(&self, axis: Axis) -> Option<Expr> {
        Some(self.coefficient_along(axis, 2)).filter(|diffusivity| diffusivity.order() == 0)
    }

    /// The most derivatives along an axis that any term takes.
    pub(crate) fn order_along(&self, axis: Axis) -> usize {
        self.terms.iter().map(|term| term.operand.order_along(axis) + term.role.order_along(axis)).max().unwrap_or(0)
    }

    /// Whether the highest derivative along an axis is one of this unknown itself.
    pub(crate) fn has_own_highest(&self, axis: Axis) -> bool {
        let highest = self.order_along(axis);
        self.terms.iter().any(|term| {
            term.operand.expanded().variables().iter().any(|variable| {
                matches!(*variable, Variable::Field { index, derivatives }
                    if index == self.field && usize::from(derivatives[axis]) + term.role.order_along(axis) == highest)
            })
        })
    }

    /// The sum of its terms, with their derivatives carried out by the chain rule.
    pub(crate) fn right_side(&self) -> Expr {
        -self.terms.iter().map(Term::expanded).sum::<Expr>()
    }

    /// Whether there is no third derivative, and no second one of another field.
    pub(crate) fn has_only_own_diffusion(&self) -> bool {
        self.terms.iter().all(|term| {
            term.operand.expanded().variables().iter().all(|variable| match *variable {
                Variable::Field { index, derivatives } => {
                    usize::from(derivatives.iter().sum::<u8>()) + term.role.order()
                        <= 1 + usize::from(index == self.field)
                }
                _ => true,
            })
        })
    }

    /// The formulas of its terms and its ends.
    pub(crate) fn formulas(&self) -> impl Iterator<Item = &Expr> {
        let terms = self.terms.iter().flat_map(|term| [&term.operand, &term.factor]);
        terms.chain(self.all_ends().flat_map(|(.., end)| end.formulas()))
    }

    /// The condition at one end of an axis, unless the axis is periodic.
    pub(crate) fn end(&self, axis: Axis, side: Side) -> Option<&End> {
        self.ends[axis].as_ref().map(|ends| &ends[side])
    }

    /// The condition at one end of an axis, unless the axis is periodic or the condition has several kinds.
    pub(crate) fn condition(&self, axis: Axis, side: Side) -> Option<&Condition> {
        self.end(axis, side)?.uniform()
    }

    /// Whether any part of a wall along an axis has a `flux` condition.
    pub(crate) fn has_flux_wall(&self, axis: Axis) -> bool {
        self.ends[axis].iter().flatten().flat_map(End::conditions).any(|own| matches!(own, Condition::Flux(_)))
    }

    /// 1 where the sources raise the unknown, and 0 elsewhere.
    pub(crate) fn has_positive_source(&self) -> Expr {
        Expr::from(0.0).combine(Binary::Less, self.reaction())
    }

    /// Whether a `flux` wall across an axis has data other than zero.
    pub(crate) fn has_flux_data(&self, axis: Axis) -> bool {
        let mut conditions = self.ends[axis].iter().flatten().flat_map(End::conditions);
        conditions.any(|own| matches!(own, Condition::Flux(data) if !data.is_zero()))
    }

    /// Every end that the field has.
    pub(crate) fn all_ends(&self) -> impl Iterator<Item = (Axis, Side, &End)> {
        let places = Axis::ALL.into_iter().flat_map(|axis| Side::BOTH.map(|side| (axis, side)));
        places.filter_map(|(axis, side)| Some((axis, side, self.end(axis, side)?)))
    }
}
