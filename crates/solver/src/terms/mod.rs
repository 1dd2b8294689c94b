//! A problem's equations as lists of terms, which is all that the schemes see of them.
//!
//! A term is in a list only if it has an effect, so nothing else has to ask whether a formula is zero.

mod ends;
mod term;

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::ends::{End, PlainEnd};
pub(crate) use self::term::{Role, Term};
use crate::Problem;

/// One field's equation.
#[derive(Clone, Debug)]
pub(crate) struct Equation {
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
            terms.extend(present.map(|(role, operand)| Term::new(role, operand)));
            let wave = field.wave.as_ref().map(|wave| Role::Wave(axis, wave.speed));
            terms.extend(wave.map(|role| Term::new(role, &Expr::field(index))));
        }
        let pointwise = [(Role::Hamiltonian, &field.hamiltonian), (Role::Source, &field.source)];
        let present = pointwise.into_iter().filter(|(_, operand)| !operand.is_zero());
        terms.extend(present.map(|(role, operand)| Term::new(role, operand)));
        let ends = field.boundary.each_ref().map(|ends| ends.as_ref().map(|ends| ends.each_ref().map(End::new)));
        Equation { field: index, terms, ends }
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

    /// The condition at one end of an axis, unless the axis is periodic.
    pub(crate) fn end(&self, axis: Axis, side: Side) -> Option<&End> {
        self.ends[axis].as_ref().map(|ends| &ends[side])
    }

    /// Every end that the field has.
    pub(crate) fn all_ends(&self) -> impl Iterator<Item = (Axis, Side, &End)> {
        let places = Axis::ALL.into_iter().flat_map(|axis| Side::BOTH.map(|side| (axis, side)));
        places.filter_map(|(axis, side)| Some((axis, side, self.end(axis, side)?)))
    }
}
