//! Linear quadrature and sweep in one pass.
//!
//! Linear quadrature commutes with the recurrence. With P[i] = q P[i−1] + v[i],
//!
//! ```text
//! I_R[i] = Σ_{m=−2..2} k_m v[i−m] + k_3 P[i−3]
//! ```
//!
//! So any mix of v, I_R and I_L is one five-point stencil plus one far term per direction. And the
//! carry, P at the fourth point outside the tile, is a sum over v that needs no halo.

use fearless_simd::prelude::*;

use crate::prefetch::{FACE_PREFETCH, ROW_PREFETCH, prefetch};
use crate::scan::{RowScan, delayed, visited};
use crate::vector::{Chunk, Vector, chunks, chunks_mut, load, splat};
use crate::window::{Column, Row, Window, row_window};
use crate::{Direction, Ghosts, HALO, Kernel, LANES, Lines};

/// The combination `operand`·v + `right`·I_R + `left`·I_L.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mix<T> {
    /// The weight of the operand itself.
    pub operand: T,
    /// The weight of the convolution in each [`Direction`], if it takes part.
    pub sweeps: [Option<T>; 2],
}

impl Mix<f64> {
    pub(crate) fn scaled(self, factor: f64) -> Mix<f64> {
        Mix { operand: factor * self.operand, sweeps: self.sweeps.map(|weight| weight.map(|weight| factor * weight)) }
    }

    /// The weights of the operand, from two points upstream to two points downstream.
    pub(crate) fn near(self, kernel: &Kernel, direction: Direction) -> [f64; 5] {
        let [along, against] = [direction, direction.reversed()].map(|way| self.sweeps[way].unwrap_or(0.0));
        let response = kernel.response();
        let mut near: [f64; 5] = std::array::from_fn(|k| along * response[4 - k] + against * response[k]);
        near[2] += self.operand;
        near
    }

    /// Per [`Direction`], the weight of P three points upstream.
    pub(crate) fn far(self, kernel: &Kernel) -> [f64; 2] {
        self.sweeps.map(|weight| weight.unwrap_or(0.0) * kernel.response()[5])
    }
}

/// What a tile needs from outside itself to be convolved.
#[derive(Clone, Copy, Debug)]
pub struct Surroundings<'a> {
    /// The operand just beyond each end.
    pub ghosts: Ghosts<'a>,
    /// Per [`Direction`] in the mix, a face of Σ_k q^k v over the points beyond the ghosts.
    pub carries: [&'a [f64]; 2],
}

impl Surroundings<'_> {
    /// Without the first few lines.
    pub(crate) fn skip(self, lines: usize) -> Self {
        Surroundings {
            ghosts: self.ghosts.map(|ghosts| &ghosts[lines..]),
            carries: self.carries.map(|carry| carry.get(lines..).unwrap_or_default()),
        }
    }
}

/// What a convolution is added to.
#[derive(Clone, Copy, Debug)]
pub enum Base<'a> {
    /// Nothing.
    Zero,
    /// Another array.
    Array(&'a [f64]),
    /// What the output holds already, which keeps one array fewer in cache.
    Output,
}

/// One trip along the lines: `out = base + near ⋆ v + far · P`.
struct Trip<'a> {
    lines: &'a Lines,
    kernel: &'a Kernel,
    operand: &'a [f64],
    ghosts: Ghosts<'a>,
    carry: &'a [f64],
    base: &'a [f64],
    /// Weights from two points upstream to two points downstream.
    near: [f64; 5],
    far: f64,
}

/// What a trip adds its far term to.
const STENCIL: u8 = 0;
const STENCIL_AND_BASE: u8 = 1;
const STENCIL_AND_OUTPUT: u8 = 2;
const OUTPUT: u8 = 3;

impl Lines {
    /// Writes `base` plus a mix of the operand and its convolutions to `out`.
    pub fn convolve(
        &self,
        kernel: &Kernel,
        mix: Mix<f64>,
        operand: &[f64],
        surroundings: Surroundings<'_>,
        base: Base<'_>,
        out: &mut [f64],
    ) {
        let first = if mix.sweeps[Direction::Right].is_some() { Direction::Right } else { Direction::Left };
        let (near, far) = (mix.near(kernel, first), mix.far(kernel));
        let trip = |direction: Direction| Trip {
            lines: self,
            kernel,
            operand,
            ghosts: surroundings.ghosts,
            carry: surroundings.carries[direction],
            base: if let Base::Array(base) = base { base } else { operand },
            near,
            far: far[direction],
        };
        let main = trip(first);
        let back = mix.sweeps[first.reversed()].map(|_| trip(Direction::Left));
        match (first, base) {
            (Direction::Right, Base::Zero) => run::<true, STENCIL>(&main, back.as_ref(), out),
            (Direction::Right, Base::Array(_)) => run::<true, STENCIL_AND_BASE>(&main, back.as_ref(), out),
            (Direction::Right, Base::Output) => run::<true, STENCIL_AND_OUTPUT>(&main, back.as_ref(), out),
            (Direction::Left, Base::Zero) => run::<false, STENCIL>(&main, None, out),
            (Direction::Left, Base::Array(_)) => run::<false, STENCIL_AND_BASE>(&main, None, out),
            (Direction::Left, Base::Output) => run::<false, STENCIL_AND_OUTPUT>(&main, None, out),
        }
        if self.are_rows() {
            self.shape.fill_rows(out, self.count);
        }
    }
}

/// The return trip follows line by line, while the line is still in the nearest cache.
fn run<const RIGHT: bool, const ONTO: u8>(main: &Trip<'_>, back: Option<&Trip<'_>>, out: &mut [f64]) {
    let lines = main.lines;
    let out = chunks_mut(out);
    if lines.are_rows() {
        crate::vectorized!(lines.isa, simd => for row in 0..lines.count {
            main.along_row::<_, RIGHT, ONTO>(simd, row, out);
            if let (true, Some(back)) = (RIGHT, back) {
                back.along_row::<_, false, OUTPUT>(simd, row, out);
            }
        })
    } else {
        crate::vectorized!(lines.isa, simd => for column in 0..lines.count / LANES {
            main.across_rows::<_, RIGHT, ONTO>(simd, column, out);
            if let (true, Some(back)) = (RIGHT, back) {
                back.across_rows::<_, false, OUTPUT>(simd, column, out);
            }
        })
    }
}

impl Trip<'_> {
    #[inline(always)]
    fn near<S: Simd>(&self, simd: S) -> [Vector<S>; 5] {
        let [a, b, c, d, e] = self.near;
        [splat(simd, a), splat(simd, b), splat(simd, c), splat(simd, d), splat(simd, e)]
    }

    /// Sweeps one vector of lines that cross the rows.
    #[inline(always)]
    fn across_rows<S: Simd, const RIGHT: bool, const ONTO: u8>(&self, simd: S, column: usize, out: &mut [Chunk]) {
        let line = Column::<RIGHT>::new(self.lines, self.operand, self.ghosts, column);
        let (base, out) = (&chunks(self.base)[line.span.clone()], &mut out[line.span.clone()]);
        let (near, far, q) = (self.near(simd), splat(simd, self.far), splat(simd, self.kernel.powers[1]));
        let mut sum = load(simd, &chunks(self.carry)[column]);
        prefetch(&chunks(self.carry)[column], FACE_PREFETCH);
        // Macros, since a closure would not be compiled for the instruction set. Each step loads its
        // whole window, because one that slid through AVX2's sixteen registers would spill.
        macro_rules! step {
            ($points:expr, $base:expr, $out:expr) => {
                let [leaving, a, b, centre, d, e] = $points;
                sum = sum.mul_add(q, load(simd, leaving));
                let window = [load(simd, a), load(simd, b), load(simd, centre), load(simd, d), load(simd, e)];
                if ONTO != OUTPUT {
                    prefetch(centre, 1);
                    prefetch($out, 1);
                }
                if ONTO == STENCIL_AND_BASE {
                    prefetch($base, 1);
                }
                sum.mul_add(far, onto::<S, ONTO>(simd, near, window, $base, $out)).store_array($out);
            };
        }
        macro_rules! near_ghosts {
            ($steps:expr) => {
                for step in $steps {
                    let at = line.position(step);
                    step!(line.stencil(step), &base[at], &mut out[at]);
                }
            };
        }
        near_ghosts!(0..HALO);
        if let Some((inner, [leaving, a, b, centre, d, e])) = line.inner() {
            let (base, out) = (&base[inner.clone()], &mut out[inner]);
            let mut at = visited::<RIGHT>(0, out.len());
            while at < out.len() {
                step!([&leaving[at], &a[at], &b[at], &centre[at], &d[at], &e[at]], &base[at], &mut out[at]);
                at = line.after(at);
            }
        }
        near_ghosts!(HALO.max(self.lines.length - 2)..self.lines.length);
    }

    /// Sweeps one row.
    #[inline(always)]
    fn along_row<S: Simd, const RIGHT: bool, const ONTO: u8>(&self, simd: S, row: usize, out: &mut [Chunk]) {
        let line = Row::<S, RIGHT>::new(simd, self.lines, self.operand, self.ghosts, row, self.carry[row]);
        let (base, out) = (&chunks(self.base)[line.span.clone()], &mut out[line.span.clone()]);
        let operand = &chunks(self.operand)[line.span.clone()];
        let (near, far) = (self.near(simd), splat(simd, self.far));
        let (mut earlier, mut current) = (line.before(), line.vector(simd, 0));
        let carry = delayed::<S, RIGHT>(splat(simd, 0.0), earlier, HALO);
        let mut scan = RowScan::<S, RIGHT>::new(simd, self.kernel, carry);
        for step in 0..out.len() {
            let later = line.vector(simd, step + 1);
            let sum = scan.next(delayed::<S, RIGHT>(earlier, current, HALO));
            let window = row_window::<S, RIGHT>(earlier, current, later);
            let at = visited::<RIGHT>(step, out.len());
            // Memory is asked for in rising order, whichever way the sweep goes.
            if ONTO != OUTPUT {
                prefetch(&operand[step], ROW_PREFETCH);
            }
            if ONTO == STENCIL || ONTO == STENCIL_AND_BASE {
                prefetch(&out[step], ROW_PREFETCH);
            }
            sum.mul_add(far, onto::<S, ONTO>(simd, near, window, &base[at], &out[at])).store_array(&mut out[at]);
            (earlier, current) = (current, later);
        }
    }
}

#[inline(always)]
fn onto<S: Simd, const ONTO: u8>(
    simd: S,
    near: [Vector<S>; 5],
    window: Window<S>,
    base: &Chunk,
    out: &Chunk,
) -> Vector<S> {
    let first = match ONTO {
        OUTPUT => return load(simd, out),
        STENCIL => window[0] * near[0],
        STENCIL_AND_BASE => window[0].mul_add(near[0], load(simd, base)),
        _ => window[0].mul_add(near[0], load(simd, out)),
    };
    let upstream = window[2].mul_add(near[2], window[1].mul_add(near[1], first));
    window[4].mul_add(near[4], window[3].mul_add(near[3], upstream))
}
