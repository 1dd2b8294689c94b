//! The dissipation D = sign(J) Z, by a polynomial in J, so that no eigenvectors are needed (Castro Díaz and
//! Fernández-Nieto, SIAM J. Sci. Comput. 34, 2012).
//!
//! With the eigenvalues m and m ± σ, the matrix S = (J − m)/σ has the eigenvalues 0 and ±1, and 1 − S² projects onto the
//! contacts. With s₊ and s₋ for the signs of m ± σ,
//!
//! ```text
//! D = α Z + β S Z + γ (1 − S²) Δu + δ Δu        α = (s₊ + s₋)/2        β = (s₊ − s₋)/2
//! ```
//!
//! gives each outer wave its own sign, as Roe's solver does. γ brings the dissipation of the contacts up to |m|, so they stay where
//! the fluid is at rest. δ is Harten's entropy fix (J. Comput. Phys. 49, 1983).
//!
//! Until it has a shock, a flow over smooth ground takes D = (J − m) Z/(σ + |m|) + |m| Δu, which is far cheaper. That gives the same
//! at rest, on the contacts and on the faster outer wave. It damps the slower one more, which a smooth flow does not feel.
//!
//! A face takes the four weights of its own interval for its whole stencil. They change within a cell where a cold gas passes through
//! rest, or any flow through the speed of sound. Only the vectors that they multiply are smooth there, and so keep the order.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Unary};
use convolt_kernels::Linear;

use super::intervals;
use super::signs::{centred, combined, times};
use crate::model::{Form, System, Waves, mean_eigenvalue, squared_spread};
use crate::program::Value;
use crate::space::Stage;
use crate::space::walls::Parity;

/// The entropy fix acts on speeds below this share of σ. It must be below 1, or a state at rest would be dissipated.
const BAND: f64 = 0.25;

/// Where only a bound c on the speeds is known, the dissipation is all Lax and Friedrichs' once m is this share of c.
const MOVING: f64 = 0.05;

/// In a double rarefaction, the dissipation is all Lax and Friedrichs' once the slower of the two outflows passes the band by this share
/// of the largest speed. The value is a choice.
const TORN: f64 = 0.1;

/// One term of the dissipation, on the intervals.
pub(super) struct Term {
    pub(super) weight: Expr,
    /// By row. None in a row that the term does not act on.
    pub(super) vector: Vec<Option<Expr>>,
    pub(super) parity: Parity,
}

pub(super) struct Dissipation {
    pub(super) terms: Vec<Term>,
    /// A speed s, if the last term is Lax and Friedrichs' cΔu. That term then replaces the others by the share min(s/c, 1), with the
    /// largest s in each face's stencil.
    pub(super) fallback: Option<Expr>,
}

impl Term {
    fn odd(weight: Expr, vector: impl IntoIterator<Item = impl Into<Option<Expr>>>) -> Term {
        Term { weight, vector: vector.into_iter().map(Into::into).collect(), parity: Parity::Odd }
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
            let jump = self.on_intervals(Linear::staggered(2), wide, axis) / ((lower + upper) * 0.5);
            jumps.push(if row.factor.as_constant().is_some() { jump } else { where_finite(jump) });
        }
        let terms = match system.waves {
            Waves::Homogeneous => {
                let of_row = |row: usize| {
                    let speed = &model.transport(system.rows[row].unknown, axis).speed;
                    let vector = (0..z.len()).map(|own| (own == row).then(|| jumps[row].clone()));
                    Term::odd(largest(self.either_side(speed, (axis, intervals(axis)), known)), vector)
                };
                (0..z.len()).map(of_row).collect()
            }
            Waves::Bounded => self.by_bound(system, [z, &jumps], known),
            Waves::TwoAndContacts if self.form_of(system) == Form::Waves => {
                return self.by_waves(system, [z, &jumps], known);
            }
            Waves::TwoAndContacts => self.by_one_product(system, [z, &jumps], known),
        };
        Dissipation { terms, fallback: None }
    }

    /// At rest, the cubic (3ξ − ξ³)/2 stands in for the sign of ξ = λ/c.
    fn by_bound(&mut self, system: &System, [z, jumps]: [&[Expr]; 2], known: &mut Vec<(Expr, Value)>) -> Vec<Term> {
        let place = (system.axis, intervals(system.axis));
        let speed = largest(self.either_side(&system.speed(self.model), place, known));
        let jacobian = self.at_mean_state(system, &system.jacobian, known);
        // The mean state can be at rest between a slow, heavy point and a fast, light one.
        let [lower, upper] = self.either_side(&mean_eigenvalue(&system.jacobian), place, known);
        let scale = where_finite(1.0 / speed.clone());
        let [lower, upper] = [lower, upper].map(|flow| (flow * &scale / MOVING).pow(2.0));
        let at_rest = (1.0 - (lower + upper) * 0.5).combine(Binary::Max, 0.0).pow(4.0);
        let power = |vector: &[Expr]| combined(&[(&scale, &times(&jacobian, vector))]);
        let first = power(z);
        let cubic = combined(&[(&1.5.into(), &first), (&(-0.5).into(), &power(&power(&first)))]);
        vec![
            Term::odd((1.0 - at_rest.clone()) * speed, jumps.to_vec()),
            Term::odd(at_rest, cubic.into_iter().map(where_finite)),
        ]
    }

    /// D = (J − m) Z/(σ + |m|) + |m| Δu. The vector is not divided by σ, which a stage of a cold gas may take through zero.
    /// J is the mean of its values at the two points, which share their divisions with the fluxes.
    fn by_one_product(
        &mut self,
        system: &System,
        [z, jumps]: [&[Expr]; 2],
        known: &mut Vec<(Expr, Value)>,
    ) -> Vec<Term> {
        let place = (system.axis, intervals(system.axis));
        let flows = self.either_side(&mean_eigenvalue(&system.jacobian), place, known);
        let flow = where_finite(largest(flows.iter().map(magnitude)));
        let mut mean = |entry: &Expr| {
            let [lower, upper] = self.either_side(entry, place, known);
            if lower.is_same(&upper) { lower } else { (lower + upper) * 0.5 }
        };
        let jacobian = Vec::from_iter(system.jacobian.iter().map(|row| Vec::from_iter(row.iter().map(&mut mean))));
        let speed = &flow + magnitude(&squared_spread(&jacobian)).apply(Unary::Sqrt);
        let product = times(&centred(&jacobian), z).into_iter().map(where_finite);
        vec![Term::odd(where_finite(1.0 / speed), product), Term::odd(flow, jumps.to_vec())]
    }

    /// D = αZ + βSZ + γ(1 − S²)Δu + δΔu.
    fn by_waves(&mut self, system: &System, [z, jumps]: [&[Expr]; 2], known: &mut Vec<(Expr, Value)>) -> Dissipation {
        let (axis, across) = (system.axis, self.flow_across(system, known));
        let [lower, upper] = self.either_side(&mean_eigenvalue(&system.jacobian), (axis, intervals(axis)), known);
        let opening = if lower.is_same(&upper) { 0.0.into() } else { &upper - &lower };
        let (signs, spread) = self.signs(system, &opening, known);
        let (mut mean, scale) = ((lower + upper) * 0.5, 1.0 / spread.clone());
        // In a compression it is Roe's mean, with the weights √ρ, that gives a shock its speed. By the plain mean, a supersonic flow
        // could pile up in one point for ever. But where Roe's is the faster, it would only hurry a film over dry land.
        if let Some(density) = system.density {
            let root = Expr::field(density.unknown).combine(Binary::Max, 0.0).apply(Unary::Sqrt);
            let [lower, upper] = self.either_side(&root, (axis, intervals(axis)), known);
            let roe =
                &mean + where_finite((&upper - &lower) / (upper + lower)) * opening.combine(Binary::Min, 0.0) * 0.5;
            mean = roe.combine(Binary::Min, magnitude(&mean)).combine(Binary::Max, -magnitude(&mean));
        }
        let [alpha, beta, delta] = weights(&mean, &spread, &opening);
        // In an expansion the contacts take the largest |m| in the stencil. With less, a hot point from which a gas flows
        // both ways loses all its mass, and its speed of sound shortens the steps.
        let of_contacts = magnitude(&mean) + (&opening * 2.0).combine(Binary::Max, 0.0).combine(Binary::Min, &spread);
        let gamma = (of_contacts - &alpha * &mean - &delta).combine(Binary::Max, 0.0) + across;
        let [alpha, beta, gamma, delta] = [alpha, beta, gamma, delta].map(where_finite);
        let contacts = jumps.iter().zip(signs.squared(jumps, &scale)).zip(&system.has_contacts);
        let contacts = contacts.map(|((jump, outer), &has)| has.then(|| where_finite(jump - outer)));
        // In a strong double rarefaction, the waves on the two sides run opposite ways, and no signs suit a whole stencil. The rows would take
        // different WENO weights, and the velocity would overshoot. So such stencils take Lax and Friedrichs' dissipation. A gas with an
        // energy does not, since that would heat it enough to drive a shock.
        let tearing = where_finite((&opening * 0.5 - magnitude(&mean) - &spread * BAND) / TORN);
        let fallback = (!opening.is_zero() && !system.has_pressure()).then_some(tearing);
        let fastest = where_finite(magnitude(&mean) + magnitude(&opening) * 0.5 + spread);
        let mut terms = vec![
            Term { parity: Parity::Even, ..Term::odd(alpha, z.to_vec()) },
            Term::odd(beta, signs.applied(z, &scale).into_iter().map(where_finite)),
            Term::odd(gamma, contacts),
            Term::odd(delta, jumps.to_vec()),
        ];
        terms.extend(fallback.is_some().then(|| Term::odd(fastest, jumps.to_vec())));
        Dissipation { terms, fallback }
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
}

/// α, β and δ, from m, σ and the `opening` Δm. Within a band of speeds |λ| < w, the sign of λ becomes λ/w, and δ brings the
/// dissipation up to (λ² + w²)/2w. Where a cold gas converges, |Δm| stands in for its small σ, which keeps βS bounded.
///
/// A strong jump that is in balance would stand for ever as an expansion shock. So the band spans at least the opening, and at its middle
/// δ is half of the fan's opening Δλ (Harten and Hyman, J. Comput. Phys. 50, 1983), which is 3Δm/2 in shallow water and less
/// in a gas. But a δ above the speed of the flow itself would drain the points beside it.
fn weights(mean: &Expr, spread: &Expr, opening: &Expr) -> [Expr; 3] {
    if mean.is_zero() {
        return [0.0, 1.0, 0.0].map(Expr::from);
    }
    let width = (spread.combine(Binary::Max, -opening) * BAND).combine(Binary::Max, opening * 0.5);
    let per_width = 1.0 / width.clone();
    let [lower, upper] = [mean - spread, mean + spread]
        .map(|speed| (speed * &per_width).combine(Binary::Max, -1.0).combine(Binary::Min, 1.0));
    let slowest = (&lower * &lower).combine(Binary::Min, &upper * &upper);
    let at_middle =
        (width * 0.5).combine(Binary::Max, (opening * 0.75).combine(Binary::Min, magnitude(mean) + opening * 0.5));
    [(&upper + &lower) * 0.5, (upper - lower) * 0.5, (1.0 - slowest) * at_middle]
}
