//! Keeping densities and pressures positive, by monolithic convex limiting (Kuzmin, Comput. Methods Appl. Mech. Eng. 361,
//! 2020).
//!
//! With c for the largest speed, each fluctuation Z± defines a *bar state* u − Z±/c of the point that it enters. A forward
//! Euler step with a Courant number up to 1/2 is a convex combination of a point's value and its bar states. Those of the
//! local Lax-Friedrichs flux are admissible. So each face's flux is blended toward that one, just enough for both of its bar
//! states to be admissible too. None of this depends on the length of the step.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::Side;

use super::{Imbalance, faces};
use crate::model::System;
use crate::program::Value;
use crate::space::Stage;

/// A bar state keeps this share of what its point or its safe counterpart has, so that rounding cannot take it below zero.
const KEPT: f64 = 0.01;

impl Stage<'_> {
    /// Limits the `excesses` of a system's numerical fluxes over their means. `z` has the imbalances on the intervals.
    pub(super) fn keep_positive(
        &mut self,
        system: &System,
        (z, imbalances): (&[Value], &[Imbalance]),
        mut excesses: Vec<Expr>,
        known: &mut Vec<(Expr, Value)>,
    ) -> Vec<Expr> {
        let (model, axis, on_faces) = (self.model, system.axis, (system.axis, faces(system.axis)));
        let (fields, nonlinear) = model.admissible(system);
        let mut linear = Vec::from_iter(fields.into_iter().map(|own| self.keeps_sign(own) * Expr::field(own)));
        if linear.is_empty() && nonlinear.is_empty() {
            return excesses;
        }
        let speed = largest(self.either_side(&system.speed(model), on_faces, known));
        // A bound on the velocity keeps the momentum of a nearly empty cell from shortening the steps.
        for other in &model.systems {
            let Some(density) = other.density.filter(|own| system.row_of(own.momentum).is_some()) else { continue };
            let fastest = if other.axis == axis {
                speed.clone()
            } else {
                largest(self.either_side(&other.speed(model), on_faces, known))
            };
            let most = fastest * Expr::field(density.unknown) / other.velocity_per_momentum();
            linear.extend([-1.0, 1.0].map(|sign| &most + Expr::field(density.momentum) * sign));
        }

        let (mut safe, mut rows) = (Vec::new(), Vec::new());
        for ((row, &z), imbalance) in system.rows.iter().zip(z).zip(imbalances) {
            let values = self.either_side(&Expr::field(row.unknown), on_faces, known);
            let factors = self.either_side(&row.factor, on_faces, known);
            // A force goes to the point whose mass it acts on.
            let shifts = imbalance.products.iter().map(|product| &product.integral * (&product.lower_share - 0.5));
            let shift = Some(shifts.sum::<Expr>()).filter(|shift| !shift.is_zero());
            let shift = shift.map_or(0.0.into(), |shift| self.without_outer(&shift, axis).expr());
            let factor =
                magnitude(&factors[0]).combine(Binary::Less, magnitude(&factors[1])).select(&factors[1], &factors[0]);
            safe.push(shift - &speed * (&values[1] - &values[0]) * 0.5 / factor);
            let per_speed = where_finite(1.0 / speed.clone());
            rows.push((values, factors.map(|factor| factor * &per_speed), self.without_outer(&z.expr(), axis).expr()));
        }
        let mut foreign: Vec<(usize, [Expr; 2])> = Vec::new();
        for field in linear.iter().chain(&nonlinear).flat_map(Expr::fields).filter(|&own| system.row_of(own).is_none())
        {
            foreign.push((field, self.either_side(&Expr::field(field), on_faces, known)));
        }

        // The other constraints are only concave, and only defined, where the linear ones hold.
        for constraints in [linear, nonlinear].into_iter().filter(|constraints| !constraints.is_empty()) {
            let at = |constraint: &Expr, side: Side, excesses: Option<&[Expr]>| {
                self.localized(&constraint.substitute(&|variable| {
                    let Variable::Field { index, .. } = variable else { return None };
                    let Some(row) = system.row_of(index) else {
                        return foreign
                            .iter()
                            .find(|(field, _)| *field == index)
                            .map(|(_, values)| values[side].clone());
                    };
                    let (values, per_speed, z) = &rows[row];
                    let fluctuation = excesses.map_or(0.0.into(), |excesses| z * 0.5 - &excesses[row] * side.outward());
                    Some(&values[side] - fluctuation * &per_speed[side])
                }))
            };
            let shares = constraints.iter().flat_map(|constraint| {
                Side::BOTH.map(|side| [None, Some(&safe[..]), Some(&excesses[..])].map(|own| at(constraint, side, own)))
            });
            let share =
                shares.map(admissible_share).fold(Expr::from(1.0), |least, share| least.combine(Binary::Min, share));
            let share = self.builder.map_at(&share, faces(axis)).expr();
            let blend = |(excess, safe): (&Expr, &Expr)| excess + (1.0 - share.clone()) * (safe - excess);
            excesses = excesses.iter().zip(&safe).map(blend).collect();
        }
        excesses
    }
}

/// How far one may go from the `safe` bar state toward the `wanted` one, given a concave constraint's value at each and at
/// the `point`. The chord lies below such a function, so its root is safe.
fn admissible_share(values: [Expr; 3]) -> Expr {
    let [point, safe, wanted] = values.map(where_finite);
    let least = point.combine(Binary::Min, &safe).combine(Binary::Max, 0.0) * KEPT;
    let share = where_finite((&safe - &least) / (&safe - &wanted)).combine(Binary::Max, 0.0);
    wanted.combine(Binary::Less, least).select(share, 1.0)
}
