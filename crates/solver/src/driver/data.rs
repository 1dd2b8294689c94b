//! Giving each rank its own part of the arrays that a problem's formulas name.

use std::collections::BTreeMap;
use std::sync::Arc;

use convolt_comm::{Comm, Reduce};
use convolt_expr::{Expr, Source, Window};
use convolt_kernels::Axis;

use crate::execution::Region;
use crate::problem::{Problem, ProblemError};

impl Problem {
    /// The sources of the arrays in its formulas, each once.
    pub(crate) fn sources(&self) -> Vec<Arc<dyn Source>> {
        let mut sources: Vec<Arc<dyn Source>> = Vec::new();
        for source in self.formulas().flat_map(|formula| formula.sources()) {
            if !sources.iter().any(|known| Arc::ptr_eq(known, &source)) {
                sources.push(source);
            }
        }
        sources
    }

    /// *Collective.* Reads each array around this rank's `block`, and puts that into the formulas. Returns a checksum of
    /// each whole array, by its key.
    pub(crate) fn read_data(&mut self, block: &Region, comm: &Comm) -> Result<BTreeMap<String, u64>, ProblemError> {
        let indices = Vec::from_iter(self.grid.axes().map(|axis| self.grid.index_of(axis, &Expr::position(axis))));
        let mut checksums = BTreeMap::new();
        for source in self.sources() {
            let _watch = comm.doing(|| format!("reading {}", source.name()));
            let mut window =
                comm.agree(self.window(&*source, block)).map_err(|message| ProblemError::new(source.key(), message))?;
            let mut extremes = [-window.range[0], window.range[1]];
            comm.all_reduce(&mut extremes, Reduce::Max);
            window.range = [-extremes[0], extremes[1]];
            checksums.insert(source.key().into(), comm.wrapping_sum(window.checksum(block)));

            let window = Arc::new(window);
            let mut put_in = |formula: &mut Expr| *formula = formula.with_window(&source, &window, &indices);
            self.fields.iter_mut().for_each(|field| field.visit_formulas(&mut put_in));
            self.derived.iter_mut().chain(&mut self.positive).for_each(|(_, formula)| put_in(formula));
        }
        Ok(checksums)
    }

    /// The entries of an array around a block of points.
    #[doc(hidden)]
    pub fn window(&self, source: &dyn Source, block: &Region) -> Result<Window, String> {
        let (shape, points, cells) = (source.shape()?, &self.points()[..self.grid.dimension()], &self.grid.cells);
        if shape != points && shape != *cells {
            let per_cell =
                if cells == points { String::new() } else { format!(", or {} with a value per cell", tuple(cells)) };
            let fix = match [points, cells].iter().any(|needed| needed.iter().rev().eq(&shape)) {
                true => "its first index must run along the first axis, so transpose it",
                false => "an axis of n cells has n points, or n + 1 if it has ends",
            };
            return Err(format!(
                "{} has the shape {}, but the grid needs {} with a value per point{per_cell}; {fix}",
                source.name(),
                tuple(&shape),
                tuple(points)
            ));
        }
        Window::read((source, &shape), block, Axis::ALL.map(|axis| self.is_periodic(axis)), shape != points)
    }
}

/// A shape as Python prints it.
#[doc(hidden)]
pub fn tuple(shape: &[usize]) -> String {
    let extents: Vec<String> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", extents.join(", "), if shape.len() == 1 { "," } else { "" })
}
