//! Lines taken a vector of lines at a time, whichever axis they run along.
//!
//! A recurrence whose coefficients vary cannot be vectorized along its line. So rows are read in squares of eight
//! rows by eight points, which are transposed in the registers.

use fearless_simd::prelude::*;

use crate::prefetch::prefetch;
use crate::vector::{Chunk, Vector, load, splat};
use crate::{LANES, Lines};

/// [`LANES`] successive points of a vector of lines.
pub(crate) type Square<S> = [Vector<S>; LANES];

/// Where one square lies in a tile. `ROWS` says whether its lines are rows.
#[derive(Clone, Copy)]
pub(crate) struct Spot<const ROWS: bool> {
    /// Its vectors lie `stride` apart from the `first` on. Any beyond the `last` are that one again.
    first: usize,
    stride: usize,
    last: usize,
    /// How far on the square lies that is worth fetching now.
    ahead: isize,
}

/// One vector of a tile's lines.
#[derive(Clone, Copy)]
pub(crate) struct Bundle<const ROWS: bool>(Spot<ROWS>);

impl<const ROWS: bool> Bundle<ROWS> {
    /// The bundle with this number, if so many are worked on `together`.
    #[inline(always)]
    pub(crate) fn new(lines: &Lines, number: usize, together: usize) -> Self {
        if ROWS {
            let (stride, rows) = (lines.length.div_ceil(LANES), number * LANES..lines.blocks.min((number + 1) * LANES));
            let ahead = (together * LANES * stride) as isize;
            return Bundle(Spot { first: rows.start * stride, stride, last: (rows.end - 1) * stride, ahead });
        }
        let span = lines.column_span(number);
        Bundle(Spot { first: span.start, stride: lines.stride / LANES, last: span.end - 1, ahead: together as isize })
    }

    /// Its square with this number along the lines.
    #[inline(always)]
    pub(crate) fn spot(self, square: usize) -> Spot<ROWS> {
        let Bundle(spot) = self;
        match ROWS {
            true => Spot { first: spot.first + square, last: spot.last + square, ..spot },
            false => Spot { first: spot.first + square * LANES * spot.stride, ..spot },
        }
    }
}

impl<const ROWS: bool> Spot<ROWS> {
    #[inline(always)]
    fn at(self, vector: usize) -> usize {
        self.last.min(self.first + vector * self.stride)
    }

    #[inline(always)]
    pub(crate) fn read<S: Simd>(self, simd: S, values: &[Chunk]) -> Square<S> {
        let (values, mut square) = (&values[..=self.last], [splat(simd, 0.0); LANES]);
        for (k, vector) in square.iter_mut().enumerate() {
            prefetch(&values[self.at(k)], self.ahead);
            *vector = load(simd, &values[self.at(k)]);
        }
        if ROWS { transposed(square) } else { square }
    }

    #[inline(always)]
    pub(crate) fn write<S: Simd>(self, square: Square<S>, values: &mut [Chunk]) {
        let (values, square) = (&mut values[..=self.last], if ROWS { transposed(square) } else { square });
        // Downward, so that the last real vector is written after those that only stand in for it.
        for k in (0..LANES).rev() {
            prefetch(&values[self.at(k)], self.ahead);
            square[k].store_array(&mut values[self.at(k)]);
        }
    }
}

/// Three perfect shuffles transpose eight vectors of eight.
#[inline(always)]
fn transposed<S: Simd>(square: Square<S>) -> Square<S> {
    shuffled(shuffled(shuffled(square)))
}

#[inline(always)]
fn shuffled<S: Simd>([a, b, c, d, e, f, g, h]: Square<S>) -> Square<S> {
    [a.zip_low(e), a.zip_high(e), b.zip_low(f), b.zip_high(f), c.zip_low(g), c.zip_high(g), d.zip_low(h), d.zip_high(h)]
}
