//! Monotone fluxes for one field, where its flux is not linear and meets a jump in space or a closed wall. What cannot pass there piles
//! up, toward a value that no data have had. Only a monotone flux stops at that value.

use convolt_expr::forms::{is_finite, largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, HALO, Linear, Side};

use super::Stage;
use super::transport::Riemann;
use crate::model::Condition;
use crate::program::{Place, Stencil, Value};

/// A flux that jumps by less than this share is blended, so that a comparison which only joins two smooth laws costs no order.
/// Any share would do that, and this one is a choice.
const WHOLE_JUMP: f64 = 0.1;

impl Stage<'_> {
    /// Within two cells of a jump in a concave or a convex `flux`, replaces its values on the `faces` by Godunov's. For traffic that is
    /// the lesser of the demand of one point and the supply of the next (Lebacque, Proc. ISTTT 13, 1996). A wide stencil would mix the
    /// laws of the two sides, and shed waves.
    pub(super) fn godunov_at_jumps(&mut self, faces: Value, flux: &Expr, (unknown, axis): (usize, Axis)) -> Value {
        let (u, places) = (Variable::field(unknown), [Place::Along(axis, 2 * HALO), Place::Along(axis, 1)]);
        let mut steps = flux.steps_in_space();
        steps.retain(|step| step.depends_on(Variable::Position(axis)));
        if steps.is_empty() {
            return faces;
        }
        let velocity = flux.derivative(u);
        let curvature = velocity.derivative(u);
        let [least, most] = self.model.enclose(&curvature, [f64::MIN, f64::MAX]);
        // f″ cannot locate an extremum at a kink.
        let has_corner = flux.has_kink_off_zero(u) || flux.jumps_with_fields();
        if curvature.is_zero() || has_corner || !(least >= 0.0 || most <= 0.0) {
            return faces;
        }
        let beside = |stage: &mut Self, formula: &Expr| {
            let wide = stage.on_upwind_arrays(formula, axis);
            stage.builder.beside(&wide, axis, places)
        };
        // The size of each jump is found by comparing the flux with the law on the other side of that step.
        let mut share = Expr::from(0.0);
        for step in &steps {
            let is_comparison = self.model.enclose(step, [0.0; 2]) == [0.0, 1.0];
            let other = if is_comparison { 1.0 - step.clone() } else { step - 1.0 };
            let across = flux.rewrite(&mut |part| part.is_same(step).then(|| other.clone()));
            let size = |law: &Expr| magnitude(law) + magnitude(&(law.derivative(u) * Expr::from(u)));
            let jump = where_finite(size(&(flux - &across)) / largest([size(flux), size(&across)]));
            let wide = self.builder.map_at(step, places[0]);
            let is_near = self.builder.apply_stencil(Stencil::Linear(Linear::staggered(4)), axis, &[wide], places[1]);
            share = share + is_near.expr().select(largest(beside(self, &jump)), 0.0);
        }
        // A convex flux is the negative of a concave one.
        let sign = if most <= 0.0 { 1.0 } else { -1.0 };
        // The extremum of a parabola lies v²/2|f″| beyond its value. Any other flux takes twice that, which is not too little for a power or
        // an exponential. Too much only takes a point to the extremum sooner, and there it is exact.
        let divisor = magnitude(&curvature) * if curvature.depends_on(u) { 1.0 } else { 2.0 };
        let rise = velocity.select(&velocity * &velocity / divisor, 0.0);
        let [demand, supply] = Side::BOTH.map(|side| {
            let leads_away = Expr::from(0.0).combine(Binary::Less, &velocity * side.outward());
            beside(self, &(flux * sign + leads_away.select(&rise, 0.0)))[side].clone()
        });
        let (godunov, share) =
            (demand.combine(Binary::Min, supply) * sign, (share / WHOLE_JUMP).combine(Binary::Min, 1.0));
        // Where neither law has any curvature, each could pass any flux, and there is no bottleneck.
        let share = is_finite(&godunov).select(share, 0.0);
        let blend = share.select(&godunov + (1.0 - share.clone()) * (faces.expr() - &godunov), faces.expr());
        self.builder.map_at(&blend, places[1])
    }

    /// Gives the face beside each `flux` wall the local Lax-Friedrichs flux, between the wall's point and the next, in that order.
    pub(super) fn monotone_at_closed_walls(
        &mut self,
        faces: Value,
        wall: (usize, Axis),
        points: impl Fn(Side) -> Riemann,
    ) -> Value {
        let closures = self.closures(faces, wall, 1, |side, condition| {
            let points = points(side);
            matches!(condition, Condition::Flux(_)).then(|| points.lax_friedrichs(&(points.speed() * -side.outward())))
        });
        self.builder.apply_closures(faces, closures)
    }
}
