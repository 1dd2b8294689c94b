//! Solving a tridiagonal system along every line of a tile:
//!
//! ```text
//! (1 + loss_i) x_i + lower_i (x_i − x_{i−1}) + upper_i (x_i − x_{i+1}) = b_i
//! ```
//!
//! That is a forward and a backward recurrence, as a convolution is, but with a decay that varies along the line.
//! [`Lines::condense`] goes forward to find the tile's [stretch](crate::stretch). Once the values beyond the tile's
//! ends are known, [`Lines::solve`] goes forward again and back. Dividing anew in each trip costs less than fetching
//! stored factors would.

use fearless_simd::prelude::*;

use crate::bundle::{Bundle, Spot, Square};
use crate::stencil::window;
use crate::stretch::{Record, Response, Stretch, records, records_mut};
use crate::vector::{Chunk, Vector, chunks, chunks_mut, load, splat};
use crate::{HALO, LANES, Lines, Side, Slide};

/// Bundles that take turns, square by square. Each point waits for the division at the one before, and the others
/// fill that wait.
const TOGETHER: usize = 4;

/// The coefficients of the system. No pivot is zero while none of them is negative.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tridiagonal<'a> {
    couplings: [&'a [f64]; 2],
    loss: Option<&'a [f64]>,
    is_shared: bool,
}

impl<'a> Tridiagonal<'a> {
    /// From `lower` and `upper`, and the loss unless it is zero. Each is a tile or, if all lines share it, one line.
    pub fn new(couplings: [&'a [f64]; 2], loss: Option<&'a [f64]>, is_shared: bool) -> Tridiagonal<'a> {
        Tridiagonal { couplings, loss, is_shared }
    }

    /// A square of each coupling, and of 1 + loss.
    #[inline(always)]
    fn read<S: Simd, const ROWS: bool>(&self, simd: S, spot: Spot<ROWS>) -> [Square<S>; 3] {
        let mut excess = [splat(simd, 1.0); LANES];
        if let Some(loss) = self.loss {
            excess.iter_mut().zip(spot.read(simd, chunks(loss))).for_each(
                #[inline(always)]
                |(excess, loss)| *excess += loss,
            );
        }
        [spot.read(simd, chunks(self.couplings[0])), spot.read(simd, chunks(self.couplings[1])), excess]
    }
}

/// What the forward trip leaves for the way back: x_i = `own` + `onward` x_{i+1}.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Trail {
    own: [Chunk; LANES],
    onward: [Chunk; LANES],
}

/// The factors at one point of a line that all lines share.
#[derive(Clone, Copy, Debug, Default)]
struct Factors {
    /// The weights of b_i and of the point before in the forward recurrence, and of the next in the backward one.
    scale: f64,
    behind: f64,
    onward: f64,
    /// The weight of the forward recurrence in the line's first point.
    in_first: f64,
}

/// Working memory for line solves. It grows on first use and is then reused.
#[doc(hidden)]
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct LineScratch {
    trails: Vec<Trail>,
    factors: Vec<[Factors; LANES]>,
}

impl<S: Simd> Stretch<S> {
    /// One point longer at its upper end. Also returns 1 over the pivot.
    #[inline(always)]
    fn extended(self, [lower, upper, excess]: [Vector<S>; 3], b: Vector<S>) -> (Stretch<S>, Vector<S>) {
        let (behind, lost) = (lower * self.last.from[Side::Lower], lower.mul_add(self.last.lost, excess));
        let scale = splat(b.simd, 1.0) / (behind + upper + lost);
        let own = lower.mul_add(self.last.own, b) * scale;
        let last = Response { own, from: [behind * scale, upper * scale], lost: lost * scale };
        (Stretch { first: self.first.through(Side::Upper, last), last }, scale)
    }
}

impl Lines {
    /// Writes the stretch of each line, for the right-hand side `b`.
    #[doc(hidden)]
    pub fn condense(&self, matrix: Tridiagonal<'_>, b: &[f64], stretches: &mut [f64], scratch: &mut LineScratch) {
        let (b, stretches) = (chunks(b), &mut records_mut(stretches)[..self.face / LANES]);
        let start = self.start(matrix, scratch);
        stretches.fill(start);
        match (self.are_rows(), matrix.is_shared) {
            (true, true) => self.condense_shared::<true>(&scratch.factors, b, stretches),
            (false, true) => self.condense_shared::<false>(&scratch.factors, b, stretches),
            (true, false) => self.condense_varying::<true>(matrix, b, stretches),
            (false, false) => self.condense_varying::<false>(matrix, b, stretches),
        }
    }

    /// Writes x. `beyond` is as [`Stretches::unchain`](crate::Stretches::unchain) leaves it.
    #[doc(hidden)]
    pub fn solve(
        &self,
        matrix: Tridiagonal<'_>,
        b: &[f64],
        beyond: &[f64],
        out: &mut [f64],
        scratch: &mut LineScratch,
    ) {
        self.start(matrix, scratch);
        let trails = scratch.trails.len().max(TOGETHER * self.length.div_ceil(LANES));
        scratch.trails.resize(trails, Trail::default());
        let (b, beyond, x) = (chunks(b), &records(beyond)[..self.face / LANES], chunks_mut(out));
        match (self.are_rows(), matrix.is_shared) {
            (true, true) => self.there_and_back::<true, true>(matrix, b, beyond, x, scratch),
            (false, true) => self.there_and_back::<false, true>(matrix, b, beyond, x, scratch),
            (true, false) => self.there_and_back::<true, false>(matrix, b, beyond, x, scratch),
            (false, false) => self.there_and_back::<false, false>(matrix, b, beyond, x, scratch),
        }
        if self.are_rows() {
            self.shape.fill_padding(out);
        }
    }

    /// Factors a shared matrix. Returns what is known of every stretch before any right-hand side is read.
    fn start(&self, matrix: Tridiagonal<'_>, scratch: &mut LineScratch) -> Record {
        let points = if matrix.is_shared { self.length } else { 0 };
        scratch.factors.resize(scratch.factors.len().max(points.div_ceil(LANES)), Default::default());
        let mut record = Record::default();
        crate::vectorized!(self.isa, simd => {
            let mut stretch = Stretch::empty(simd);
            for (point, factors) in scratch.factors.as_flattened_mut()[..points].iter_mut().enumerate() {
                let (lower, upper) = (matrix.couplings[0][point], matrix.couplings[1][point]);
                let excess = 1.0 + matrix.loss.map_or(0.0, |loss| loss[point]);
                let row = [splat(simd, lower), splat(simd, upper), splat(simd, excess)];
                let (longer, scale) = stretch.extended(row, splat(simd, 0.0));
                let (scale, in_first) = (scale[0], stretch.first.from[Side::Upper][0]);
                (*factors, stretch) = (Factors { scale, behind: lower * scale, onward: upper * scale, in_first }, longer);
            }
            stretch.store(&mut record);
        });
        record
    }

    /// The points of the lines that lie in a square.
    #[inline(always)]
    fn points_in(&self, square: usize) -> usize {
        self.length - square * LANES
    }

    /// The bundles that take turns from this one on. Those beyond the tile's last are that one again.
    #[inline(always)]
    fn bundles<const ROWS: bool>(&self, first: usize) -> [Bundle<ROWS>; TOGETHER] {
        std::array::from_fn(|k| Bundle::new(self, (first + k).min(self.face / LANES - 1), TOGETHER))
    }

    fn condense_varying<const ROWS: bool>(&self, matrix: Tridiagonal<'_>, b: &[Chunk], stretches: &mut [Record]) {
        crate::vectorized!(self.isa, simd => for (group, stretches) in stretches.chunks_mut(TOGETHER).enumerate() {
            let bundles = self.bundles::<ROWS>(group * TOGETHER);
            for square in 0..self.length.div_ceil(LANES) {
                for (bundle, record) in bundles.iter().zip(&mut *stretches) {
                    let (spot, mut stretch) = (bundle.spot(square), Stretch::load(simd, record));
                    let ([lower, upper, excess], b) = (matrix.read(simd, spot), spot.read(simd, b));
                    each_point!(k < self.points_in(square), [0, 1, 2, 3, 4, 5, 6, 7], {
                        stretch = stretch.extended([lower[k], upper[k], excess[k]], b[k]).0;
                    });
                    stretch.store(record);
                }
            }
        })
    }

    fn condense_shared<const ROWS: bool>(&self, factors: &[[Factors; LANES]], b: &[Chunk], stretches: &mut [Record]) {
        crate::vectorized!(self.isa, simd => for (group, stretches) in stretches.chunks_mut(TOGETHER).enumerate() {
            let (bundles, mut ends) = (self.bundles::<ROWS>(group * TOGETHER), [[splat(simd, 0.0); 2]; TOGETHER]);
            for (square, factors) in factors[..self.length.div_ceil(LANES)].iter().enumerate() {
                for (bundle, ends) in bundles.iter().zip(&mut ends[..stretches.len()]) {
                    let (b, [mut first, mut last]) = (bundle.spot(square).read(simd, b), *ends);
                    each_point!(k < self.points_in(square), [0, 1, 2, 3, 4, 5, 6, 7], {
                        last = last.mul_add(factors[k].behind, b[k] * factors[k].scale);
                        first = last.mul_add(factors[k].in_first, first);
                    });
                    *ends = [first, last];
                }
            }
            for (record, ends) in stretches.iter_mut().zip(ends) {
                let mut stretch = Stretch::load(simd, record);
                [stretch.first.own, stretch.last.own] = ends;
                stretch.store(record);
            }
        })
    }

    fn there_and_back<const ROWS: bool, const SHARED: bool>(
        &self,
        matrix: Tridiagonal<'_>,
        b: &[Chunk],
        beyond: &[Record],
        x: &mut [Chunk],
        LineScratch { trails, factors }: &mut LineScratch,
    ) {
        let trails = &mut trails.as_chunks_mut::<TOGETHER>().0[..self.length.div_ceil(LANES)];
        crate::vectorized!(self.isa, simd => for (group, beyond) in beyond.chunks(TOGETHER).enumerate() {
            let (bundles, one) = (self.bundles::<ROWS>(group * TOGETHER), splat(simd, 1.0));
            // Per bundle, the recurrence's last value, and 1 less the weight that it gives the next point.
            let mut carried = [[one; 2]; TOGETHER];
            for (carried, beyond) in carried.iter_mut().zip(beyond) {
                carried[0] = load(simd, &beyond[Side::Lower as usize]);
            }
            for (square, trails) in trails.iter_mut().enumerate() {
                for ((bundle, trail), carried) in bundles.iter().zip(trails).zip(&mut carried[..beyond.len()]) {
                    let (spot, [mut own, mut kept]) = (bundle.spot(square), *carried);
                    let b = spot.read(simd, b);
                    if SHARED {
                        let factors = &factors[square];
                        each_point!(k < self.points_in(square), [0, 1, 2, 3, 4, 5, 6, 7], {
                            own = own.mul_add(factors[k].behind, b[k] * factors[k].scale);
                            own.store_array(&mut trail.own[k]);
                        });
                    } else {
                        let [lower, upper, excess] = matrix.read(simd, spot);
                        each_point!(k < self.points_in(square), [0, 1, 2, 3, 4, 5, 6, 7], {
                            let rest = lower[k].mul_add(kept, excess[k]);
                            let scale = one / (rest + upper[k]);
                            (own, kept) = (lower[k].mul_add(own, b[k]) * scale, rest * scale);
                            own.store_array(&mut trail.own[k]);
                            (upper[k] * scale).store_array(&mut trail.onward[k]);
                        });
                    }
                    *carried = [own, kept];
                }
            }
            for (carried, beyond) in carried.iter_mut().zip(beyond) {
                carried[0] = load(simd, &beyond[Side::Upper as usize]);
            }
            for (square, trails) in trails.iter().enumerate().rev() {
                for ((bundle, trail), [next, _]) in bundles.iter().zip(trails).zip(&mut carried[..beyond.len()]) {
                    let mut values = [*next; LANES];
                    each_point!(k < self.points_in(square), [7, 6, 5, 4, 3, 2, 1, 0], {
                        let onward = if SHARED { splat(simd, factors[square][k].onward) } else { load(simd, &trail.onward[k]) };
                        values[k] = values[(k + 1).min(LANES - 1)].mul_add(onward, load(simd, &trail.own[k]));
                    });
                    *next = values[0];
                    bundle.spot(square).write(values, x);
                }
            }
        })
    }
}

impl Slide {
    /// The matrix times a widened array.
    pub fn multiply(&self, matrix: Tridiagonal<'_>, wide: &[f64], out: &mut [f64]) {
        let (Tridiagonal { couplings: [lower, upper], loss, is_shared }, width) = (matrix, self.stride() / LANES);
        crate::vectorized!(self.isa(), simd => for run in 0..self.runs() {
            let (taps, out) = (self.taps(wide, run, [HALO - 1, HALO, HALO + 1]), self.outputs(out, run));
            macro_rules! products {
                ($range:expr, |$values:ident, $at:ident| $coefficient:expr) => {
                    for $at in $range {
                        let [below, own, above] = window(simd, &taps, $at);
                        let sum = if let Some($values) = loss { own.mul_add($coefficient, own) } else { own };
                        let sum = (own - below).mul_add({ let $values = lower; $coefficient }, sum);
                        (own - above).mul_add({ let $values = upper; $coefficient }, sum).store_array(&mut out[$at]);
                    }
                };
            }
            if is_shared && width > 0 {
                for point in 0..out.len() / width {
                    products!(point * width..(point + 1) * width, |values, at| splat(simd, values[point]));
                }
            } else {
                let start = if is_shared { 0 } else { run * out.len() };
                products!(0..out.len(), |values, at| load(simd, &chunks(values)[start + at]));
            }
        });
        self.finish(out);
    }
}

/// A loop over the points of a square that is sure to be unrolled, so that the square can stay in the registers.
macro_rules! each_point {
    ($k:ident < $points:expr, [$($index:literal),+], $body:block) => {
        let points = $points;
        $(let $k: usize = $index; if $k < points $body)+
    };
}
use each_point;
