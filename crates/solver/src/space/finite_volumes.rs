//! A flow with no divergence, by finite volumes. The field is reconstructed on both sides of each face, and the flux is the local
//! Lax-Friedrichs one of the [means over that face](crate::model::FaceMeans), which for a linear flux is the upwind one (LeVeque,
//! SIAM J. Numer. Anal. 33, 1996). So a level field stays level, and the limiters can hold both bounds. The price is second order.

use convolt_expr::forms::{largest, magnitude, replaced, where_finite};
use convolt_expr::{Binary, Coordinates, Expr, Variable};
use convolt_kernels::{Axis, HALO, Reconstruction, Side};

use super::Stage;
use super::transport::Riemann;
use crate::model::{Condition, End, FaceMeans, Role, Term, shifted};
use crate::program::{Place, Stencil, Value};

/// A mean flux, as a formula of an unknown and of the position of the face.
struct Law {
    flux: Expr,
    speed: Expr,
    unknown: usize,
    /// Whether it has one velocity for all values, and so an upwind side.
    is_linear: bool,
}

impl Law {
    fn between(&self, stage: &Stage<'_>, u: [Expr; 2]) -> Riemann {
        let at = |formula: &Expr| {
            u.each_ref().map(|own| stage.localized(&replaced(formula, Variable::field(self.unknown), own)))
        };
        Riemann { f: at(&self.flux), velocity: at(&self.speed), u }
    }

    /// From the values on the two `sides` of a face, and those at the `points` beside it. A flux that is not convex may be steepest between
    /// the points, where the sides of a sharp front do not show it.
    fn numerical_flux(&self, stage: &Stage<'_>, sides: [Expr; 2], points: [Expr; 2]) -> Expr {
        let sides = self.between(stage, sides);
        match self.is_linear {
            true => sides.f[0].clone(),
            false => sides.lax_friedrichs(&largest([sides.speed(), self.between(stage, points).speed()])),
        }
    }
}

impl<'a> Stage<'a> {
    /// Those that this stage uses.
    pub(super) fn face_means(&self, unknown: usize) -> Option<&'a FaceMeans> {
        self.guards.takes_face_means.then(|| self.model.face_means(unknown)).flatten()
    }

    /// An unknown's walls across an axis, with the `flux` data that go with this stage's fluxes.
    pub(super) fn ends(&self, unknown: usize, axis: Axis) -> Option<&'a [End; 2]> {
        self.face_means(unknown).map_or(&self.model.equations[unknown].ends, |means| &means.ends)[axis].as_ref()
    }

    /// The speed of an unknown's fluxes along an axis. It includes that of a jet which passes between the points.
    pub(super) fn flux_speed(&self, unknown: usize, axis: Axis) -> Expr {
        let model = self.model;
        let on_faces = model.face_means(unknown).filter(|means| means.is_rough).into_iter().flat_map(|means| {
            [-0.5, 0.5].map(|cells| {
                let of_term = |term: &Term| {
                    let Term { operand, factor, .. } = means.of(term);
                    let velocity = where_finite(operand.derivative(Variable::field(unknown)));
                    magnitude(&(shifted(&velocity, &model.grid, axis, cells, 0.0) * factor))
                };
                model.equations[unknown].terms_in(Role::Flux(axis)).map(of_term).sum::<Expr>()
            })
        });
        self.localized(
            &on_faces.fold(model.transport(unknown, axis).speed.clone(), |most, own| most.combine(Binary::Max, own)),
        )
    }

    /// How much an unknown drifts without face means, in units of the error of second order that they would bring. The drift is in
    /// proportion to its size. It has order 2 on a wall, 3 beside a Dirichlet wall, and 5 inside. None if it has no use for them.
    pub(super) fn drift(&self, unknown: usize) -> Option<Expr> {
        let &FaceMeans { coarseness, is_needed_at_once, .. } = self.model.face_means(unknown)?;
        if is_needed_at_once {
            return Some(f64::MAX.into());
        }
        let weight = self.model.on_walls(unknown, coarseness.powi(3).into(), |_, condition| {
            Some(if condition.dirichlet_data().is_some() { coarseness } else { 1.0 }.into())
        });
        Some(self.localized(&(magnitude(&Expr::field(unknown)) * weight)))
    }

    /// The divergence of a flux, from its `mean` over the faces. The dissipation has at least this `speed`.
    pub(super) fn finite_volumes(
        &mut self,
        [mean, speed]: [&Expr; 2],
        (axis, coordinates): (Axis, Coordinates),
        unknown: usize,
    ) -> Expr {
        let (model, wall, field) = (self.model, (unknown, axis), Variable::field(unknown));
        let places = [Place::Along(axis, 2 * HALO), Place::Along(axis, 1)];
        let (wide, velocity) = (self.with_upwind_ghosts(unknown, axis), mean.derivative(field));
        let is_linear = !velocity.has_fields() && !mean.jumps_with_fields() && speed.is_zero();
        let speed = largest([magnitude(&where_finite(velocity.clone())), speed.clone()]);
        let law = Law { flux: mean.clone(), speed, unknown, is_linear };

        let how = Reconstruction::new(model.uses_weno(), self.guards.limits);
        let upwind_of = |stage: &mut Self, velocity: &Expr| {
            let velocity = stage.builder.map_at(&stage.localized(velocity), places[0]);
            (stage.builder.apply_stencil(Stencil::UpwindValue(how), axis, &[wide, velocity], places[1]), velocity)
        };
        // A linear flux needs one side alone, and its velocity is then found once for all that follows.
        let (sides, on_faces) = if is_linear {
            let (upwind, velocity) = upwind_of(self, &shifted(&velocity, &model.grid, axis, 0.5, 0.0));
            let velocity =
                self.builder.apply_stencil(Stencil::Pick(Some(Side::Lower)), axis, &[velocity], places[1]).expr();
            let flux = &velocity * Expr::from(field) + replaced(mean, field, &0.0.into());
            ([upwind; 2], Some(Law { flux, speed: magnitude(&velocity), ..law }))
        } else {
            ([1.0, -1.0].map(|direction| upwind_of(self, &direction.into()).0), None)
        };
        let on_faces = on_faces.as_ref().unwrap_or(&law);

        let values = sides.map(Value::expr);
        let has_use = self.guards.limits || !is_linear;
        let points = if has_use { self.builder.beside(&wide.expr(), axis, places) } else { values.clone() };
        let mut faces = self.builder.map_at(&on_faces.numerical_flux(self, values, points.clone()), places[1]);
        if self.guards.limits {
            let points = on_faces.between(self, points);
            faces = self.within_donors(faces, &points, wall);
            faces = self.within_bounds(faces, &points, wall);
        }
        if self.guards.limits && !is_linear {
            let beside_wall = law.between(self, [HALO, HALO + 1].map(|depth| wide.at_depth(depth)));
            faces = self.monotone_at_closed_walls(faces, wall, |side| {
                let place = model.grid.end(axis, side) - side.outward() * model.grid.distance(axis, side, 0.5);
                beside_wall.map(|formula| replaced(formula, Variable::Position(axis), &place.into()))
            });
        }
        let faces = self.close_finite_volumes(faces, (&law, wide, sides), (axis, coordinates));
        self.net_outflow(faces, (axis, coordinates))
    }

    /// Multiplies a flux by the areas, and gives it its face beyond each wall. The flux through an open wall is the mean of those
    /// that the two faces beside it would have under the wall's own law. It needs the unknown with its ghosts, and on the sides of the faces.
    fn close_finite_volumes(
        &mut self,
        flux: Value,
        (law, wide, sides): (&Law, Value, [Value; 2]),
        (axis, coordinates): (Axis, Coordinates),
    ) -> Value {
        let (area, on_wall) = (coordinates.weight(axis), [HALO; 2].map(|depth| wide.at_depth(depth)));
        let weighted = self.builder.map_at(&(flux.expr() * &area), Place::Along(axis, 1));
        let closures = self.closures(weighted, (law.unknown, axis), 0, |side, condition| {
            if matches!(condition, Condition::Flux(_)) || self.model.grid.is_pole(axis, side) {
                return Some(-weighted.at_depth(1));
            }
            let beside = |depth| law.numerical_flux(self, sides.map(|own| own.at_depth(depth)), on_wall.clone());
            let mut through = (beside(0) + beside(1)) * 0.5;
            if self.guards.limits {
                let [least, most] = law.between(self, on_wall.clone()).admissible(law.unknown)[side.opposite()].clone();
                through = through.combine(Binary::Min, most).combine(Binary::Max, least);
            }
            Some(through * &area * 2.0 - weighted.at_depth(1))
        });
        self.builder.apply_closures(weighted, closures)
    }
}
