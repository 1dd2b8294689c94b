//! A flux that carries one field. It is reconstructed on the faces from the upwind side, at fifth order, with fixed weights
//! or WENO ones (Jiang and Shu, J. Comput. Phys. 126, 1996). Where the velocity changes sign, each half of the local
//! Lax-Friedrichs splitting f = (f + cu)/2 + (f − cu)/2 is reconstructed from its own upwind side.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Binary, Coordinates, Expr, Variable};
use convolt_kernels::{Axis, Reconstruction};

use super::{Stage, Use};
use crate::model::Term;
use crate::program::{Place, Stencil};

impl Stage<'_> {
    /// What a flux term adds to an unknown's rate.
    pub(crate) fn transport(&mut self, term: &Term, axis: Axis, unknown: usize) -> Expr {
        let transport = self.model.transport(unknown, axis);
        // A given speed stands for values between the points, where the velocity may have the other sign. A flux of
        // other fields alone has no velocity of its own, and a system has several.
        let velocity = term.operand.derivative(Variable::field(unknown));
        let is_split = !transport.given_speed.is_zero() || velocity.is_zero() || transport.is_coupled;
        let velocity = where_finite(if is_split { &transport.speed / magnitude(&term.factor) } else { velocity });
        let (factor, [least, most]) =
            (self.localized(&term.factor), self.model.enclose(&term.factor, [f64::MIN, f64::MAX]));
        let mut divergence = |sign: f64| {
            let along = (axis, term.coordinates);
            self.upwind_divergence([&(&term.operand * sign), &(&velocity * sign)], is_split, along, unknown) * sign
        };
        // The sign of a factor in front decides which side is upwind.
        -&factor
            * match (least >= 0.0, most <= 0.0) {
                (true, _) => divergence(1.0),
                (_, true) => divergence(-1.0),
                _ => factor.combine(Binary::Less, 0.0).select(divergence(-1.0), divergence(1.0)),
            }
    }

    fn upwind_divergence(
        &mut self,
        [flux, velocity]: [&Expr; 2],
        is_split: bool,
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
    ) -> Expr {
        let inputs = [
            self.flux_with_ghosts(flux, axis, unknown),
            self.with_upwind_ghosts(unknown, axis),
            self.velocity_with_ghosts(velocity, axis, unknown),
        ];
        let how = Reconstruction::new(self.model.uses_weno(), self.guards.limits);
        let faces =
            self.builder.apply_stencil(Stencil::UpwindFlux { how, is_split }, axis, &inputs, Place::Along(axis, 1));
        // The area comes in after the upwinding. Before it, the stencil's error would not shrink with the cells at a pole.
        let area = coordinates.weight(axis);
        let weighted = self.builder.array_at(&(faces.expr() * &area), Place::Along(axis, 1));
        let faces = self.close_upwind_flux([faces, weighted], &area, (unknown, axis));
        self.net_outflow(faces, (axis, coordinates))
    }

    /// The largest fourth difference of an unknown near each point, along an axis that it is carried on. It is large at shocks.
    pub(crate) fn roughness(&mut self, unknown: usize, axis: Axis) -> Expr {
        let make = |stage: &mut Self| {
            let wide = stage.with_upwind_ghosts(unknown, axis);
            let roughness = stage.stencil(Stencil::Roughness, axis, wide);
            stage.builder.array(&roughness)
        };
        self.once(Use::Roughness(axis), &Expr::field(unknown), make).expr()
    }
}
