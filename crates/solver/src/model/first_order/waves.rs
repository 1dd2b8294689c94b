//! A wave, u_tt = c²Δu + rate + s, as the two equations u_t = v and v_t = c²Δu + rate + s.
//!
//! All of its derivatives are central. Waves run both ways, so they have no upwind side, and upwinding v would only
//! damp them. Its walls have Dirichlet or Neumann data only, whose mirror images let no mode grow.

use convolt_expr::forms::{replaced, where_finite};
use convolt_expr::{Coordinates, Expr, Outermost, Unary, Variable};
use convolt_kernels::{Axis, Side};

use super::numbered;
use crate::model::{Condition, Equation, Role, Term, summands};
use crate::problem::Problem;

/// Turns a wave's equation into u_t = v, and returns that of v, which is the unknown `rate`.
pub(super) fn split_wave(problem: &Problem, equation: &mut Equation, rate: usize) -> Equation {
    for axis in problem.grid.axes() {
        let flux = NormalFlux::of(problem, equation, rate, axis);
        for (side, end) in Side::BOTH.into_iter().zip(equation.ends[axis].iter_mut().flatten()) {
            *end = end.map(|condition| flux.as_slope(side, condition).unwrap_or(condition.clone()));
        }
    }
    let terms = central_terms(equation, rate);
    let mut of_rate = Equation { field: rate, terms, ends: equation.ends.clone() };
    let change = |data: Option<&Expr>| data.map_or(0.0.into(), |data| where_finite(data.derivative(Variable::Time)));
    of_rate.change_ends(|_, condition| match condition {
        Condition::Dirichlet(data) => Condition::Dirichlet(change(Some(data))),
        Condition::Neumann(_) | Condition::Flux(_) | Condition::Outflow => Condition::Neumann(change(condition.data())),
    });
    equation.terms = vec![Term::new(Role::Source, &Expr::field(rate))];
    of_rate
}

/// The terms of v_t. Along each axis, c² and every plain second derivative of u in the rate make one term, which is kept
/// apart from the others so that it can take the stencil of highest order.
fn central_terms(equation: &Equation, rate: usize) -> Vec<Term> {
    let (mut plain, mut others): (Vec<Term>, Vec<Term>) = (Vec::new(), Vec::new());
    let mut add_plain = |term: &Term, axis: Axis, factor: Expr| {
        let (role, coordinates) = (Role::Divergence(axis), term.coordinates);
        let operand = coordinates.gradient_along(&Expr::field(equation.field), axis);
        match plain.iter_mut().find(|other| (other.role, other.coordinates) == (role, coordinates)) {
            Some(other) => other.factor = &other.factor + factor,
            None => plain.push(Term { role, operand, factor, coordinates, drift: None }),
        }
    };
    for term in &equation.terms {
        match term.role {
            Role::Wave(axis) => add_plain(term, axis, term.factor.clone()),
            Role::Divergence(axis) => {
                for (constant, part) in summands(&term.operand) {
                    let term = Term { operand: part * constant, ..term.clone() };
                    match term.multiple_of_slope(equation.field) {
                        Some(multiple) => add_plain(&term, axis, &term.factor * multiple),
                        None => term.join(&mut others),
                    }
                }
            }
            _ => others.push(Term { operand: with_central_gradient(&term.operand, rate), ..term.clone() }),
        }
    }
    plain.into_iter().filter(|term| !term.factor.is_zero()).chain(others).collect()
}

/// A source with an operator for each first derivative of an unknown. As a variable, the scheme would upwind it.
fn with_central_gradient(source: &Expr, unknown: usize) -> Expr {
    source.rewrite(&mut |part| match part.outermost() {
        Outermost::Derivative(..) => Some(part.clone()),
        Outermost::Variable(variable) => {
            let axis = Axis::ALL.into_iter().find(|&axis| variable == Variable::gradient(unknown, axis))?;
            Some(Expr::field(unknown).flux_along(axis, Coordinates::Cartesian))
        }
        _ => None,
    })
}

/// The sum F of what a wave's equation differentiates along one axis, which is c² times the slope of u and what the rate
/// adds. The flux along the axis is −F.
pub(super) struct NormalFlux {
    /// The a and b of F = a·slope + b, and the speed √a, if F has that form with no derivative in a or b.
    linear: Option<[Expr; 3]>,
    /// Whether F is zero wherever u and v are even about the wall.
    is_odd: bool,
    rate: usize,
}

impl NormalFlux {
    /// From the wave's equation as it is before it is split.
    pub(super) fn of(problem: &Problem, equation: &Equation, rate: usize, axis: Axis) -> NormalFlux {
        let speed = numbered(problem, &problem.fields[equation.field].wave_speed().expect("the field is a wave"));
        let (scale, slope) = (problem.grid.coordinates.scale(axis), Variable::gradient(equation.field, axis));
        // Along an angle, a plain derivative is per radian, while a divergence is per unit of length.
        let per_length = |term: &Term| if term.coordinates.is_angle(axis) { 1.0.into() } else { scale.clone() };
        let terms = || equation.terms_in(Role::Divergence(axis));
        let added: Expr = terms().map(|term| &term.factor * term.operand.expanded() * per_length(term)).sum();
        let (stiffness, rest) = (added.derivative(slope) * &scale, replaced(&added, slope, &0.0.into()));
        let square = speed.pow(2.0) + &stiffness;
        let is_linear = square.order() == 0 && rest.order() == 0 && !square.is_zero();
        let is_spread = equation.pointwise().order_along(axis) > 1;
        let speed = if stiffness.is_zero() { speed.apply(Unary::Abs) } else { square.apply(Unary::Sqrt) };
        let mirrored = added.substitute(&|variable| {
            let Variable::Field { index, derivatives } = variable else { return None };
            ([equation.field, rate].contains(&index) && derivatives[axis] % 2 == 1).then(|| 0.0.into())
        });
        NormalFlux {
            linear: (is_linear && !is_spread).then_some([square, rest, speed]),
            is_odd: mirrored.is_zero() && !is_spread,
            rate,
        }
    }

    /// A condition with a flux or an outflow put as Neumann data. None if no slope alone can express it.
    pub(super) fn as_slope(&self, side: Side, condition: &Condition) -> Option<Condition> {
        Some(Condition::Neumann(match (condition, &self.linear) {
            (Condition::Dirichlet(_) | Condition::Neumann(_), _) => return Some(condition.clone()),
            // A wave that leaves along the normal has u_t + c u_n = 0.
            (Condition::Outflow, Some([.., speed])) => -Expr::field(self.rate) / speed,
            (Condition::Flux(data), Some([square, rest, _])) => (-data - rest * side.outward()) / square,
            (Condition::Flux(data), None) if data.is_zero() && self.is_odd => 0.0.into(),
            (Condition::Flux(_) | Condition::Outflow, None) => return None,
        }))
    }
}
