//! A term −a·u_x beside a `flux` wall, whose data include the advective flux a·u.

use convolt_expr::forms::{magnitude, replaced};
use convolt_expr::{Coordinates, Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::principles::CANCELLED;
use crate::model::{Condition, End, Equation, Role, Term, at_wall, maximum_in_run};
use crate::problem::Problem;

/// Makes such a term a flux, so that the wall closes it. It keeps a as a factor in front, under which a level field stays level. But where
/// a wall blocks the flow, a layer forms, and needs the conservation form ∂(au) − a_x u. So does a flow through the centre of a grid.
/// If a depends on u, the flux is ambiguous, and the term stays for the checks to refuse.
pub(super) fn make_drift_a_flux(problem: &Problem, equation: &mut Equation, axis: Axis) {
    let (u, velocity) = (Expr::field(equation.field), equation.slope(Role::Hamiltonian, axis));
    let uses_u = velocity.fields().any(|index| index == equation.field);
    let is_drift = !velocity.is_zero() && velocity.order() == 0 && !uses_u;
    if !is_drift || !equation.has_flux_wall(axis) {
        return;
    }
    let gradient = Variable::gradient(equation.field, axis);
    for term in equation.terms.iter_mut().filter(|term| term.role == Role::Hamiltonian) {
        term.operand = replaced(&term.operand, gradient, &0.0.into());
    }
    if !problem.grid.has_centre()
        && !Side::BOTH.into_iter().any(|side| may_block(problem, equation, &velocity, (axis, side)))
    {
        return Term::with_factor(Role::Flux(axis), &u, &velocity).join(&mut equation.terms);
    }
    let (velocity, coordinates) =
        (velocity * problem.grid.coordinates.scale(axis), problem.grid.coordinates.along(axis));
    let spreading = match coordinates {
        Coordinates::Cartesian => velocity.differentiated(axis),
        _ => velocity.flux_along(axis, coordinates),
    };
    Term { coordinates, ..Term::new(Role::Flux(axis), &(&velocity * &u)) }.join(&mut equation.terms);
    Term::new(Role::Source, &(spreading * u)).join(&mut equation.terms);
}

/// Whether a flow may cross a `flux` wall, other than inward through one that has data. Arrays are not read yet, and are taken not to.
fn may_block(problem: &Problem, equation: &Equation, velocity: &Expr, (axis, side): (Axis, Side)) -> bool {
    let conditions = equation.end(axis, side).into_iter().flat_map(End::conditions);
    let data = Vec::from_iter(conditions.filter(|own| matches!(own, Condition::Flux(_))).filter_map(Condition::data));
    let imposed = |variable: Variable| {
        let Variable::Field { index, .. } = variable else { return None };
        let end = End::new(&problem.fields.get(index)?.boundary[axis].as_ref()?[side]);
        end.uniform()?.dirichlet_data().cloned()
    };
    let outward = velocity.substitute(&imposed) * side.outward();
    if data.is_empty() || outward.has_fields() || outward.has_data() {
        return !data.is_empty() && outward.has_fields();
    }
    let on_wall = at_wall(&outward, &problem.grid, axis, side);
    // A flow along a wall may cross it by rounding error.
    let rounding = CANCELLED * maximum_in_run(problem, &magnitude(&outward));
    let [leaves, enters] = [1.0, -1.0].map(|sign| maximum_in_run(problem, &(&on_wall * sign)) > rounding);
    leaves || (enters && data.iter().all(|data| data.is_zero()))
}
