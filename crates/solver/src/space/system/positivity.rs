//! Keeping densities and pressures positive, by monolithic convex limiting (Kuzmin, Comput. Methods Appl. Mech. Eng. 361,
//! 2020).
//!
//! With c for the largest speed, each fluctuation Z± defines a *bar state* u − Z±/c of the point that it enters. A forward
//! Euler step with a Courant number up to 1/2 is a convex combination of a point's value and its bar states. Those of the
//! local Lax-Friedrichs flux are admissible. So each face's flux is blended toward that one, just enough for both of its bar
//! states to be admissible too. None of this depends on the length of the step.
//!
//! Over a bed, that flux takes only the fluid that stands above the step between the two points. This is the hydrostatic
//! reconstruction of Audusse, Bouchut, Bristeau, Klein and Perthame (SIAM J. Sci. Comput. 25, 2004). A shore takes it alone,
//! since any other flux would lift water onto the bank for nothing, and its fall would stir a lake at rest.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, HALO, Linear, Side};

use super::{Imbalance, faces};
use crate::model::{System, at_wall};
use crate::program::{Parameter, Place, Stencil, Value};
use crate::space::Stage;

/// A bar state keeps this share of what its point or its safe counterpart has, so that rounding cannot take it below zero.
const KEPT: f64 = 0.01;

/// The same for a gas's density, of its safe counterpart alone. So a point that is far thinner than its neighbour loses nothing to
/// it. A hot one would otherwise lose all its mass to that neighbour's errors, and its speed of sound would grow without bound.
const KEPT_BY_GAS: f64 = 0.25;

/// A face counts more and more as a shore, once less than this share of a point's fluid stands above the step to the next.
const SHORE: f64 = 0.25;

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
        // Each constraint is stated for the point on each side of a face.
        let of_field = |own: usize| {
            Side::BOTH.map(|side| self.is_constrained(own, (axis, side)) * self.keeps_sign(own) * Expr::field(own))
        };
        let mut linear = Vec::from_iter(fields.into_iter().map(of_field));
        let nonlinear = Vec::from_iter(nonlinear.into_iter().map(|own| [own.clone(), own]));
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
            let most = fastest * Expr::field(density.unknown) / other.velocity_per_momentum(density);
            linear.extend([-1.0, 1.0].map(|sign| Side::BOTH.map(|_| &most + Expr::field(density.momentum) * sign)));
        }

        let mut above_step = [Expr::from(1.0), Expr::from(1.0)];
        let mut dissipated = above_step.clone();
        for weight in imbalances.iter().flat_map(|own| &own.products).filter_map(|product| product.weight.as_ref()) {
            for side in Side::BOTH {
                above_step[side] = &above_step[side] * self.without_outer(&weight.above_step[side], axis).expr();
                dissipated[side] = &dissipated[side] * self.without_outer(&weight.dissipated[side], axis).expr();
            }
        }
        let (mut safe, mut rows) = (Vec::new(), Vec::new());
        for ((row, &z), imbalance) in system.rows.iter().zip(z).zip(imbalances) {
            let values = self.either_side(&Expr::field(row.unknown), on_faces, known);
            let factors = self.either_side(&row.factor, on_faces, known);
            let shifts = imbalance.products.iter().map(|product| &product.integral * (&product.lower_share - 0.5));
            let shift = Some(shifts.sum::<Expr>()).filter(|shift| !shift.is_zero());
            let shift = shift.map_or(0.0.into(), |shift| self.without_outer(&shift, axis).expr());
            let factor =
                magnitude(&factors[0]).combine(Binary::Less, magnitude(&factors[1])).select(&factors[1], &factors[0]);
            let reach = Side::BOTH.map(|side| where_finite(&speed * &values[side] * &dissipated[side] / &factor));
            safe.push(
                shift - (&reach[1] - &reach[0]) * 0.5 + self.held_back_by_step(imbalance, &above_step, axis, known),
            );
            let per_speed = where_finite(1.0 / speed.clone());
            rows.push((values, factors.map(|factor| factor * &per_speed), self.without_outer(&z.expr(), axis).expr()));
        }
        let mut foreign: Vec<(usize, [Expr; 2])> = Vec::new();
        for field in
            linear.iter().chain(&nonlinear).flatten().flat_map(Expr::fields).filter(|&own| system.row_of(own).is_none())
        {
            if foreign.iter().all(|(known, _)| *known != field) {
                foreign.push((field, self.either_side(&Expr::field(field), on_faces, known)));
            }
        }

        // The other constraints are only concave, and only defined, where the linear ones hold.
        for (constraints, is_linear) in
            [(linear, true), (nonlinear, false)].into_iter().filter(|(all, _)| !all.is_empty())
        {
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
                Side::BOTH.map(|side| {
                    [None, Some(&safe[..]), Some(&excesses[..])].map(|own| at(&constraint[side], side, own))
                })
            });
            let off_shore = (above_step[0].combine(Binary::Min, &above_step[1]) / SHORE).combine(Binary::Min, 1.0);
            let mut share = shares
                .map(|states| admissible_share(states, [KEPT; 2]))
                .fold(off_shore, |least, share| least.combine(Binary::Min, share));
            if let Some(density) = system.density.filter(|_| system.has_pressure() && is_linear) {
                for side in Side::BOTH {
                    let states = [None, Some(&safe[..]), Some(&excesses[..])]
                        .map(|own| at(&Expr::field(density.unknown), side, own));
                    share = share.combine(Binary::Min, admissible_share(states, [1.0, KEPT_BY_GAS]));
                }
            }
            let share = self.builder.map_at(&share, faces(axis)).expr();
            let blend = |(excess, safe): (&Expr, &Expr)| excess + (1.0 - share.clone()) * (safe - excess);
            excesses = excesses.iter().zip(&safe).map(blend).collect();
        }
        // Where a problem sets the velocity of a thin film to zero, c no longer bounds it, and no flux above is safe. So no
        // face takes more mass than its point has (Bollermann, Noelle and Lukáčová-Medviďová, Commun. Comput. Phys. 10, 2011).
        if let Some(row) = system.density.and_then(|density| system.row_of(density.unknown))
            && let [flux] = &imbalances[row].fluxes[..]
            && flux.coefficient.as_constant() == Some(1.0)
        {
            let mean =
                self.builder.apply_stencil(Stencil::Linear(Linear::mean(2)), axis, &[flux.wide], faces(axis)).expr();
            let (values, per_speed, _) = &rows[row];
            // What has the form of a density may be negative from the start, as a charge is. It is then allowed no undershoot.
            let undershoot = Parameter::Undershoot(system.rows[row].unknown).expr();
            let [rightward, leftward] = [0, 1].map(|side| {
                let most = where_finite(values[side].combine(Binary::Max, 0.0) * 2.0 / magnitude(&per_speed[side]));
                undershoot.select(&most, values[side].combine(Binary::Less, 0.0).select(f64::MAX, &most))
            });
            excesses[row] =
                excesses[row].combine(Binary::Min, rightward - &mean).combine(Binary::Max, -leftward - mean);
        }
        excesses
    }

    /// On the faces, 0 if the point on that `side` has Dirichlet data for a tracer that its sources raise, and otherwise 1. Such a point
    /// cannot rise, so a limit would lose what they make in its half cell.
    fn is_constrained(&self, unknown: usize, (axis, side): (Axis, Side)) -> Expr {
        let (model, grid) = (self.model, &self.model.grid);
        let end = model.equations[unknown].end(axis, side).filter(|_| !model.is_density(unknown));
        let has_no_source = 1.0 - model.equations[unknown].has_positive_source();
        let is_free =
            end.and_then(|end| end.choose(&1.0.into(), |own| own.dirichlet_data().map(|_| has_no_source.clone())));
        let Some(is_free) = is_free else { return 1.0.into() };
        let depth = (grid.end(axis, side) - Expr::position(axis)) * side.outward();
        depth.combine(Binary::Less, grid.distance(axis, side, 1.0)).select(at_wall(&is_free, grid, axis, side), 1.0)
    }

    /// What the hydrostatic reconstruction adds to the mean of a row's fluxes. With the share θ above the step, a point
    /// carries θ times as much through the face, and the step bears 1 − θ² of its pressure.
    fn held_back_by_step(
        &mut self,
        row: &Imbalance,
        above_step: &[Expr; 2],
        axis: Axis,
        known: &mut Vec<(Expr, Value)>,
    ) -> Expr {
        if above_step[0].as_constant().is_some() {
            return 0.0.into();
        }
        let pressure = row.products.iter().find_map(|product| Some(product.weight.as_ref()?.pressure.clone()));
        let pressures = self.either_side(&pressure.unwrap_or(0.0.into()), (axis, faces(axis)), known);
        let mut carried = pressures.clone().map(|pressure| -pressure);
        for flux in &row.fluxes {
            let coefficients = self.either_side(&flux.coefficient, (axis, faces(axis)), known);
            let values = self.builder.beside(&flux.wide.expr(), axis, [Place::Along(axis, 2 * HALO), faces(axis)]);
            carried = Side::BOTH.map(|side| &carried[side] + &coefficients[side] * &values[side]);
        }
        let of_side = |side: Side| {
            (1.0 - above_step[side].clone()) * ((&above_step[side] + 1.0) * &pressures[side] - &carried[side])
        };
        (of_side(Side::Lower) + of_side(Side::Upper)) * 0.5
    }
}

/// How far one may go from the `safe` bar state toward the `wanted` one, given a concave constraint's value at each and at
/// the `point`. The chord lies below such a function, so its root is safe. The lesser of two shares is `kept`: one of the
/// point's value, and one of the safe one.
fn admissible_share(values: [Expr; 3], kept: [f64; 2]) -> Expr {
    let [point, safe, wanted] = values.map(where_finite);
    let least = (point * kept[0]).combine(Binary::Min, &safe * kept[1]).combine(Binary::Max, 0.0);
    let share = where_finite((&safe - &least) / (&safe - &wanted)).combine(Binary::Max, 0.0);
    wanted.combine(Binary::Less, least).select(share, 1.0)
}
