//! Fifth-order upwind stencils: the flux through a face, and one-sided derivatives.
//!
//! Each is a central formula of fourth order plus a correction φ, which blends two third differences of
//! the upwind data. The blend is that of WENO-Z. φ sees only differences, and its weights only their
//! ratios, so neither a change of units nor an offset changes the result.

use fearless_simd::prelude::*;

use crate::stencil::{differences, window};
use crate::vector::{Vector, splat};
use crate::{NEGLIGIBLE, Side, Slide};

/// A smoothness indicator counts as at least this share of the sum of the three.
const LEAST_SHARE: f64 = 1e-12;

/// Added to each indicator. It keeps that sum from being zero on a constant, and a faint tail's squares from being subnormal.
const LEAST_INDICATOR: f64 = NEGLIGIBLE * NEGLIGIBLE;

/// See [`Upwind::smooth_level`].
const SMOOTH_SHARE: f64 = 0.05;

impl Slide {
    /// From a widened flux f, field u and speed, the flux through each face between the points. It is upwind
    /// in (f ± cu)/2, with c the largest speed of the face's six points. Without `is_weno` the weights are fixed.
    pub fn upwind_flux(&self, is_weno: bool, [flux, field, speed]: [&[f64]; 3], out: &mut [f64]) {
        const WINDOW: [usize; 6] = [0, 1, 2, 3, 4, 5];
        crate::vectorized!(self.isa(), simd => for run in 0..self.runs() {
            let taps = [self.taps(flux, run, WINDOW), self.taps(field, run, WINDOW), self.taps(speed, run, WINDOW)];
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let c = window(simd, &taps[2], at);
                let c = c[0].max(c[1]).max(c[2].max(c[3])).max(c[4].max(c[5]));
                let f = window(simd, &taps[0], at);
                let (df, du): ([_; 5], [_; 5]) = (differences(f), differences(window(simd, &taps[1], at)));
                let (mut rightward, mut leftward) = ([c; 4], [c; 4]);
                for k in 0..4 {
                    rightward[k] = du[k].mul_add(c, df[k]);
                    leftward[k] = du[4 - k].mul_add(-c, df[4 - k]);
                }
                let (rightward, leftward) = (Upwind::new(rightward), Upwind::new(leftward));
                let upwinding = leftward.correction(simd, is_weno, leftward.smooth_level(simd, &rightward))
                    - rightward.correction(simd, is_weno, rightward.smooth_level(simd, &leftward));
                upwinding.mul_add(0.5, central([f[1], f[2], f[3], f[4]])).store_array(out);
            }
        });
        self.finish(out);
    }

    /// From a widened field, `scale` times its derivative at each point, from the stencil that leans toward one side.
    pub fn one_sided(&self, is_weno: bool, toward: Side, scale: f64, field: &[f64], out: &mut [f64]) {
        // Toward the upper side, it is the same formula on the mirror image.
        let (places, scale) = match toward {
            Side::Lower => ([0, 1, 2, 3, 4, 5], scale),
            Side::Upper => ([6, 5, 4, 3, 2, 1], -scale),
        };
        crate::vectorized!(self.isa(), simd => for run in 0..self.runs() {
            let taps = self.taps(field, run, places);
            for (at, out) in self.outputs(out, run).iter_mut().enumerate() {
                let steps: [_; 5] = differences(window(simd, &taps, at));
                let upwinding = Upwind::new(differences(steps)).correction(simd, is_weno, splat(simd, 0.0));
                ((central([steps[1], steps[2], steps[3], steps[4]]) - upwinding) * scale).store_array(out);
            }
        });
        self.finish(out);
    }
}

/// (−a + 7b + 7c − d)/12, written so that it gives a constant back exactly.
#[inline(always)]
fn central<S: Simd>([a, b, c, d]: [Vector<S>; 4]) -> Vector<S> {
    ((b + c) - (a + d)).mul_add(1.0 / 12.0, (b + c) * 0.5)
}

/// Four differences from upstream to downstream, and the smoothness indicator of each three-point stencil in them.
struct Upwind<S: Simd> {
    bends: [Vector<S>; 3],
    rough: [Vector<S>; 3],
}

impl<S: Simd> Upwind<S> {
    #[inline(always)]
    fn new([a, b, c, d]: [Vector<S>; 4]) -> Upwind<S> {
        let (bends, slopes) = ([b - a, c - b, d - c], [b.mul_sub(3.0, a), b + c, c.mul_sub(3.0, d)]);
        let mut rough = bends;
        for k in 0..3 {
            rough[k] = (bends[k] * (13.0 / 3.0)).mul_add(bends[k], slopes[k].mul_add(slopes[k], LEAST_INDICATOR));
        }
        Upwind { bends, rough }
    }

    /// The least that this half of a split flux counts its indicators as. One half can all but vanish beside the
    /// `other`, as it does at a crest, and would then take itself for rough and lose an order. Otherwise this is zero.
    #[inline(always)]
    fn smooth_level(&self, simd: S, other: &Upwind<S>) -> Vector<S> {
        let smoothest = other.rough[0].min(other.rough[1]).min(other.rough[2]);
        smoothest.mul_sub(SMOOTH_SHARE, self.rough[0] + self.rough[1] + self.rough[2]).max(splat(simd, 0.0))
    }

    /// φ = ω₀(a − 2b + c)/3 + (ω₂ − ½)(b − 2c + d)/6. Indicators count as at least `level`.
    #[inline(always)]
    fn correction(&self, simd: S, is_weno: bool, level: Vector<S>) -> Vector<S> {
        let (upstream, downstream) = (self.bends[1] - self.bends[0], self.bends[2] - self.bends[1]);
        if !is_weno {
            return (upstream - downstream) * (1.0 / 30.0);
        }
        let mut rough = self.rough;
        let unit = splat(simd, 1.0) / (rough[0] + rough[1] + rough[2] + level);
        let least = level.mul_add(unit, LEAST_SHARE);
        for rough in &mut rough {
            *rough = rough.mul_add(unit, least);
        }
        // d_r (1 + τ/s_r) over the common denominator s_0 s_1 s_2, with the ideal weights d_r as 1, 6 and 3.
        let tau = (rough[0] - rough[2]).abs();
        let weights = [
            (rough[0] + tau) * (rough[1] * rough[2]),
            (rough[1] + tau) * (rough[0] * rough[2]) * 6.0,
            (rough[2] + tau) * (rough[0] * rough[1]) * 3.0,
        ];
        let blend = (weights[0] * upstream).mul_add(1.0 / 3.0, weights[2] * downstream * (1.0 / 6.0));
        downstream.mul_add(-1.0 / 12.0, blend / (weights[0] + weights[1] + weights[2]))
    }
}
