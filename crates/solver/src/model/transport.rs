//! The speeds at which fluxes carry each unknown.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;

use super::{Equation, Geometry, Role, Spectrum, Term};
use crate::problem::Problem;

/// How one unknown is carried along one axis.
#[derive(Clone)]
pub(crate) struct Transport {
    /// The speed c in the Lax-Friedrichs splitting (f ± cu)/2 of its fluxes.
    pub(crate) speed: Expr,
    /// The speed that the problem gives, or zero.
    pub(crate) given_speed: Expr,
    /// Positive where the system is not hyperbolic.
    pub(crate) ellipticity: Expr,
    /// Whether it shares waves with other unknowns, so that some may enter where others leave.
    pub(crate) is_coupled: bool,
}

/// Each unknown's transport along an axis. A flux that has no speed has no upwind side, so this also turns it into a
/// [`Role::Divergence`], which is differenced centrally.
pub(crate) fn transport_along(
    problem: &Problem,
    geometry: &Geometry,
    equations: &mut [Equation],
    axis: Axis,
) -> Vec<Transport> {
    let speeds = Spectrum::of_terms(equations, Role::Flux(axis));
    let transport = |(equation, speeds): (&mut Equation, Spectrum)| {
        let given = problem.fields.get(equation.field).and_then(|field| field.given_speed(axis));
        let given = given.map(|speed| magnitude(&speed) * geometry.inverse_scale(axis, problem.grid.coordinates));
        // A given speed that is certainly too low would make the scheme unstable.
        let speed = given.clone().map_or(speeds.upper_bound, |given| largest([given, speeds.lower_bound]));
        // A wave has no flux, and keeps its Laplacian apart from other terms with the same factor.
        let terms = if equation.has(Role::Flux(axis)) { std::mem::take(&mut equation.terms) } else { Vec::new() };
        for mut term in terms {
            let is_flux = term.role == Role::Flux(axis);
            if is_flux && speed.is_zero() && !term.operand.depends_on(Variable::field(equation.field)) {
                term = Term { role: Role::Divergence(axis), operand: -term.operand, ..term };
            }
            term.join(&mut equation.terms);
        }
        let Spectrum { ellipticity, is_coupled, .. } = speeds;
        let given_speed = given.unwrap_or(0.0.into());
        Transport { speed: where_finite(speed), given_speed, ellipticity: where_finite(ellipticity), is_coupled }
    };
    equations.iter_mut().zip(speeds).map(transport).collect()
}
