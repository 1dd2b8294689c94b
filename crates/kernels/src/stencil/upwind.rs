//! Fifth-order upwind stencils: the flux through a face, and one-sided derivatives.
//!
//! Both use the WENO reconstruction in the form of Jiang and Peng (SIAM J. Sci. Comput. 21, 2000), as a fourth-order
//! central formula and a correction. For five values v₀ … v₄ from upstream to downstream, with differences a, b, c, d,
//! the value at the face between v₂ and v₃ is
//!
//! ```text
//! (−v₁ + 7v₂ + 7v₃ − v₄)/12 − φ          φ = ω₀ (a − 2b + c)/3 + (ω₂ − ½)(b − 2c + d)/6
//! ```
//!
//! The ideal weights ω = d = (1, 6, 3)/10 give the linear upwind scheme. The nonlinear ones are those of WENO-Z
//! (Borges, Carmona, Costa and Don, J. Comput. Phys. 227, 2008), with the smoothness indicators β_r of Jiang and Shu:
//!
//! ```text
//! ω_r ∝ α_r = d_r (1 + τ/(β_r + ε))      τ = |β₀ − β₂|
//! ```
//!
//! Here ε is no constant, but scales with the β_r. So the weights depend neither on the units of the data nor on an
//! offset.

use fearless_simd::mask64x8;
use fearless_simd::prelude::*;

use super::apply::{differences, window};
use crate::vector::{Vector, splat};
use crate::{NEGLIGIBLE, Side, StencilLoop};

/// This fraction of the sum of the three indicators is added to ε, so that no α_r is infinite.
const MIN_FRACTION: f64 = 1e-12;

/// Added to each indicator, so that their sum is not zero on constant data, and none is subnormal where data decay to
/// zero.
const MIN_INDICATOR: f64 = NEGLIGIBLE * NEGLIGIBLE;

/// A flux takes the ideal weights where its fourth differences are below this share of its first ones, in the 2-norm, as on a
/// sine with 20 points per wave. They are then the more accurate, and cost a third as much. At twice this share it takes
/// the nonlinear weights, and in between a blend, so that it stays a continuous function of the field. Third differences would
/// not do: they are as large as the first ones where a flux is cubic, as that of a cold gas is where it passes through rest.
const SMOOTH: f64 = 0.025;

/// See [`Upwind::epsilon`].
const EPSILON_FRACTION: f64 = 0.05;

/// How the value on a face is found from those upstream and downstream of it.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reconstruction {
    is_weno: bool,
    is_limited: bool,
}

impl Reconstruction {
    /// Without `is_weno` the weights are the ideal ones. With `is_limited` the result is also kept within the
    /// monotonicity-preserving bounds of Suresh and Huynh (J. Comput. Phys. 136, 1997).
    pub fn new(is_weno: bool, is_limited: bool) -> Reconstruction {
        Reconstruction { is_weno, is_limited }
    }

    pub(super) fn is_linear(self) -> bool {
        !(self.is_weno || self.is_limited)
    }
}

impl StencilLoop {
    /// The numerical flux of one field through each face, from extended arrays of the flux f, the field u and the
    /// velocity f′(u).
    ///
    /// Where the velocity has one sign at the six points around the face, f is reconstructed from the upwind side.
    /// Elsewhere, and everywhere if `is_split`, each half of the local Lax–Friedrichs splitting (f ± cu)/2 is, with c for
    /// the largest speed at those points (Shu and Osher, J. Comput. Phys. 83, 1989).
    pub fn upwind_flux(&self, how: Reconstruction, is_split: bool, inputs: [&[f64]; 3], out: &mut [f64]) {
        const WINDOW: [usize; 6] = [0, 1, 2, 3, 4, 5];
        let [flux, field, velocity] = inputs;
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let taps = [self.taps(flux, run, WINDOW), self.taps(field, run, WINDOW), self.taps(velocity, run, WINDOW)];
            let zero = splat(simd, 0.0);
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let v = window(simd, &taps[2], at);
                let most = v[0].max(v[1]).max(v[2].max(v[3])).max(v[4].max(v[5]));
                let least = v[0].min(v[1]).min(v[2].min(v[3])).min(v[4].min(v[5]));
                let c = most.max(-least);
                let is_upwind = (most * least).simd_ge(zero) & c.simd_gt(splat(simd, if is_split { f64::INFINITY } else { 0.0 }));
                let (f, is_rightward) = (window(simd, &taps[0], at), most.simd_gt(zero));
                let df: [_; 5] = differences(f);
                let mean = (f[2] + f[3]) * 0.5;
                if is_upwind.all_true() {
                    one_way(simd, how, df, is_rightward.select(splat(simd, 1.0), splat(simd, -1.0))).mul_add(0.5, mean).store_array(out);
                    continue;
                }
                let mut dissipation: [_; 5] = differences(window(simd, &taps[1], at));
                for k in 0..5 {
                    dissipation[k] = is_upwind.select(is_rightward.select(df[k], -df[k]), dissipation[k] * c);
                }
                beyond_mean(simd, how, df, dissipation).mul_add(0.5, mean).store_array(out);
            }
        });
        self.restore_padding(out);
    }

    /// The value of an extended field on each face, as it is reconstructed from the upwind side. Each entry of the extended
    /// velocity is that on the face above its point.
    #[doc(hidden)]
    pub fn upwind_value(&self, how: Reconstruction, [field, velocity]: [&[f64]; 2], out: &mut [f64]) {
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let (field, velocity) = (self.taps(field, run, [0, 1, 2, 3, 4, 5]), self.taps(velocity, run, [2]));
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let (u, [v]) = (window(simd, &field, at), window(simd, &velocity, at));
                let sign = v.simd_lt(splat(simd, 0.0)).select(splat(simd, -1.0), splat(simd, 1.0));
                one_way(simd, how, differences(u), sign).mul_add(0.5, (u[2] + u[3]) * 0.5).store_array(out);
            }
        });
        self.restore_padding(out);
    }

    /// `scale` times the derivative at each point of an extended field, for a unit spacing. The stencil has three
    /// points `toward` one side and two on the other.
    pub fn one_sided(&self, is_weno: bool, toward: Side, scale: f64, field: &[f64], out: &mut [f64]) {
        // Toward the upper side, it is the same formula on the mirror image.
        let (offsets, scale) = match toward {
            Side::Lower => ([0, 1, 2, 3, 4, 5], scale),
            Side::Upper => ([6, 5, 4, 3, 2, 1], -scale),
        };
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let taps = self.taps(field, run, offsets);
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let deltas: [_; 5] = differences(window(simd, &taps, at));
                let [upwinding] = corrections(&[Upwind::new(differences(deltas))], is_weno, [splat(simd, 0.0)]);
                ((central([deltas[1], deltas[2], deltas[3], deltas[4]]) - upwinding) * scale).store_array(out);
            }
        });
        self.restore_padding(out);
    }
}

/// What the ideal weights and the test for smoothness need of a quantity on five intervals.
#[derive(Clone, Copy)]
struct Profile<S: Simd> {
    /// Its two third differences.
    third: [Vector<S>; 2],
    /// The sums of their squares, and of those of the three inner values.
    roughness: Vector<S>,
    size: Vector<S>,
}

impl<S: Simd> Profile<S> {
    #[inline(always)]
    fn of([a, b, c, d, e]: [Vector<S>; 5]) -> Profile<S> {
        let third @ [p, q] = [(b - c).mul_add(3.0, d - a), (c - d).mul_add(3.0, e - b)];
        Profile { third, roughness: p.mul_add(p, q * q), size: c.mul_add(c, b.mul_add(b, d * d)) }
    }

    /// With the ideal weights, −30 times what an imbalance `z` of this profile adds to [`beyond_mean`].
    #[inline(always)]
    fn of_imbalance(&self, z: [Vector<S>; 5]) -> Vector<S> {
        (z[3] - z[1]).mul_sub(5.0, self.third[0] + self.third[1])
    }

    /// The same for a dissipation: its fourth difference.
    #[inline(always)]
    fn of_dissipation(&self) -> Vector<S> {
        self.third[1] - self.third[0]
    }

    /// The squared roughness of a flux with these two profiles, and the most that counts as smooth.
    #[inline(always)]
    fn test(&self, other: &Profile<S>) -> [Vector<S>; 2] {
        [self.roughness + other.roughness, (self.size + other.size).mul_add(SMOOTH * SMOOTH, MIN_INDICATOR)]
    }
}

/// Twice what a numerical flux has beyond the mean flux, from the imbalance and the dissipation on five intervals.
#[inline(always)]
pub(super) fn beyond_mean<S: Simd>(simd: S, how: Reconstruction, z: [Vector<S>; 5], d: [Vector<S>; 5]) -> Vector<S> {
    let (of_z, of_d) = (Profile::of(z), Profile::of(d));
    let ideal = (of_z.of_imbalance(z) + of_d.of_dissipation()) * (-1.0 / 30.0);
    if how.is_linear() {
        return ideal;
    }
    let test = of_z.test(&of_d);
    if !(how.is_limited || test[0].simd_gt(test[1]).any_true()) {
        return ideal;
    }
    let mut halves = [[z[0]; 4]; 2];
    for k in 0..4 {
        (halves[0][k], halves[1][k]) = (z[k] + d[k], z[4 - k] - d[4 - k]);
    }
    let ([rightward, leftward], is_nonlinear) = excesses(simd, how, &halves, test);
    is_nonlinear.select((rightward - leftward) - d[2], ideal)
}

/// The same where the dissipation is `sign` times the imbalance. One half is then zero, so this saves its work and changes no bit.
#[inline(always)]
fn one_way<S: Simd>(simd: S, how: Reconstruction, z: [Vector<S>; 5], sign: Vector<S>) -> Vector<S> {
    let profile = Profile::of(z);
    let (ideal, test) =
        (profile.of_dissipation().mul_add(sign, profile.of_imbalance(z)) * (-1.0 / 30.0), profile.test(&profile));
    let is_rough = test[0].simd_gt(test[1]);
    if !(how.is_limited || (how.is_weno && is_rough.any_true())) {
        return ideal;
    }
    let mut half = [z[0]; 4];
    for k in 0..4 {
        half[k] = sign.simd_gt(splat(simd, 0.0)).select(z[k], z[4 - k]) * 2.0;
    }
    let ([excess], is_nonlinear) = excesses(simd, how, &[half], test);
    is_nonlinear.select((excess - z[2]) * sign, ideal)
}

/// For one or both halves of a flux, by how much the value on the face exceeds v₂. Each comes as its four differences.
/// Also tells where that is not the value of the ideal weights.
#[inline(always)]
fn excesses<S: Simd, const N: usize>(
    simd: S,
    how: Reconstruction,
    halves: &[[Vector<S>; 4]; N],
    [roughness, most]: [Vector<S>; 2],
) -> ([Vector<S>; N], mask64x8<S>) {
    let (zero, mut seconds) = (splat(simd, 0.0), [[halves[0][0]; 3]; N]);
    let mut all = [zero; N];
    for k in 0..N {
        seconds[k] = differences(halves[k]);
        let [upstream, downstream] = differences(seconds[k]);
        all[k] = (upstream - downstream) * (1.0 / 30.0);
    }
    let is_rough = roughness.simd_gt(if how.is_weno { most } else { roughness });
    let mut is_nonlinear = is_rough;
    if is_rough.any_true() {
        let (mut stencils, mut epsilons) = ([Upwind::new(halves[0]); N], [zero; N]);
        if N == 2 {
            stencils[N - 1] = Upwind::new(halves[N - 1]);
            (epsilons[0], epsilons[N - 1]) =
                (stencils[0].epsilon(simd, &stencils[N - 1]), stencils[N - 1].epsilon(simd, &stencils[0]));
        }
        let weighted = corrections(&stencils, true, epsilons);
        let share = (roughness / most).mul_sub(1.0 / 3.0, 1.0 / 3.0).min(splat(simd, 1.0));
        for k in 0..N {
            all[k] = is_rough.select((weighted[k] - all[k]).mul_add(share, all[k]), all[k]);
        }
    }
    for k in 0..N {
        let [_, b, c, d] = halves[k];
        all[k] = (b - d).mul_add(1.0 / 12.0, c.mul_sub(0.5, all[k]));
        if how.is_limited {
            let bounded = limited(simd, all[k], [b, c], seconds[k]);
            (all[k], is_nonlinear) = (bounded, is_nonlinear | !bounded.simd_eq(all[k]));
        }
    }
    (all, is_nonlinear)
}

/// An excess within the bounds under which a forward Euler step with a Courant number of 1/2 makes no new extremum. They
/// widen where the `second` differences agree, so that a smooth extremum keeps its order.
#[inline(always)]
fn limited<S: Simd>(simd: S, excess: Vector<S>, [behind, ahead]: [Vector<S>; 2], second: [Vector<S>; 3]) -> Vector<S> {
    let (zero, mut curvatures) = (splat(simd, 0.0), [excess; 2]);
    for k in 0..2 {
        let (a, b) = (second[k], second[k + 1]);
        let (least, most) = (a.min(b), a.max(b));
        curvatures[k] = least.min(least.mul_sub(4.0, most)).max(zero) + most.max(most.mul_sub(4.0, least)).min(zero);
    }
    let (curved, median) = (curvatures[0].mul_add(4.0 / 3.0, behind * 0.5), (ahead - curvatures[1]) * 0.5);
    let least = ahead.min(median).max(behind.min(curved)).min(zero);
    let most = ahead.max(median).min(behind.max(curved)).max(zero);
    excess.max(least).min(most)
}

/// (−a + 7b + 7c − d)/12, written so that it gives a constant back exactly.
#[inline(always)]
fn central<S: Simd>([a, b, c, d]: [Vector<S>; 4]) -> Vector<S> {
    ((b + c) - (a + d)).mul_add(1.0 / 12.0, (b + c) * 0.5)
}

/// What a reconstruction needs of each of its three candidate stencils.
#[derive(Clone, Copy)]
struct Upwind<S: Simd> {
    /// The second differences.
    second: [Vector<S>; 3],
    /// The smoothness indicators, times 4. Only their ratios matter.
    beta: [Vector<S>; 3],
}

impl<S: Simd> Upwind<S> {
    /// From four first differences, listed from upstream to downstream.
    #[inline(always)]
    fn new([a, b, c, d]: [Vector<S>; 4]) -> Upwind<S> {
        let (second, slopes) = ([b - a, c - b, d - c], [b.mul_sub(3.0, a), b + c, c.mul_sub(3.0, d)]);
        let mut beta = second;
        for k in 0..3 {
            beta[k] = (second[k] * (13.0 / 3.0)).mul_add(second[k], slopes[k].mul_add(slopes[k], MIN_INDICATOR));
        }
        Upwind { second, beta }
    }

    /// The ε for this half of a split flux: max(0, 0.05 min β(`other`) − Σ β). Where f′ is close to ±c, as at a crest
    /// of u, one half is nearly constant. The ratios of its tiny indicators would then signal a jump in smooth data,
    /// and cost an order of accuracy. Wherever the halves vary by similar amounts, this is zero.
    #[inline(always)]
    fn epsilon(&self, simd: S, other: &Upwind<S>) -> Vector<S> {
        let smoothest = other.beta[0].min(other.beta[1]).min(other.beta[2]);
        smoothest.mul_sub(EPSILON_FRACTION, self.beta[0] + self.beta[1] + self.beta[2]).max(splat(simd, 0.0))
    }
}

/// The correction φ for each of `N` reconstructions, each with its ε.
#[inline(always)]
fn corrections<S: Simd, const N: usize>(
    stencils: &[Upwind<S>; N],
    is_weno: bool,
    epsilons: [Vector<S>; N],
) -> [Vector<S>; N] {
    // Each φ is one long chain of dependent operations. Interleaving the chains hides their latency.
    macro_rules! each {
        (|$k:ident| $value:expr) => {{
            let mut values = epsilons;
            for $k in 0..N {
                values[$k] = $value;
            }
            values
        }};
    }
    let upstream = each!(|k| stencils[k].second[1] - stencils[k].second[0]);
    let downstream = each!(|k| stencils[k].second[2] - stencils[k].second[1]);
    if !is_weno {
        return each!(|k| (upstream[k] - downstream[k]) * (1.0 / 30.0));
    }
    let sum = each!(|k| stencils[k].beta[0] + stencils[k].beta[1] + stencils[k].beta[2] + epsilons[k]);
    let scale = each!(|k| near_reciprocal(sum[k]));
    let floor = each!(|k| (sum[k] * scale[k]).mul_add(MIN_FRACTION, epsilons[k] * scale[k]));
    let first = each!(|k| stencils[k].beta[0].mul_add(scale[k], floor[k]));
    let middle = each!(|k| stencils[k].beta[1].mul_add(scale[k], floor[k]));
    let last = each!(|k| stencils[k].beta[2].mul_add(scale[k], floor[k]));
    // With s_r = β_r + ε, these are 1 + τ/s_r times s_0 s_1 s_2, so that one division serves. The factors d_r ∝ 1, 6, 3
    // come in below.
    let tau = each!(|k| (first[k] - last[k]).abs());
    let alpha_0 = each!(|k| (first[k] + tau[k]) * (middle[k] * last[k]));
    let alpha_1 = each!(|k| (middle[k] + tau[k]) * (first[k] * last[k]));
    let alpha_2 = each!(|k| (last[k] + tau[k]) * (first[k] * middle[k]));
    let total = each!(|k| alpha_1[k].mul_add(6.0, alpha_2[k].mul_add(3.0, alpha_0[k])));
    let blend = each!(|k| alpha_0[k].mul_add(upstream[k] * (1.0 / 3.0), alpha_2[k] * (downstream[k] * 0.5)));
    each!(|k| downstream[k].mul_add(-1.0 / 12.0, blend[k] / total[k]))
}

/// The power of two that scales a positive number into [2, 4). It keeps products of three indicators from overflowing
/// or underflowing. Only their ratios matter, so it serves as well as a true reciprocal, and is much faster.
#[inline(always)]
fn near_reciprocal<S: Simd>(number: Vector<S>) -> Vector<S> {
    const EXPONENT: u64 = f64::INFINITY.to_bits();
    Vector::from_bits((number.to_bits() & EXPONENT) ^ EXPONENT)
}
