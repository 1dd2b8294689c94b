//! A flux that carries one field. It is reconstructed on the faces from the upwind side, at fifth order, with fixed weights
//! or WENO ones (Jiang and Shu, J. Comput. Phys. 126, 1996). Where the velocity changes sign, each half of the local
//! Lax-Friedrichs splitting f = (f + cu)/2 + (f − cu)/2 is reconstructed from its own upwind side.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Coordinates, Expr, Variable};
use convolt_kernels::{Axis, HALO, NEGLIGIBLE, Reconstruction, Side};

use super::{Stage, Use};
use crate::model::{Condition, Model, Term};
use crate::program::{Parameter, Place, Stencil, Value};

/// The most that a face may carry, over the larger of |f| and c·u at the point that it leaves. The monotonicity-preserving bounds have the same factor.
const DONOR_BOUND: f64 = 2.0;

/// The field, its flux and its velocity on the two sides of a face.
#[derive(Clone)]
pub(super) struct Riemann {
    pub(super) f: [Expr; 2],
    pub(super) u: [Expr; 2],
    pub(super) velocity: [Expr; 2],
}

impl Riemann {
    pub(super) fn map(&self, change: impl Fn(&Expr) -> Expr) -> Riemann {
        let [f, u, velocity] = [&self.f, &self.u, &self.velocity].map(|own| own.each_ref().map(&change));
        Riemann { f, u, velocity }
    }

    /// The largest speed. A flux that is not convex may be steeper between the two values than at either, so its chord counts too.
    pub(super) fn speed(&self) -> Expr {
        let Riemann { f, u, velocity } = self;
        if velocity[0].is_same(&velocity[1]) {
            return magnitude(&velocity[0]);
        }
        let chord = where_finite((&f[1] - &f[0]) / (&u[1] - &u[0]));
        largest(velocity.iter().chain([&chord]).map(magnitude))
    }

    pub(super) fn lax_friedrichs(&self, speed: &Expr) -> Expr {
        (&self.f[0] + &self.f[1] - speed * (&self.u[1] - &self.u[0])) * 0.5
    }

    /// For the point on each side, the least and the largest flux F whose bar state u ∓ (F − f)/c stays within the unknown's bounds
    /// (Kuzmin, Comput. Methods Appl. Mech. Eng. 361, 2020).
    pub(super) fn admissible(&self, unknown: usize) -> [[Expr; 2]; 2] {
        let (Riemann { f, u, .. }, speed) = (self, self.speed());
        let room = |from: &Expr, to: &Expr| (to - from).combine(Binary::Max, 0.0) * &speed;
        let [floor, ceiling] = [Parameter::Floor(unknown), Parameter::Ceiling(unknown)].map(Parameter::expr);
        [
            [&f[0] - room(&u[0], &ceiling), &f[0] + room(&floor, &u[0])],
            [&f[1] - room(&floor, &u[1]), &f[1] + room(&u[1], &ceiling)],
        ]
    }
}

impl Stage<'_> {
    /// What a flux term adds to an unknown's rate.
    pub(crate) fn transport(&mut self, term: &Term, axis: Axis, unknown: usize) -> Expr {
        let transport = self.model.transport(unknown, axis);
        // A given speed stands for values between the points, where the velocity may have the other sign. A flux of
        // other fields alone has no velocity of its own, and a system has several.
        let velocity = term.operand.derivative(Variable::field(unknown));
        // Nor do the velocities at two points tell that between them, if the flux may have a point of inflection.
        let [least, most] = self.model.enclose(&velocity.derivative(Variable::field(unknown)), [f64::MIN, f64::MAX]);
        let is_convex = (least >= 0.0 || most <= 0.0) && !velocity.jumps_with_fields();
        let is_split = !is_convex || !transport.given_speed.is_zero() || velocity.is_zero() || transport.is_coupled;
        let (mean, given_speed) =
            (self.face_means(unknown).map(|own| own.of(term)), &transport.given_speed / magnitude(&term.factor));
        let velocity = where_finite(if is_split { &transport.speed / magnitude(&term.factor) } else { velocity });
        let (factor, [least, most]) =
            (self.localized(&mean.unwrap_or(term).factor), self.model.enclose(&term.factor, [f64::MIN, f64::MAX]));
        let mut divergence = |sign: f64| {
            let along = (axis, term.coordinates);
            sign * match mean {
                Some(mean) => self.finite_volumes([&(&mean.operand * sign), &given_speed], along, unknown),
                None => {
                    self.upwind_divergence([&(&term.operand * sign), &(&velocity * sign)], is_split, along, unknown)
                }
            }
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
        // The area comes in after the upwinding. Before it, the stencil's error would not shrink with the cells at a pole. But a
        // flow with no divergence keeps a level field level only if it is the flux times the area that is upwinded.
        let (model, mut area) = (self.model, coordinates.weight(axis));
        let has_pole = Side::BOTH.into_iter().any(|side| model.grid.is_pole(axis, side));
        let is_weighted = area.as_constant().is_none() && !has_pole && model.has_maximum_principle(unknown);
        let weight = if is_weighted { std::mem::replace(&mut area, 1.0.into()) } else { 1.0.into() };
        let (flux, velocity) = (&(flux * &weight), &(velocity * &weight));
        let inputs = [
            self.flux_with_ghosts(flux, axis, unknown),
            self.with_upwind_ghosts(unknown, axis),
            // The sign of a velocity must change at a wall where it vanishes, or the wall would leak.
            if is_split {
                self.velocity_with_ghosts(velocity, axis, unknown)
            } else {
                self.flux_with_ghosts(velocity, axis, unknown)
            },
        ];
        // If a flow has a divergence anywhere, new extrema are right, and the bounds would only keep long steps from settling.
        let how = Reconstruction::new(
            self.model.uses_weno(),
            self.guards.limits && self.model.has_maximum_principle(unknown),
        );
        let mut faces =
            self.builder.apply_stencil(Stencil::UpwindFlux { how, is_split }, axis, &inputs, Place::Along(axis, 1));
        let places = [Place::Along(axis, 2 * HALO), Place::Along(axis, 1)];
        let is_proportional = !is_split && !velocity.has_fields() && Model::vanishes_with(flux, unknown);
        let points = self.guards.limits.then(|| {
            let mut beside = |input: Value| self.builder.beside(&input.expr(), axis, places);
            let (u, velocity) = (beside(inputs[1]), beside(inputs[2]));
            let f = if is_proportional { [0, 1].map(|side| &velocity[side] * &u[side]) } else { beside(inputs[0]) };
            Riemann { f, u, velocity }
        });
        // A flux that varies along its axis has no bounds by its point values.
        let varies = model.face_means(unknown).is_some()
            || flux.steps_in_space().iter().any(|step| step.depends_on(Variable::Position(axis)));
        if let Some(points) = points.as_ref().filter(|_| model.has_maximum_principle(unknown) && !varies) {
            faces = self.within_bounds(faces, points, (unknown, axis));
        }
        faces = self.godunov_at_jumps(faces, flux, (unknown, axis));
        if let Some(points) = points {
            if flux.derivative(Variable::field(unknown)).depends_on(Variable::field(unknown)) {
                let [f, u, velocity] = inputs.map(|input| [HALO, HALO + 1].map(|depth| input.at_depth(depth)));
                let beside_wall = Riemann { f, u, velocity };
                faces = self.monotone_at_closed_walls(faces, (unknown, axis), |_| beside_wall.clone());
            }
            faces = self.within_donors(faces, &points, (unknown, axis));
        }
        let weighted = self.builder.array_at(&(faces.expr() * &area), Place::Along(axis, 1));
        let faces = self.close_upwind_flux([faces, weighted], &area, (unknown, axis));
        self.net_outflow(faces, (axis, coordinates))
    }

    /// A flux on the faces that is [admissible](Riemann::admissible) for the `points` on both sides. The monotonicity-preserving bounds
    /// alone would let a sharp crest grow.
    pub(super) fn within_bounds(&mut self, flux: Value, points: &Riemann, (unknown, axis): (usize, Axis)) -> Value {
        let [below, above] = points.admissible(unknown);
        let (least, most) = (below[0].combine(Binary::Max, &above[0]), below[1].combine(Binary::Min, &above[1]));
        let bounded = flux.expr().combine(Binary::Min, most).combine(Binary::Max, least);
        let bounded = self.builder.map_at(&bounded, Place::Along(axis, 1));
        let nearest = [Parameter::Floor(unknown), Parameter::Ceiling(unknown)].map(|bound| magnitude(&bound.expr()));
        let has_bound = nearest[0].combine(Binary::Min, &nearest[1]).combine(Binary::Less, 1.0 / NEGLIGIBLE);
        let monotone = points.lax_friedrichs(&points.speed()).substitute(&|variable| match variable {
            Variable::Array(array) => Some(Value(array).at_depth(1)),
            _ => None,
        });
        let closures = self.closures(bounded, (unknown, axis), 1, |_, condition| match condition {
            // An inlet is a bound itself as a rule, and keeping its imposed point within that would cost the order.
            Condition::Dirichlet(_) => Some(flux.at_depth(1)),
            // The half cell of a `flux` inlet fills so fast that a step leaves it no room for more than the monotone flux.
            Condition::Flux(data) if !data.is_zero() => Some(has_bound.select(&monotone, bounded.at_depth(1))),
            Condition::Flux(_) | Condition::Neumann(_) | Condition::Outflow => None,
        });
        self.builder.apply_closures(bounded, closures)
    }

    /// A flux on the faces that takes nothing from a point at zero. The monotonicity-preserving bounds alone would, since a
    /// field that falls off steeply toward zero looks to them like a smooth minimum.
    pub(super) fn within_donors(&mut self, flux: Value, points: &Riemann, (unknown, axis): (usize, Axis)) -> Value {
        if !self.model.may_keep_sign(unknown) {
            return flux;
        }
        let Riemann { f, u, velocity } = points;
        let speed = largest(velocity.iter().map(magnitude));
        let [rightward, leftward] =
            [0, 1].map(|side| magnitude(&f[side]).combine(Binary::Max, &speed * &u[side]) * DONOR_BOUND);
        let limited = flux.expr().combine(Binary::Min, rightward).combine(Binary::Max, -leftward);
        let limited =
            self.builder.map_at(&self.keeps_sign(unknown).select(limited, flux.expr()), Place::Along(axis, 1));
        self.unlimited_at_inlets([flux, limited], 1.0, (unknown, axis))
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
