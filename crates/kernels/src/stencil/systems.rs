//! The stencils of a system of balance laws, whose inputs stand on the intervals between the points.

use fearless_simd::prelude::*;

use super::apply::window;
use super::upwind::{Reconstruction, beyond_mean};
use crate::StencilLoop;
use crate::vector::splat;

/// The offsets of the five intervals around a face.
const INTERVALS: [usize; 5] = [0, 1, 2, 3, 4];

impl StencilLoop {
    /// What the numerical flux of one row of a system has beyond the mean of the two fluxes beside each face.
    ///
    /// The inputs stand on the intervals between the points, and have two more at each end than the output. The first is the
    /// imbalance Z. The dissipation D is either the only other one, or a sum of up to five terms, each of which has two: a vector, and a
    /// weight that is read on the face's own interval alone. Then (Z ± D)/2 are the fluctuations that go each way.
    ///
    /// One more input after the terms is a speed. Its largest value on the five intervals, over the last term's weight, is a share θ of
    /// at most 1. The last term is then multiplied by θ, and the others by 1 − θ.
    pub fn fluctuation_flux(&self, how: Reconstruction, inputs: &[&[f64]], out: &mut [f64]) {
        let (z, (terms, rest)) = (inputs[0], inputs[1..].as_chunks());
        match (terms, rest.first().copied()) {
            (&[], Some(d)) => crate::vectorized!(self.isa, simd => for run in 0..self.runs {
                let (z, d) = (self.taps(z, run, INTERVALS), self.taps(d, run, INTERVALS));
                for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                    (beyond_mean(simd, how, window(simd, &z, at), window(simd, &d, at)) * 0.5).store_array(out);
                }
            }),
            (&[], None) => self.with_terms::<0, false>(how, [z; 2], [], out),
            (&[a], None) => self.with_terms::<1, false>(how, [z; 2], [a], out),
            (&[a, b], None) => self.with_terms::<2, false>(how, [z; 2], [a, b], out),
            (&[a, b, c], None) => self.with_terms::<3, false>(how, [z; 2], [a, b, c], out),
            (&[a, b, c, d], None) => self.with_terms::<4, false>(how, [z; 2], [a, b, c, d], out),
            (&[a, b, c, d], Some(fallback)) => self.with_terms::<4, true>(how, [z, fallback], [a, b, c, d], out),
            (&[a, b, c, d, e], Some(fallback)) => self.with_terms::<5, true>(how, [z, fallback], [a, b, c, d, e], out),
            _ => unreachable!("no dissipation has another number of terms"),
        }
        self.restore_padding(out);
    }

    fn with_terms<const N: usize, const HAS_FALLBACK: bool>(
        &self,
        how: Reconstruction,
        [z, fallback]: [&[f64]; 2],
        terms: [[&[f64]; 2]; N],
        out: &mut [f64],
    ) {
        if how.is_linear() && !HAS_FALLBACK {
            return self.with_ideal_weights(z, terms, out);
        }
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let (z, fallback, zero) = (self.taps(z, run, INTERVALS), self.taps(fallback, run, INTERVALS), splat(simd, 0.0));
            let (mut vectors, mut weights) = ([z; N], [[z[0]]; N]);
            for term in 0..N {
                vectors[term] = self.taps(terms[term][0], run, INTERVALS);
                weights[term] = self.taps(terms[term][1], run, [INTERVALS[2]]);
            }
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let (mut dissipation, mut theta) = ([zero; 5], zero);
                if HAS_FALLBACK {
                    let [a, b, c, d, e] = window(simd, &fallback, at);
                    let speed = a.max(b).max(c.max(d)).max(e);
                    if speed.simd_gt(zero).any_true() {
                        let [whole] = window(simd, &weights[N - 1], at);
                        theta = speed.simd_gt(zero).select(speed / whole.max(speed), zero);
                    }
                }
                for term in 0..N {
                    let [mut weight] = window(simd, &weights[term], at);
                    if HAS_FALLBACK {
                        weight *= if term + 1 == N { theta } else { splat(simd, 1.0) - theta };
                    }
                    // Most weights vanish over whole regions.
                    if !weight.simd_eq(zero).all_true() {
                        let vector = window(simd, &vectors[term], at);
                        for k in 0..5 {
                            dissipation[k] = vector[k].mul_add(weight, dissipation[k]);
                        }
                    }
                }
                (beyond_mean(simd, how, window(simd, &z, at), dissipation) * 0.5).store_array(out);
            }
        });
    }

    /// With the ideal weights the result is −(7(Z₃ − Z₁) − (Z₄ − Z₀) + Σ w δ⁴v)/60, over the terms' weights w and vectors v. Taking each
    /// term by itself needs few registers, where their five sums would be spilled.
    fn with_ideal_weights<const N: usize>(&self, z: &[f64], terms: [[&[f64]; 2]; N], out: &mut [f64]) {
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let z = self.taps(z, run, INTERVALS);
            let (mut vectors, mut weights) = ([z; N], [[z[0]]; N]);
            for term in 0..N {
                vectors[term] = self.taps(terms[term][0], run, INTERVALS);
                weights[term] = self.taps(terms[term][1], run, [INTERVALS[2]]);
            }
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let [a, b, _, d, e] = window(simd, &z, at);
                let mut sum = (d - b).mul_add(7.0, a - e);
                for term in 0..N {
                    let ([a, b, c, d, e], [weight]) = (window(simd, &vectors[term], at), window(simd, &weights[term], at));
                    sum = c.mul_add(6.0, (b + d).mul_add(-4.0, a + e)).mul_add(weight, sum);
                }
                (sum * (-1.0 / 60.0)).store_array(out);
            }
        });
    }

    /// From the differences of a and of f on the six intervals around each point: what raises a central difference of
    /// order 6, applied to the trapezoidal rule for ∫a df, to that order for a Δx ∂f/∂x.
    ///
    /// It replaces the path along the grid to each point of the stencil by the chord, and so is a sum of the areas
    /// between the two in the plane of a and f. Those vanish where a is an affine function of f, however rough both are.
    /// A fourth difference of such areas is added, which keeps the order and gives just aΔf where f is linear. Without it the
    /// shortest wave in a density would feel gravity with the wrong sign, and grow.
    pub fn chord_correction(&self, [da, df]: [&[f64]; 2], out: &mut [f64]) {
        const WINDOW: [usize; 6] = [0, 1, 2, 3, 4, 5];
        crate::vectorized!(self.isa, simd => for run in 0..self.runs {
            let taps = [self.taps(da, run, WINDOW), self.taps(df, run, WINDOW)];
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let (a, f) = (window(simd, &taps[0], at), window(simd, &taps[1], at));
                // With the areas A_pq = a_q f_p − a_p f_q, the sum is 4(A₁₂ + A₃₄) − 2(A₀₁ + A₄₅) + A₀₂ + A₃₅ − 18A₂₃. Here it is ordered by the a.
                let lower = f[1].mul_add(4.0, f[3].mul_add(18.0, f[0])).mul_add(a[2], f[1].mul_sub(2.0, f[2]) * a[0]);
                let upper = f[4].mul_add(4.0, f[2].mul_add(18.0, f[5])).mul_add(a[3], f[4].mul_sub(2.0, f[3]) * a[5]);
                let inner = f[3].mul_add(2.0, f[5]) * a[4] - f[2].mul_add(2.0, f[0]) * a[1];
                (inner.mul_add(2.0, lower - upper) * (1.0 / 120.0)).store_array(out);
            }
        });
        self.restore_padding(out);
    }
}
