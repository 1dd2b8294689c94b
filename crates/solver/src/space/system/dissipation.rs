//! The dissipation D = sign(J) Z, by a polynomial in J, so that no eigenvectors are needed (Castro Díaz and
//! Fernández-Nieto, SIAM J. Sci. Comput. 34, 2012).
//!
//! With the eigenvalues m and m ± σ, the matrix S = (J − m)/σ has the eigenvalues 0 and ±1. So (S² ± S)/2 project onto
//! the two outer waves and 1 − S² onto the contacts, and a quadratic in S gives each wave its own sign, as Roe's solver does.
//!
//! A jump of the sign would cost the order wherever a speed passes through zero. So the sign is smoothed over a band of
//! speeds, and within that band the jump Δu makes up the dissipation that is then lacking. For the outer waves that is
//! Harten's entropy fix. Contacts get just their own speed, and so stay where the fluid is at rest.

use convolt_expr::forms::{is_of_position, largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Unary, Variable};
use convolt_kernels::Linear;

use super::intervals;
use crate::model::{System, Waves, mean_eigenvalue, squared_spread};
use crate::program::Value;
use crate::space::Stage;

/// The half width of the band, as a share of σ. It must be below 1, or a state at rest would be dissipated.
const BAND: f64 = 0.5;

/// Where only a bound c on the speeds is known, the dissipation is all Lax and Friedrichs' once m is this share of c.
const MOVING: f64 = 0.05;

type Matrix = Vec<Vec<Expr>>;

/// Each list is by row, on the intervals.
pub(super) struct Dissipation {
    pub(super) of_waves: Vec<Expr>,
    /// A jump, and the speed by which it adds to that. The speed is taken as the largest in each stencil, so it may have kinks.
    pub(super) of_contacts: Vec<Option<[Expr; 2]>>,
}

fn times(matrix: &Matrix, vector: &[Expr]) -> Vec<Expr> {
    matrix.iter().map(|row| row.iter().zip(vector).map(|(entry, value)| entry * value).sum()).collect()
}

/// `Σ weight · vector`.
fn combined(terms: &[(&Expr, &[Expr])]) -> Vec<Expr> {
    (0..terms[0].1.len()).map(|row| terms.iter().map(|(weight, vector)| *weight * &vector[row]).sum()).collect()
}

/// For ξ within [−1, 1]: a step from −1 to 1, and a bump (1 − ξ²)⁴. Both have three continuous derivatives.
fn step_and_bump(ratio: &Expr) -> [Expr; 2] {
    let xi = ratio.combine(Binary::Max, -1.0).combine(Binary::Min, 1.0);
    let rest = 1.0 - &xi * &xi;
    let step = xi * (1.0 + &rest * (0.5 + &rest * (0.375 + &rest * 0.3125)));
    [step, (&rest * &rest).pow(2.0)]
}

/// J − m, with σ and m.
fn centred(jacobian: &Matrix) -> (Matrix, [Expr; 2]) {
    let mean = mean_eigenvalue(jacobian);
    let entry = |i: usize, j: usize| if i == j { &jacobian[i][j] - &mean } else { jacobian[i][j].clone() };
    let matrix = (0..jacobian.len()).map(|i| (0..jacobian.len()).map(|j| entry(i, j)).collect()).collect();
    (matrix, [magnitude(&squared_spread(jacobian)).apply(Unary::Sqrt), mean])
}

/// The matrices that give the waves their signs.
enum Signs {
    /// J − m at one state.
    Central(Matrix),
    /// The sum and the difference of S on the two sides of an interface, and 1/(2 + tr S₋S₊).
    ///
    /// What goes each way must be a wave of the material that it enters. For two fields that gives
    /// D = (2 + S₊ − S₋)(S₊ + S₋) Z/(2 + tr S₋S₊), which is the exact solution of the Riemann problem. Any mean of the two
    /// materials would shorten the step by a power of their contrast.
    TwoSided([Matrix; 2], Expr),
}

impl Signs {
    /// σS·`odd` + σ²S²·`even`, where `scale` is 1/σ. The factors σ are left in, since they are cheaper to take out of the weights.
    fn applied(&self, [odd, even]: [&[Expr]; 2], scale: &Expr) -> Vec<Expr> {
        let one = Expr::from(1.0);
        match self {
            Signs::Central(matrix) => times(matrix, &combined(&[(&one, odd), (&one, &times(matrix, even))])),
            Signs::TwoSided([sum, difference], share) => {
                let weight = share / scale;
                let [odd, even] = [(&weight, odd), (&(&weight / scale), even)]
                    .map(|(weight, vector)| combined(&[(weight, &times(sum, vector))]));
                combined(&[(&2.0.into(), &odd), (&one, &times(difference, &odd)), (&one, &times(sum, &even))])
            }
        }
    }
}

impl Stage<'_> {
    /// From the imbalances `z`.
    pub(super) fn dissipation(&mut self, system: &System, z: &[Expr], known: &mut Vec<(Expr, Value)>) -> Dissipation {
        let (model, axis) = (self.model, system.axis);
        let mut jumps = Vec::new();
        for row in &system.rows {
            let wide = self.widened(&Expr::field(row.unknown), axis, known);
            let [lower, upper] = self.either_side(&row.factor, (axis, intervals(axis)), known);
            jumps.push(self.on_intervals(Linear::staggered(2), wide, axis) / ((lower + upper) * 0.5));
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
                let [_, at_rest] = step_and_bump(&where_finite(mean_eigenvalue(&jacobian) / (&speed * MOVING)));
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
                let (signs, [scale, mean]) = self.signs(system, known);
                let across = self.flow_across(system, known);
                by_waves(&signs, [&scale, &mean, &across], [z, &jumps], &system.has_contacts)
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

    /// Also returns 1/σ and m.
    fn signs(&mut self, system: &System, known: &mut Vec<(Expr, Value)>) -> (Signs, [Expr; 2]) {
        let axis = system.axis;
        if !system.jacobian.iter().flatten().any(|entry| entry.depends_on(Variable::Position(axis))) {
            // A root and a division take long to finish. In a loop of their own, those of many points overlap.
            let (_, [spread, _]) = centred(&self.at_mean_state(system, &system.jacobian, known));
            let (matrix, [_, mean]) = centred(&self.at_mean_state(system, &system.jacobian, known));
            let scale = self.builder.map_at(&(1.0 / spread.clone()), intervals(axis)).expr();
            return (Signs::Central(matrix), [scale, mean]);
        }
        // A solid has its own state on each side. In a flow, a jump of the velocity would pass for one of the impedance.
        let is_solid = mean_eigenvalue(&system.jacobian).is_zero();
        let mut sides = [system.jacobian.clone(), system.jacobian.clone()];
        let mut picked: Vec<(Expr, [Expr; 2])> = Vec::new();
        for (side, matrix) in sides.iter_mut().enumerate() {
            for entry in matrix.iter_mut().flatten() {
                *entry = entry.rewrite(&mut |part| {
                    let is_material = is_of_position(part) && part.depends_on(Variable::Position(axis));
                    let is_foreign = |field: usize| is_solid || system.row_of(field).is_none();
                    if !(is_material || (part.as_variable().is_some() && part.fields().any(is_foreign))) {
                        return None;
                    }
                    let place = picked.iter().position(|(other, _)| other.is_same(part)).unwrap_or_else(|| {
                        picked.push((part.clone(), self.either_side(part, (axis, intervals(axis)), known)));
                        picked.len() - 1
                    });
                    Some(picked[place].1[side].clone())
                });
            }
        }
        let both = self.at_mean_state(system, &sides.concat(), known);
        let [(lower, below), (upper, above)] =
            [0, 1].map(|side| centred(&both[side * sides[0].len()..][..sides[0].len()].to_vec()));
        let (scales, all) = ([&below[0], &above[0]].map(|spread| 1.0 / spread.clone()), 0..lower.len());
        let mixed = |sign: f64| -> Matrix {
            let weight = &scales[0] * sign;
            lower.iter().zip(&upper).map(|(lower, upper)| combined(&[(&weight, lower), (&scales[1], upper)])).collect()
        };
        let products =
            all.clone().flat_map(|i| all.clone().map(move |j| (i, j))).map(|(i, j)| &lower[i][j] * &upper[j][i]);
        let trace = (products.sum::<Expr>() * &scales[0] * &scales[1]).combine(Binary::Max, 2.0);
        let means = [2.0 / (&below[0] + &above[0]), (&below[1] + &above[1]) * 0.5];
        (Signs::TwoSided([mixed(1.0), mixed(-1.0)], 1.0 / (2.0 + trace)), means)
    }

    /// Formulas at the mean of the unknowns beside each interval.
    fn at_mean_state(&mut self, system: &System, formulas: &[Vec<Expr>], known: &mut Vec<(Expr, Value)>) -> Matrix {
        let mut means: Vec<(Variable, Expr)> = Vec::new();
        for field in formulas.iter().flatten().flat_map(Expr::fields) {
            if means.iter().all(|(variable, _)| *variable != Variable::field(field)) {
                let wide = self.widened(&Expr::field(field), system.axis, known);
                means.push((Variable::field(field), self.on_intervals(Linear::mean(2), wide, system.axis)));
            }
        }
        let mean_of = |variable: Variable| means.iter().find(|(own, _)| *own == variable).map(|(_, mean)| mean.clone());
        formulas
            .iter()
            .map(|row| row.iter().map(|entry| self.localized(&entry.substitute(&mean_of))).collect())
            .collect()
    }
}

/// `scale` is 1/σ. In a row that has no contacts, S² is 1.
fn by_waves(
    signs: &Signs,
    [scale, mean, across]: [&Expr; 3],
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
        let terms =
            [(&1.0.into(), &signs.applied([&odd, &none], scale)[..]), (&weights[1], z), (&(&fixes[1] / scale), jumps)];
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
            where_finite(&outer[row] + &contact_sign * &z[row]),
            (has_contacts[row] && !lacking.is_zero()).then_some(contacts),
        )
    };
    let (of_waves, of_contacts) = (0..z.len()).map(of_row).unzip();
    Dissipation { of_waves, of_contacts }
}
