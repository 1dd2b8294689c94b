//! A term −a·u_x beside a `flux` wall, whose data include the advective flux a·u.
//!
//! It must become a flux, so that the wall closes it. There are three forms:
//!
//! ```text
//! a ∂u                  keeps a level field level. This is the usual one.
//! div(a u)              is the same term if the flow has no divergence. An inlet then meets the very flux that carries its data on.
//! ∂(au) − a_x u         keeps the balance of the layer that forms where a wall blocks a flow, and passes through the centre of a grid.
//! ```
//!
//! If a depends on u, the flux is ambiguous, and the term stays for the checks to refuse.

use convolt_expr::forms::{magnitude, replaced};
use convolt_expr::{Coordinates, Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::principles::{CANCELLED, flat};
use crate::model::stream_function::may_jump_along;
use crate::model::{Condition, End, Equation, Geometry, Role, Term, at_wall, maximum_in_run};
use crate::problem::Problem;

/// Gives each such term of an equation its form.
pub(super) fn make_drifts_fluxes(problem: &Problem, equation: &mut Equation) {
    let (grid, u) = (&problem.grid, Expr::field(equation.field));
    let slopes = grid.axes().map(|axis| (axis, equation.slope(Role::Hamiltonian, axis)));
    let velocities = Vec::from_iter(slopes.filter(|(_, velocity)| !velocity.is_zero()));
    let is_drift = |velocity: &Expr| velocity.order() == 0 && velocity.fields().all(|index| index != equation.field);
    let at_walls = velocities.iter().filter(|(axis, velocity)| is_drift(velocity) && equation.has_flux_wall(*axis));
    let at_walls = Vec::from_iter(at_walls.map(|(axis, velocity)| {
        let is_blocked = Side::BOTH.into_iter().any(|side| may_block(problem, equation, velocity, (*axis, side)));
        (*axis, velocity, is_blocked)
    }));
    let physical = |axis: Axis, velocity: &Expr| velocity * grid.coordinates.scale(axis);
    let as_flux = |axis: Axis, velocity: &Expr| Term {
        coordinates: grid.coordinates.along(axis),
        ..Term::new(Role::Flux(axis), &(physical(axis, velocity) * &u))
    };
    let spreading = |axis: Axis, velocity: &Expr| match grid.coordinates.along(axis) {
        Coordinates::Cartesian => velocity.differentiated(axis),
        coordinates => physical(axis, velocity).flux_along(axis, coordinates),
    };

    let is_crossed = at_walls.iter().any(|&(axis, _, is_blocked)| is_blocked || equation.has_flux_data(axis));
    if is_crossed && is_plain_flow(problem, equation, &velocities) {
        let parts = Vec::from_iter(velocities.iter().map(|(axis, velocity)| spreading(*axis, velocity).expanded()));
        let over_box = velocities.iter().map(|(axis, velocity)| magnitude(velocity) / grid.length(*axis));
        let size = maximum_in_run(problem, &parts.iter().map(magnitude).chain(over_box).sum());
        if maximum_in_run(problem, &magnitude(&parts.into_iter().sum())) <= CANCELLED * size {
            return velocities.iter().for_each(|(axis, velocity)| replace(equation, *axis, as_flux(*axis, velocity)));
        }
    }
    for (axis, velocity, is_blocked) in at_walls {
        if is_blocked || grid.has_centre() {
            replace(equation, axis, as_flux(axis, velocity));
            Term::new(Role::Source, &(spreading(axis, velocity) * &u)).join(&mut equation.terms);
            continue;
        }
        let mut factor = velocity.clone();
        // The wall's cell must pass on what its data bring in, which go with its area over its volume.
        if equation.has_flux_data(axis) && grid.coordinates.along(axis) != Coordinates::Cartesian {
            let geometry = Geometry::of(problem);
            factor = physical(axis, velocity) * geometry.flux_data_factor(axis) / geometry.metric_term(axis);
        }
        // Any other factor in front stands for a capacity, and would take its harmonic mean.
        let factor = if factor.varies_in_space() { factor.at_points_only() } else { factor };
        replace(equation, axis, Term::with_factor(Role::Flux(axis), &u, &factor));
    }
}

/// Puts a flux in the place of the drift along an axis.
fn replace(equation: &mut Equation, axis: Axis, flux: Term) {
    let gradient = Variable::gradient(equation.field, axis);
    for term in equation.terms.iter_mut().filter(|term| term.role == Role::Hamiltonian) {
        term.operand = replaced(&term.operand, gradient, &0.0.into());
    }
    flux.join(&mut equation.terms);
}

/// Whether the velocities are formulas whose divergence the chain rule finds, in an equation that has only diffusion beside them. Such a
/// flow can take [face means](crate::model::FaceMeans).
fn is_plain_flow(problem: &Problem, equation: &Equation, velocities: &[(Axis, Expr)]) -> bool {
    let is_given = |(axis, velocity): &(Axis, Expr)| {
        !(velocity.has_fields() || velocity.has_data() || velocity.has_operator())
            && !may_jump_along(problem, velocity, *axis)
    };
    let is_diffusion = |term: &Term| term.operand.order() == 1 && flat(&term.operand, equation.field).is_zero();
    velocities.iter().all(is_given) && equation.terms.iter().filter(|term| term.role.axis().is_some()).all(is_diffusion)
}

/// Whether a flow may cross a `flux` wall, other than inward through one that has data. One that depends on the fields may do so at any
/// time. Arrays are not read yet, so they are taken not to, and the run warns if they do.
fn may_block(problem: &Problem, equation: &Equation, velocity: &Expr, (axis, side): (Axis, Side)) -> bool {
    let conditions = equation.end(axis, side).into_iter().flat_map(End::conditions);
    let data = Vec::from_iter(conditions.filter(|own| matches!(own, Condition::Flux(_))).filter_map(Condition::data));
    let imposed = |variable: Variable| {
        let Variable::Field { index, .. } = variable else { return None };
        let end = End::new(&problem.fields.get(index)?.boundary[axis].as_ref()?[side]);
        end.uniform()?.dirichlet_data().cloned()
    };
    let outward = velocity.substitute(&imposed) * side.outward();
    if data.is_empty() {
        return false;
    }
    if outward.has_fields() || outward.has_data() {
        return outward.has_fields();
    }
    let on_wall = at_wall(&outward, &problem.grid, axis, side);
    // A flow along a wall may cross it by rounding error.
    let rounding = CANCELLED * maximum_in_run(problem, &magnitude(&outward));
    let [leaves, enters] = [1.0, -1.0].map(|sign| maximum_in_run(problem, &(&on_wall * sign)) > rounding);
    leaves || (enters && data.iter().all(|data| data.is_zero()))
}
