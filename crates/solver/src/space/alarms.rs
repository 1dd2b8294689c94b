//! Maxima that tell when a problem has no single solution as it is written: a product at a jump, or fluxes that are not hyperbolic.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Linear};

use super::Stage;
use crate::model::{Condition, Equation, Part, Role, System, TRICKLE, Term, mean_eigenvalue, squared_spread};
use crate::program::{Maximum, Parameter, Stencil};

/// A front counts as a jump if its fourth difference is this share of its field's range. That of a sine is so large
/// below nine points per wave.
const SHOCK_SHARE: f64 = 0.1;

/// A jump in a width draws a warning once it may change the head by this share, which is a choice.
const HEAD_SHARE: f64 = 0.005;

/// A sign that the problem is ill posed as it is written: one maximum passes a share of another.
pub(super) struct Alarm {
    pub(super) value: Maximum,
    pub(super) share: f64,
    pub(super) of: Maximum,
    pub(super) message: String,
}

impl Stage<'_> {
    /// A term a(u)·u_x has no meaning at a jump of u, so a scheme can give the jump any speed. A jump shows as roughness where
    /// the characteristics converge faster than diffusion can spread them.
    pub(super) fn unconserved_shock(&mut self, unknown: usize, axis: Axis) -> Option<Alarm> {
        let (model, equation) = (self.model, &self.model.equations[unknown]);
        // A capacity that depends on the field has a message of its own, which names `storage`.
        let has_capacity = |term: &Term| term.role == Role::Divergence(axis) && term.factor.has_fields();
        if equation.terms.iter().any(has_capacity) {
            return None;
        }
        let products = equation
            .terms_in(Role::Flux(axis))
            .map(|term| (&term.factor, term.operand.derivative(Variable::field(unknown))));
        let products = products.filter(|(factor, _)| factor.has_fields()).map(|(factor, slope)| factor * slope);
        let velocity = equation.slope(Role::Hamiltonian, axis) + products.sum::<Expr>();
        let steepening = Some(velocity.derivative(Variable::field(unknown)))
            .filter(|own| !own.is_zero() && velocity.order() == 0)?;
        let wide = self.with_upwind_ghosts(unknown, axis);
        let step = self.stencil(Stencil::Linear(Linear::central(2)), axis, wide);
        let diffusivity = equation.plain_diffusivity(axis).unwrap_or(0.0.into());
        let spreading = diffusivity * model.geometry.metric_term(axis) / model.grid.spacing(axis);
        let is_unresolved = spreading.combine(Binary::Less, -steepening * &step);
        let share =
            where_finite(is_unresolved.select(self.roughness(unknown, axis) / Parameter::Scale(unknown).expr(), 0.0));
        let (u, x) = (&model.problem.fields[unknown].name, model.grid.name(axis));
        Some(Alarm {
            value: self.builder.maximum(format!("{u}.{x}.jump"), self.localized(&share)),
            share: SHOCK_SHARE,
            of: Maximum::Constant(1.0),
            message: format!(
                "`{u}` has a front along {x} that is thinner than a cell, and its rate has a product such as {u}*{u}_{x}, so the \
                 front may move at the wrong speed; write the conservative form, such as `-diff({u}^2/2, {x})`, or use more cells"
            ),
        })
    }

    /// A product such as p·∂A has no meaning where the width A jumps, and the pressure p jumps with it since the flow is fast. The
    /// trapezoidal rule then changes the head by a share of about ΔM²·ΔA/4A, for the Mach or Froude number M.
    pub(super) fn abrupt_width(&mut self, system: &System) -> Option<Alarm> {
        let (axis, momentum) = (system.axis, system.density?.momentum);
        let steps = squared_spread(&system.jacobian).steps_in_space();
        let has_width = |part: &&Part| {
            let is_shared = |step: &Expr| steps.iter().any(|own| own.is_same(step));
            part.coefficient.has_fields()
                && part.operand.iter().flat_map(Expr::steps_in_space).any(|own| is_shared(&own))
        };
        let part = system.rows[system.row_of(momentum)?].parts.iter().find(has_width)?;
        let mut change = |formula: &Expr| {
            let wide = self.widened(formula, axis, &mut Vec::new());
            magnitude(&self.stencil(Stencil::Linear(Linear::central(2)), axis, wide)) * 2.0
        };
        let width = part.operand.as_ref().filter(|own| !own.has_fields()).unwrap_or(&part.coefficient);
        let squared_mach = mean_eigenvalue(&system.jacobian).pow(2.0) / squared_spread(&system.jacobian);
        let share = change(&squared_mach) * change(width) / 4.0 / magnitude(&self.localized(width));
        let name = self.model.name(momentum);
        Some(Alarm {
            value: self.builder.maximum(format!("{name}.{axis}.width"), where_finite(share)),
            share: HEAD_SHARE,
            of: Maximum::Constant(1.0),
            message: format!(
                "a fast flow passes a jump in the width or the area in the rate of `{name}`, where the equations do not tell its loss of \
                 energy, so its head may be off by several percent; taper the jump over ten cells, and write any loss as friction"
            ),
        })
    }

    /// A drift whose velocity is an array keeps the form a·u_x, which cannot hold the layer that forms where a wall blocks it.
    pub(super) fn blocked_drift(&mut self, written: &Equation, axis: Axis) -> Option<Alarm> {
        let (model, velocity) = (self.model, written.slope(Role::Hamiltonian, axis));
        let is_array = velocity.has_data() && !velocity.has_fields() && !velocity.has_operator();
        if !is_array || !written.has_flux_wall(axis) || model.grid.has_centre() {
            return None;
        }
        let crossing = model.on_walls(written.field, 0.0.into(), |(normal, side, _), condition| match condition {
            Condition::Flux(data) if normal == axis && data.is_zero() => Some(magnitude(&velocity)),
            Condition::Flux(_) if normal == axis => Some(&velocity * side.outward()),
            _ => None,
        });
        let (u, x) = (model.name(written.field), model.grid.name(axis));
        Some(Alarm {
            value: self.builder.maximum(format!("{u}.{x}.wall.crossing"), self.localized(&crossing)),
            share: TRICKLE,
            of: self.builder.maximum(format!("{u}.{x}.crossing"), self.localized(&magnitude(&velocity))),
            message: format!(
                "a velocity from an array crosses a `flux` wall of `{u}` along {x}, where a term such as `-v*{u}_{x}` does not keep the \
                 balance of what piles up; write `-diff(v*{u}, {x}) + {u}*diff(v, {x})`, or give that wall a `neumann` condition"
            ),
        })
    }

    pub(super) fn ellipticity(&mut self, unknown: usize, axis: Axis) -> Option<Alarm> {
        // Where there is next to no density, its rounding error or a stage's undershoot decides the sign.
        let systems =
            self.model.systems.iter().filter(|system| system.axis == axis && system.row_of(unknown).is_some());
        let is_empty = systems.filter_map(|system| system.density).map(|density| {
            let (own, undershoot) = (Expr::field(density.unknown), Parameter::Undershoot(density.unknown).expr());
            undershoot.select(&own, magnitude(&own)).combine(Binary::LessOrEqual, undershoot)
        });
        let ellipticity = is_empty.sum::<Expr>().select(0.0, &self.model.transport(unknown, axis).ellipticity);
        let ellipticity = self.localized(&ellipticity);
        let (field, axis) = (&self.model.problem.fields[unknown].name, self.model.grid.name(axis));
        (!ellipticity.is_zero()).then(|| Alarm {
            value: self.builder.maximum(format!("{field}.ellipticity_{axis}"), ellipticity),
            share: 1e-3,
            of: Maximum::Constant(1.0),
            message: format!(
                "the fluxes of `{field}` and the fields coupled to it are not hyperbolic along {axis} somewhere, so short waves \
                 grow without bound; check their signs, and that no pressure or depth is negative"
            ),
        })
    }
}
