//! Formulas that are evaluated on a whole tile.
//!
//! Each pass over a tile costs about as much as the arithmetic in it. So a formula forms the linear stencils that only it
//! needs on the way, and reads its costly functions of position from arrays that were filled once.

use convolt_expr::{Expr, Formula, Stencil, Variable};
use convolt_kernels::{Axis, Linear};

use super::Tabulations;
use crate::program::{Place, Program, Value};

/// An array that a formula reads.
#[derive(Clone, Copy, Debug)]
pub(crate) enum TileInput {
    Whole(Value),
    /// A longer array, without its first entries along an axis.
    Shifted(Value, Axis, usize),
    /// By its number among the [`Tabulations`].
    Tabulated(usize),
}

/// A linear stencil whose result is never an array.
#[derive(Clone, Copy)]
pub(super) struct Inlined {
    pub(super) linear: Linear,
    pub(super) axis: Axis,
    pub(super) input: Value,
    pub(super) out: Value,
}

pub(crate) struct TileFormula {
    pub(crate) formula: Formula,
    /// The formula's arrays, in its order.
    pub(crate) inputs: Vec<TileInput>,
}

/// What compiling a formula needs to know of the step.
#[derive(Clone, Copy)]
pub(super) struct Compiler<'a> {
    pub(super) program: &'a Program,
    pub(super) tabulations: &'a Tabulations,
    pub(super) row_axis: Axis,
}

impl Compiler<'_> {
    /// An `output` and `maxima` at a place.
    pub(super) fn compile(
        self,
        output: Option<&Expr>,
        maxima: &[Expr],
        place: Place,
        inlined: &[Inlined],
    ) -> TileFormula {
        // The arrays that are no values of the program are numbered after those.
        let values = self.program.places.len();
        let mut more: Vec<TileInput> = (0..self.tabulations.all.len()).map(TileInput::Tabulated).collect();
        let mut stencil = |&Inlined { linear, axis, input, .. }: &Inlined| -> Stencil {
            let mut entry = |(weight, skipped)| {
                more.push(TileInput::Shifted(input, axis, skipped));
                (weight, values + more.len() - 1)
            };
            let pairs = linear.pairs(self.program.places[input.0].more() - place.more());
            pairs.map(|(weight, pair)| (weight, pair.map(&mut entry))).collect()
        };
        let stencils: Vec<Stencil> = inlined.iter().map(&mut stencil).collect();
        let stencil_of = |array| Some(stencils[inlined.iter().position(|own| own.out.0 == array)?].clone());

        let is_line = matches!(place, Place::Line(..));
        let prepared = |expr: &Expr| match is_line {
            true => expr.substitute(&|own| matches!(own, Variable::Position(_)).then(|| Expr::position(Axis::X))),
            false => self.tabulations.put_in(expr, place, |number| Variable::Array(values + number).into()),
        };
        let (output, maxima) = (output.map(prepared), Vec::from_iter(maxima.iter().map(prepared)));
        let formula = Formula::with_stencils(output.as_ref(), &maxima, place.own_axis(self.row_axis), &stencil_of);
        let input = |&array: &usize| array.checked_sub(values).map_or(TileInput::Whole(Value(array)), |own| more[own]);
        TileFormula { inputs: formula.arrays().iter().map(input).collect(), formula }
    }
}
