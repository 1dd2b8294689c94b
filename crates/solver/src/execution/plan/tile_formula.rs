//! Formulas that are evaluated on a whole tile.

use convolt_expr::{Expr, Formula, InlineStencil, Statement, Variable};
use convolt_kernels::{Axis, Isa, picked};

use super::{Inlined, Loop, Member, Tabulations};
use crate::program::{Place, Program, Stencil, Value};

/// An array that a formula reads.
#[derive(Clone, Copy, Debug)]
pub(crate) enum TileInput {
    /// An array at the formula's own place.
    Whole(Value),
    /// A longer array, without its first `skipped` entries along an axis. If only its ghosts were filled, its interior
    /// is read from `middle`.
    Shifted { wide: Value, axis: Axis, skipped: usize, middle: Option<Value> },
    /// By its number among the [`Tabulations`].
    Tabulated(usize),
}

pub(crate) struct TileFormula {
    pub(crate) formula: Formula,
    pub(crate) place: Place,
    /// The formula's arrays, outputs and maxima, each in its order.
    pub(crate) inputs: Vec<TileInput>,
    pub(crate) outputs: Vec<Value>,
    pub(crate) reductions: Vec<usize>,
}

/// What compiling a formula needs to know of the step.
#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a> {
    pub(crate) program: &'a Program,
    pub(crate) tabulations: &'a Tabulations,
    pub(crate) isa: Isa,
}

impl Compiler<'_> {
    /// Compiles a loop, which is to write these `outputs` as arrays.
    pub(crate) fn compile(self, body: &Loop<'_>, outputs: &[Value]) -> TileFormula {
        let (&Loop { place, ref members, ref inlined, .. }, values) = (body, self.program.places.len());
        let row_axis = self.program.style.row_axis;
        // Tabulations and shifted arrays are not values of the program, so they are numbered after those.
        let mut more: Vec<TileInput> = (0..self.tabulations.all.len()).map(TileInput::Tabulated).collect();
        let mut stencil = |&Inlined { stencil, axis, input, middle, .. }: &Inlined| {
            // Along the rows, a stencil reads one array at several shifts. Across them, each entry is an input.
            let first = more.len();
            let mut entry = |place| {
                let [skipped, shift] = if axis == row_axis { [0, place] } else { [place, 0] };
                if axis != row_axis || more.len() == first {
                    more.push(TileInput::Shifted { wide: input, axis, skipped, middle });
                }
                (values + more.len() - 1, shift)
            };
            let shrinkage = self.program.places[input.0].more() - place.more();
            let linear = match stencil {
                Stencil::Linear(linear) => linear,
                Stencil::Pick(side) => {
                    return InlineStencil { pairs: Vec::new(), origin: Some(entry(picked(side, shrinkage))) };
                }
                _ => unreachable!("no other stencil is inlined"),
            };
            let pairs = linear.pairs(shrinkage);
            let pairs = pairs.map(|(weight, pair)| (weight, pair.map(|(sign, at)| (sign, entry(at))))).collect();
            InlineStencil { pairs, origin: linear.origin(shrinkage).map(entry) }
        };
        let stencils: Vec<InlineStencil> = inlined.iter().map(&mut stencil).collect();
        let stencil_of = |array| Some(stencils[inlined.iter().position(|inlined| inlined.out.0 == array)?].clone());

        let along_row = |variable| matches!(variable, Variable::Position(_)).then(|| Expr::position(Axis::X));
        let prepared = |expr: &Expr| match place {
            Place::Line(..) => expr.substitute(&along_row),
            _ => self.tabulations.put_in(expr, place, |number| Variable::Array(values + number).into()),
        };
        let part = |Member { formula, reductions }: &Member<'_>| Statement {
            value: formula.map(|(_, expr)| prepared(expr)),
            array: formula.map_or(0, |(out, _)| out.0),
            is_output: formula.is_some_and(|(out, _)| outputs.contains(&out)),
            maxima: reductions.iter().map(|&reduction| prepared(&self.program.reductions[reduction].expr)).collect(),
        };
        let parts: Vec<Statement> = members.iter().map(part).collect();
        let fuse = if body.is_shared { Formula::sharing } else { Formula::fused };
        let formula = fuse(&parts, place.array_axis(row_axis), &stencil_of);
        let input = |&array: &usize| if array < values { TileInput::Whole(Value(array)) } else { more[array - values] };
        TileFormula {
            place,
            inputs: formula.arrays().iter().map(input).collect(),
            outputs: body.made().filter(|out| outputs.contains(out)).collect(),
            reductions: members.iter().flat_map(|member| member.reductions.clone()).collect(),
            formula,
        }
    }
}
