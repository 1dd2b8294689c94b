//! Where a strip of a tile lies in each array, and in the working memory.

use convolt_kernels::{Axis, LANES, Shape};

/// Vectors per strip: long enough to pay for decoding an instruction, short enough for the cache.
pub(crate) const STRIP: usize = 40;

pub(crate) type Chunk = [f64; LANES];

/// Some vectors of one row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    /// Counted over the whole tile.
    pub(crate) row: usize,
    pub(crate) plane: usize,
    pub(crate) column: usize,
    pub(crate) vectors: usize,
}

/// The working memory holds the registers and then the tables. All of its lengths are in vectors.
#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    pub(crate) shape: Shape,
    pub(crate) arrays: &'a [&'a [f64]],
    /// Of the arrays, unless all have the output's.
    pub(crate) shapes: &'a [Shape],
    pub(crate) registers: usize,
    pub(crate) table_length: usize,
}

impl<'a> Layout<'a> {
    #[inline(always)]
    pub(crate) fn register(&self, register: usize) -> usize {
        register * STRIP
    }

    #[inline(always)]
    pub(crate) fn table(&self, table: usize) -> usize {
        self.registers * STRIP + table * self.table_length
    }

    #[inline(always)]
    pub(crate) fn in_output(&self, place: Place) -> usize {
        place.row * self.shape.pitch() / LANES + place.column
    }

    /// An array from a place on, and the values from one of its rows to the next.
    #[inline(always)]
    pub(crate) fn array(&self, array: usize, place: Place) -> (&'a [f64], usize) {
        let shape = self.shapes.get(array).unwrap_or(&self.shape);
        let row = place.row + place.plane * (shape.extent()[Axis::Y] - self.shape.extent()[Axis::Y]);
        (&self.arrays[array][row * shape.pitch() + place.column * LANES..], shape.pitch())
    }

    /// The runs of rows that are evenly spaced in every array: all rows at once, or in three dimensions each plane's.
    pub(crate) fn planes(&self) -> usize {
        let is_longer = |shape: &Shape| shape.extent()[Axis::Y] != self.shape.extent()[Axis::Y];
        if self.shape.row_axis() == Axis::Z && self.shapes.iter().any(is_longer) {
            self.shape.extent()[Axis::X]
        } else {
            1
        }
    }

    /// Whether each row of a plane ends where the next begins, in every array.
    pub(crate) fn is_contiguous(&self) -> bool {
        self.shapes.iter().all(|shape| shape.pitch() == self.shape.pitch())
    }
}
