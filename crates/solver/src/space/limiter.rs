//! Central fluxes in two-point form, and their limiters.
//!
//! A difference of order 4 is the plain difference of the flux F − δ²F/24. In that form a flux can be blended toward a
//! monotone one, as flux-corrected transport does, and still leave one cell as it enters the next. Neither limiter here
//! depends on the length of the step, so both serve implicit steps and steady states.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Binary, Coordinates, Expr};
use convolt_kernels::{Axis, HALO, Linear};

use super::{Stage, Standing, is_leaf, staggered_operand};
use crate::model::{Model, Role};
use crate::program::{Place, Stencil, Value};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Limiter {
    /// A flux of diffusion stays within a third of that of order 2. So it runs down the gradient, and makes no new extremum.
    /// The shortest wave has a third more at order 4, so no step has to be shorter.
    DownGradient,
    /// A flux carries at most twice the value of the point that it leaves. So it takes nothing from a point at zero.
    Donor,
}

impl Limiter {
    /// The one that suits a flux along an axis in an unknown's rate, by central stencils of this order.
    pub(super) fn suited(model: &Model, flux: &Expr, (unknown, axis): (usize, Axis), order: usize) -> Option<Limiter> {
        let is_own_slope = |leaf: &Expr| {
            leaf.order() == 1 && staggered_operand(leaf, axis).is_some() && leaf.fields().all(|field| field == unknown)
        };
        let without_slope = flux
            .settled()
            .rewrite(&mut |part| is_leaf(part).then(|| if is_own_slope(part) { 0.0.into() } else { part.clone() }));
        match without_slope.is_zero() {
            true => (order > 2 && model.is_of_second_order(unknown)).then_some(Limiter::DownGradient),
            false => (Model::vanishes_with(flux, unknown) && model.may_keep_sign(unknown)).then_some(Limiter::Donor),
        }
    }
}

/// Whether limiting the fluxes would change an unknown's rate.
pub(crate) fn has_limiter(model: &Model, unknown: usize, order: usize) -> bool {
    let equation = &model.equations[unknown];
    model.grid.axes().any(|axis| equation.has_gradient(axis))
        || equation.terms.iter().any(|term| match term.role {
            Role::Divergence(axis) => Limiter::suited(model, &term.operand, (unknown, axis), order).is_some(),
            Role::Flux(_) => true,
            _ => order > 2 && term.operand.order() == 2,
        })
}

impl Stage<'_> {
    /// A central flux times the areas of the faces, such that its plain difference is the divergence.
    pub(crate) fn two_point_flux(
        &mut self,
        operand: &Expr,
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
        standing: Standing,
    ) -> Value {
        let faces = Place::Along(axis, 1);
        let mut flux = self.central_flux(operand, (axis, coordinates), unknown, standing);
        if self.order > 2 {
            let [here, beside] = [Stencil::Pick(None), Stencil::Linear(Linear::mean(2))]
                .map(|stencil| self.builder.apply_stencil(stencil, axis, &[flux], faces).expr());
            flux = self.builder.map_at(&(&here + (&here - beside) / 12.0), faces);
        }
        let limiter = self.limiter(operand, (unknown, axis), standing);
        let limited = match limiter {
            None => return flux,
            Some(Limiter::DownGradient) => {
                let plain = self.on_faces(&(operand * coordinates.weight(axis)), axis, unknown, 2).0;
                let slack = magnitude(&plain) / 3.0;
                flux.expr().combine(Binary::Max, &plain - &slack).combine(Binary::Min, plain + slack)
            }
            Some(Limiter::Donor) => {
                let (wide, _) = self.with_central_ghosts(&Expr::field(unknown), axis, unknown);
                let [below, above] = self.builder.beside(&wide.expr(), axis, [Place::Along(axis, 2 * HALO), faces]);
                // The rate is the divergence of this flux, so the unknown moves against it.
                let donor = flux.expr().combine(Binary::Less, 0.0).select(&below, &above).combine(Binary::Max, 0.0);
                let share =
                    where_finite(donor * 4.0 / (below + above)).combine(Binary::Min, 1.0).combine(Binary::Max, 0.0);
                flux.expr() * self.keeps_sign(unknown).select(share, 1.0)
            }
        };
        let mut limited = self.builder.map_at(&limited, faces);
        if limiter == Some(Limiter::Donor) {
            limited = self.unlimited_at_inlets([flux, limited], -1.0, (unknown, axis));
        }
        // What passes through a wall is the mean of the faces beside it, and stays as it was.
        let ghost = flux.at_depth(0) + flux.at_depth(1) - limited.at_depth(1);
        let closures = self.closures(limited, (unknown, axis), 0, |_, _| Some(ghost.clone()));
        self.builder.apply_closures(limited, closures)
    }

    /// A `limited` flux, but with the `given` one where that enters from a Dirichlet point with a positive source. Such a point cannot
    /// rise, so a limit would lose what the source makes in its half cell. The unknown moves along `direction` times the flux.
    pub(super) fn unlimited_at_inlets(
        &mut self,
        [given, limited]: [Value; 2],
        direction: f64,
        wall: (usize, Axis),
    ) -> Value {
        let has_source = self.model.equations[wall.0].has_positive_source();
        let closures = self.closures(limited, wall, 1, |side, condition| {
            let [given, limited] = [given, limited].map(|own| own.at_depth(1));
            let enters = (&given * (direction * side.outward())).combine(Binary::Less, 0.0);
            condition
                .dirichlet_data()
                .filter(|_| !has_source.is_zero())
                .map(|_| (enters * &has_source).select(given, limited))
        });
        self.builder.apply_closures(limited, closures)
    }

    pub(super) fn limiter(&self, operand: &Expr, wall: (usize, Axis), standing: Standing) -> Option<Limiter> {
        let limiter = self.guards.limits.then(|| Limiter::suited(self.model, operand, wall, self.order)).flatten();
        limiter.filter(|&own| standing == Standing::Term || own == Limiter::DownGradient)
    }
}
