//! The cell integrals J, in conservation form: J[i] = (1 − q) v[i] + φ[i] − φ[i−1].
//!
//! φ blends three estimates φ_r on the points i − 2 + r..=i + r. Linear quadrature blends them with
//! the ideal weights d_r, and WENO with the weights of WENO-Z. Either way the φ cancel in a sum
//! along the line, which is what keeps ∫u and so puts shocks in the right place.

use fearless_simd::prelude::*;

use crate::prefetch::{ROW_PREFETCH, prefetch};
use crate::scan::{delayed, visited};
use crate::vector::{Chunk, Vector, chunks, chunks_mut, splat};
use crate::window::{Column, Row, Window, row_window};
use crate::{Direction, Ghosts, Kernel, LANES, Lines};

/// Variations below √ε times the operand's scale count as smooth.
const EPSILON: f64 = 1e-6;

const LINEAR: u8 = 0;
const WENO: u8 = 1;
const WENO_AND_FILTER: u8 = 2;

struct Quadrature<'a> {
    lines: &'a Lines,
    operand: &'a [f64],
    ghosts: Ghosts<'a>,
    /// d_r times the coefficients of φ_r.
    estimates: [[f64; 3]; 3],
    ideal: [f64; 3],
    absorbed: f64,
    /// The weights of the squared second and first differences in a smoothness indicator.
    roughness: [f64; 2],
}

impl Lines {
    /// Writes J by sixth-order linear quadrature.
    pub fn quadrature(
        &self,
        kernel: &Kernel,
        direction: Direction,
        operand: &[f64],
        ghosts: Ghosts<'_>,
        out: &mut [f64],
    ) {
        Quadrature::new(self, kernel, operand, ghosts, 1.0).toward::<LINEAR>(direction, out, &mut []);
    }

    /// Writes J by WENO quadrature and, if asked, the filter σ: 1 where the operand is smooth and
    /// near 0 at a jump. `scale` is the size of the operand's variation over the whole grid.
    pub fn weno(
        &self,
        kernel: &Kernel,
        direction: Direction,
        (operand, scale): (&[f64], f64),
        ghosts: Ghosts<'_>,
        out: &mut [f64],
        filter: Option<&mut [f64]>,
    ) {
        let quadrature = Quadrature::new(self, kernel, operand, ghosts, scale);
        match filter {
            Some(filter) => quadrature.toward::<WENO_AND_FILTER>(direction, out, filter),
            None => quadrature.toward::<WENO>(direction, out, &mut []),
        }
    }
}

impl<'a> Quadrature<'a> {
    fn new(lines: &'a Lines, kernel: &Kernel, operand: &'a [f64], ghosts: Ghosts<'a>, scale: f64) -> Self {
        let (weights, absorbed) = (kernel.weights, 1.0 - kernel.powers[1]);
        let estimates = std::array::from_fn(|r| {
            let mut running = 0.0;
            std::array::from_fn(|k| {
                running -= weights.stencils[r][k] - if k + r == 3 { absorbed } else { 0.0 };
                weights.ideal[r] * running
            })
        });
        // The floor keeps the fourth powers of the indicators finite when a front enters a flat field.
        let unit = scale.max(1e-30).powi(-2);
        let roughness = [13.0 / 12.0 * unit, 0.25 * unit];
        Quadrature { lines, operand, ghosts, estimates, ideal: weights.ideal, absorbed, roughness }
    }

    fn toward<const RULE: u8>(&self, direction: Direction, out: &mut [f64], filter: &mut [f64]) {
        match direction {
            Direction::Right => self.run::<true, RULE>(chunks_mut(out), chunks_mut(filter)),
            Direction::Left => self.run::<false, RULE>(chunks_mut(out), chunks_mut(filter)),
        }
        if self.lines.are_rows() {
            self.lines.shape.fill_padding(out);
            if RULE == WENO_AND_FILTER {
                self.lines.shape.fill_padding(filter);
            }
        }
    }

    fn run<const RIGHT: bool, const RULE: u8>(&self, out: &mut [Chunk], filter: &mut [Chunk]) {
        let lines = self.lines;
        if lines.are_rows() {
            crate::vectorized!(lines.isa, simd => for row in 0..lines.blocks {
                let line = Row::<_, RIGHT>::new(simd, lines, self.operand, self.ghosts, row, 0.0);
                let (mut earlier, mut current) = (line.before(), line.vector(simd, 0));
                let mut previous = self.blend::<_, RULE>(row_window::<_, RIGHT>(splat(simd, 0.0), earlier, current));
                for step in 0..line.span.len() {
                    let later = line.vector(simd, step + 1);
                    let here = self.blend::<_, RULE>(row_window::<_, RIGHT>(earlier, current, later));
                    let upstream = [delayed::<_, RIGHT>(previous[0], here[0], 1), delayed::<_, RIGHT>(previous[1], here[1], 1)];
                    let at = line.span.start + visited::<RIGHT>(step, line.span.len());
                    prefetch(&chunks(self.operand)[line.span.start + step], ROW_PREFETCH);
                    prefetch(&out[line.span.start + step], ROW_PREFETCH);
                    self.store::<_, RULE>(current, here, upstream, at, out, filter);
                    (earlier, current, previous) = (current, later, here);
                }
            })
        } else {
            crate::vectorized!(lines.isa, simd => for column in 0..lines.face / LANES {
                let line = Column::<RIGHT>::new(lines, self.operand, self.ghosts, column);
                let mut window = line.first_window(simd);
                let mut upstream = self.blend::<_, RULE>(window);
                for step in 0..lines.length {
                    window = line.advance(simd, window, step);
                    let here = self.blend::<_, RULE>(window);
                    let at = line.span.start + line.position(step);
                    prefetch(&chunks(self.operand)[at], 1);
                    prefetch(&out[at], 1);
                    if RULE == WENO_AND_FILTER {
                        prefetch(&filter[at], 1);
                    }
                    self.store::<_, RULE>(window[2], here, upstream, at, out, filter);
                    upstream = here;
                }
            })
        }
    }

    #[inline(always)]
    fn store<S: Simd, const RULE: u8>(
        &self,
        operand: Vector<S>,
        [phi, xi]: [Vector<S>; 2],
        [upstream_phi, upstream_xi]: [Vector<S>; 2],
        at: usize,
        out: &mut [Chunk],
        filter: &mut [Chunk],
    ) {
        operand.mul_add(self.absorbed, phi - upstream_phi).store_array(&mut out[at]);
        if RULE == WENO_AND_FILTER {
            xi.min(upstream_xi).store_array(&mut filter[at]);
        }
    }

    /// φ, and the smoothness ratio ξ if the rule has one.
    #[inline(always)]
    fn blend<S: Simd, const RULE: u8>(&self, v: Window<S>) -> [Vector<S>; 2] {
        let estimates = [self.estimate(v, 0), self.estimate(v, 1), self.estimate(v, 2)];
        if RULE == LINEAR {
            return [estimates[0] + estimates[1] + estimates[2]; 2];
        }
        let steps = [v[1] - v[0], v[2] - v[1], v[3] - v[2], v[4] - v[3]];
        let rough = [
            self.indicator(steps[1] - steps[0], steps[1].mul_sub(3.0, steps[0])),
            self.indicator(steps[2] - steps[1], steps[1] + steps[2]),
            self.indicator(steps[3] - steps[2], steps[2].mul_sub(3.0, steps[3])),
        ];
        let tau = (rough[0] - rough[2]).abs();
        // 1 + τ/s_r over the common denominator s_0 s_1 s_2, so that one division serves.
        let boosts = [
            (rough[0] + tau) * (rough[1] * rough[2]),
            (rough[1] + tau) * (rough[0] * rough[2]),
            (rough[2] + tau) * (rough[0] * rough[1]),
        ];
        let sum = boosts[2].mul_add(estimates[2], boosts[1].mul_add(estimates[1], boosts[0] * estimates[0]));
        let total = boosts[2].mul_add(self.ideal[2], boosts[1].mul_add(self.ideal[1], boosts[0] * self.ideal[0]));
        let phi = sum / total;
        if RULE == WENO {
            return [phi; 2];
        }
        let (high, low) = (rough[0].max(rough[2]), rough[0].min(rough[2]));
        let (high, low, tau) = (high * high, low * low, tau * tau);
        [phi, (high + tau) * low / ((low + tau) * high)]
    }

    #[inline(always)]
    fn estimate<S: Simd>(&self, v: Window<S>, r: usize) -> Vector<S> {
        let [a, b, c] = self.estimates[r];
        v[r + 2].mul_add(c, v[r + 1].mul_add(b, v[r] * a))
    }

    /// ε + SI, in units of the operand's scale.
    #[inline(always)]
    fn indicator<S: Simd>(&self, curvature: Vector<S>, slope: Vector<S>) -> Vector<S> {
        (curvature * self.roughness[0]).mul_add(curvature, (slope * self.roughness[1]).mul_add(slope, EPSILON))
    }
}
