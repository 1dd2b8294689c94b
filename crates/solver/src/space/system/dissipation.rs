//! The dissipation D = sign(J) Z, by a polynomial in J, so that no eigenvectors are needed (Castro Díaz and
//! Fernández-Nieto, SIAM J. Sci. Comput. 34, 2012).
//!
//! With the eigenvalues m and m ± σ, the matrix S = (J − m)/σ has the eigenvalues 0 and ±1. So (S² ± S)/2 project onto
//! the two outer waves and 1 − S² onto the contacts, and a quadratic in S gives each wave its own sign, as Roe's solver does.
//!
//! A jump of the sign would cost the order wherever a speed passes through zero. So the sign is smoothed over a band of
//! speeds, and within that band the jump Δu makes up the dissipation that is then lacking. For the outer waves that is
//! Harten's entropy fix. Contacts get just their own speed, and so stay where the fluid is at rest.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Unary};
use convolt_kernels::Linear;

use super::intervals;
use super::signs::{Signs, combined, times};
use crate::model::{System, Waves, mean_eigenvalue};
use crate::program::Value;
use crate::space::Stage;

/// The half width of the band, as a share of σ. It must be below 1, or a state at rest would be dissipated.
const BAND: f64 = 0.5;

/// Where only a bound c on the speeds is known, the dissipation is all Lax and Friedrichs' once m is this share of c.
const MOVING: f64 = 0.05;

/// Each list is by row, on the intervals.
pub(super) struct Dissipation {
    pub(super) of_waves: Vec<Expr>,
    /// A jump, and the speed by which it adds to that. The speed is taken as the largest in each stencil, so it may have kinks.
    pub(super) of_contacts: Vec<Option<[Expr; 2]>>,
}

/// For ξ within [−1, 1]: a step from −1 to 1, and a bump (1 − ξ²)⁴. Both have three continuous derivatives.
fn step_and_bump(ratio: &Expr) -> [Expr; 2] {
    let xi = ratio.combine(Binary::Max, -1.0).combine(Binary::Min, 1.0);
    let rest = 1.0 - &xi * &xi;
    let step = xi * (1.0 + &rest * (0.5 + &rest * (0.375 + &rest * 0.3125)));
    [step, (&rest * &rest).pow(2.0)]
}

impl Stage<'_> {
    /// From the imbalances `z`.
    pub(super) fn dissipation(&mut self, system: &System, z: &[Expr], known: &mut Vec<(Expr, Value)>) -> Dissipation {
        let (model, axis) = (self.model, system.axis);
        let mut jumps = Vec::new();
        for row in &system.rows {
            let wide = self.widened(&Expr::field(row.unknown), axis, known);
            let [lower, upper] = self.either_side(&row.factor, (axis, intervals(axis)), known);
            let jump = self.on_intervals(Linear::staggered(2), wide, axis) / ((lower + upper) * 0.5);
            jumps.push(if row.factor.as_constant().is_some() { jump } else { where_finite(jump) });
        }
        let mut largest_beside = |speed: &Expr| largest(self.either_side(speed, (axis, intervals(axis)), known));
        match system.waves {
            Waves::Homogeneous => {
                let speeds = system.rows.iter().map(|row| largest_beside(&model.transport(row.unknown, axis).speed));
                let of_contacts = jumps.into_iter().zip(speeds).map(|(jump, speed)| Some([jump, speed])).collect();
                Dissipation { of_waves: vec![0.0.into(); z.len()], of_contacts }
            }
            Waves::Bounded => {
                let (speed, jacobian) =
                    (largest_beside(&system.speed(model)), self.at_mean_state(system, &system.jacobian, known));
                // The mean state can be at rest between a slow, heavy point and a fast, light one.
                let [lower, upper] =
                    self.either_side(&mean_eigenvalue(&system.jacobian), (axis, intervals(axis)), known);
                let flow = ((&lower * &lower + &upper * &upper) * 0.5).apply(Unary::Sqrt);
                let [_, at_rest] = step_and_bump(&where_finite(flow / (&speed * MOVING)));
                // The cubic (3ξ − ξ³)/2 stands in for the sign of ξ = λ/c.
                let scale = where_finite(1.0 / speed.clone());
                let power = |vector: &[Expr]| combined(&[(&scale, &times(&jacobian, vector))]);
                let (first, weights) = (power(z), [1.5, -0.5].map(|weight| &at_rest * weight));
                let of_waves = combined(&[(&weights[0], &first), (&weights[1], &power(&power(&first)))]);
                let speed = (1.0 - at_rest) * speed;
                Dissipation {
                    of_waves: of_waves.into_iter().map(where_finite).collect(),
                    of_contacts: jumps.into_iter().map(|jump| Some([jump, speed.clone()])).collect(),
                }
            }
            Waves::TwoAndContacts => {
                let (signs, [spread, mean]) = self.signs(system, known);
                let (across, fix) = (self.flow_across(system, known), self.entropy_fix(system, &spread, known));
                let mut speeds = [1.0 / spread, fix];
                // A root and a division take long to finish. In a loop of their own, those of many points overlap.
                if matches!(signs, Signs::Central(_)) {
                    let count = if speeds[1].is_zero() { 1 } else { 2 };
                    let arrays = self.builder.map_together(&speeds[..count], intervals(axis));
                    speeds.iter_mut().zip(arrays).for_each(|(speed, array)| *speed = array.expr());
                }
                let [scale, fix] = &speeds;
                by_waves(&signs, [scale, &mean, &across, fix], [z, &jumps], &system.has_contacts)
            }
        }
    }

    /// The speed of a fluid along the other axes, once the limiters tell of strong shocks. Contacts that are left undamped along such
    /// a shock's front let it break up into fingers, which is the carbuncle (Quirk, Int. J. Numer. Methods Fluids 18, 1994).
    fn flow_across(&mut self, system: &System, known: &mut Vec<(Expr, Value)>) -> Expr {
        let (model, axis) = (self.model, system.axis);
        let is_same_fluid = |other: &&System| {
            other.axis != axis
                && other.density.is_some()
                && other.waves == Waves::TwoAndContacts
                && other.rows[0].unknown == system.rows[0].unknown
        };
        let others = model.systems.iter().filter(is_same_fluid).filter(|_| self.guards.limits);
        let per_length = |other: &System| {
            magnitude(&mean_eigenvalue(&other.jacobian))
                / model.geometry.inverse_scale(other.axis, model.grid.coordinates)
        };
        let speed =
            where_finite(largest(others.map(per_length)) * model.geometry.inverse_scale(axis, model.grid.coordinates));
        largest(self.either_side(&speed, (axis, intervals(axis)), known))
    }

    /// The speed by which a jump is dissipated where a fan opens across it, min(−λ₋, λ₊), where an outer wave has the speed λ₋
    /// at the lower point and λ₊ at the upper (Harten and Hyman, J. Comput. Phys. 50, 1983). A strong jump that is in balance has a mean state
    /// far outside the band, and would otherwise stand for ever as an expansion shock. Jumps that are narrower than the band are left to
    /// it, which keeps the order of a smooth flow.
    fn entropy_fix(&mut self, system: &System, spread: &Expr, known: &mut Vec<(Expr, Value)>) -> Expr {
        let [lower, upper] =
            self.either_side(&mean_eigenvalue(&system.jacobian), (system.axis, intervals(system.axis)), known);
        if lower.is_same(&upper) {
            return 0.0.into();
        }
        let (opening, off_sonic) = (&upper - &lower, magnitude(&(magnitude(&((lower + upper) * 0.5)) - spread)));
        (&opening * 0.5 - off_sonic).combine(Binary::Min, opening - spread * BAND).combine(Binary::Max, 0.0)
    }
}

/// `scale` is 1/σ, `across` is from [`Stage::flow_across`], and `fix` from [`Stage::entropy_fix`]. In a row that has no contacts, S² is 1.
fn by_waves(
    signs: &Signs,
    [scale, mean, across, fix]: [&Expr; 4],
    [z, jumps]: [&[Expr]; 2],
    has_contacts: &[bool],
) -> Dissipation {
    let mach = mean * scale;
    let [[lower_sign, lower_bump], [contact_sign, _], [upper_sign, upper_bump]] =
        [-1.0, 0.0, 1.0].map(|wave| step_and_bump(&((&mach + wave) / BAND)));
    // With this height over σ, the bump and the smoothed sign together give at least |λ|.
    let height = BAND * 35.0 / 256.0;
    let fixes = [&upper_bump - &lower_bump, upper_bump + lower_bump].map(|bumps| bumps * height);
    let weights = [&upper_sign - &lower_sign, upper_sign + lower_sign].map(|signs| signs * 0.5);
    let (odd, none) = (combined(&[(&(&weights[0] * scale), z), (&fixes[0], jumps)]), vec![Expr::from(0.0); z.len()]);
    if !has_contacts.contains(&true) {
        let terms = [
            (&1.0.into(), &signs.applied([&odd, &none], scale)[..]),
            (&weights[1], z),
            (&(&fixes[1] / scale + fix), jumps),
        ];
        let of_waves = combined(&terms).into_iter().map(where_finite).collect();
        return Dissipation { of_waves, of_contacts: vec![None; z.len()] };
    }
    let square = scale * scale;
    let even = combined(&[(&((&weights[1] - &contact_sign) * &square), z), (&(&fixes[1] * scale), jumps)]);
    let (outer, outer_jumps) = (signs.applied([&odd, &even], scale), signs.applied([&none, jumps], scale));
    let lacking = where_finite(magnitude(mean) * (1.0 - magnitude(&contact_sign))) + across;
    let of_row = |row: usize| {
        let contacts = [where_finite(&jumps[row] - &square * &outer_jumps[row]), lacking.clone()];
        (
            where_finite(&outer[row] + &contact_sign * &z[row] + fix * &jumps[row]),
            (has_contacts[row] && !lacking.is_zero()).then_some(contacts),
        )
    };
    let (of_waves, of_contacts) = (0..z.len()).map(of_row).unzip();
    Dissipation { of_waves, of_contacts }
}
