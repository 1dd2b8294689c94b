//! A term −a·u_x beside a `flux` wall, whose data include the advective flux a·u.

use convolt_expr::forms::{magnitude, replaced};
use convolt_expr::{Binary, Coordinates, Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::principles::CANCELLED;
use crate::model::{Condition, End, Equation, Geometry, Role, Term, at_wall, maximum_in_run};
use crate::problem::Problem;

/// A flow through a wall is a *trickle*, and does not count as blocked, below this share of the flow's largest speed. No method gives
/// the value. The tail of a tanh profile needs more than 5·10⁻⁶, and at 5·10⁻³ the advective form overstates what piles up by 40%.
pub(crate) const TRICKLE: f64 = 1e-3;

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
    let (grid, coordinates) = (&problem.grid, problem.grid.coordinates.along(axis));
    let physical = &velocity * grid.coordinates.scale(axis);
    if grid.has_centre() || Side::BOTH.into_iter().any(|side| may_block(problem, equation, &velocity, (axis, side))) {
        let spreading = match coordinates {
            Coordinates::Cartesian => physical.differentiated(axis),
            _ => physical.flux_along(axis, coordinates),
        };
        Term { coordinates, ..Term::new(Role::Flux(axis), &(&physical * &u)) }.join(&mut equation.terms);
        return Term::new(Role::Source, &(spreading * u)).join(&mut equation.terms);
    }
    let factor = &physical * Geometry::of(problem).drift_factor(axis);
    match factor.varies_in_space() {
        true => equation.terms.push(Term { factor, drift: Some(physical), ..Term::new(Role::Flux(axis), &u) }),
        false => Term::with_factor(Role::Flux(axis), &u, &factor).join(&mut equation.terms),
    }
}

/// Whether a flow may cross the `flux` parts of a wall, other than inward through one that has data. One that depends on the fields may do so
/// at any time. Arrays are not read yet, so they are taken not to, and the run warns if they do.
fn may_block(problem: &Problem, equation: &Equation, velocity: &Expr, (axis, side): (Axis, Side)) -> bool {
    let Some(end) = equation.end(axis, side) else { return false };
    let data =
        Vec::from_iter(end.conditions().filter(|own| matches!(own, Condition::Flux(_))).filter_map(Condition::data));
    let imposed = |variable: Variable| {
        let Variable::Field { index, .. } = variable else { return None };
        let end = End::new(&problem.fields.get(index)?.boundary[axis].as_ref()?[side]);
        end.uniform()?.dirichlet_data().cloned()
    };
    let velocity = velocity.substitute(&imposed);
    if data.is_empty() {
        return false;
    }
    if velocity.has_fields() || velocity.has_data() {
        return velocity.has_fields();
    }
    // A trickle does not count, if its cell Péclet number is below 1 so that the grid resolves its layer. Nor does rounding error.
    let (grid, fastest) = (&problem.grid, maximum_in_run(problem, &magnitude(&velocity)));
    let diffusivity = equation.plain_diffusivity(axis).filter(|own| !own.has_fields() && !own.has_data());
    let resolved = diffusivity.unwrap_or(0.0.into()) / grid.distance(axis, side, 1.0);
    let trickle = resolved.combine(Binary::Min, TRICKLE * fastest).combine(Binary::Max, CANCELLED * fastest);
    let outward = end.away_from_ports(&(velocity * side.outward()), grid, (axis, side));
    let trickle = at_wall(&trickle, grid, axis, side);
    let [leaves, enters] = [1.0, -1.0].map(|sign| maximum_in_run(problem, &(&outward * sign - &trickle)) > 0.0);
    leaves || (enters && data.iter().all(|data| data.is_zero()))
}
