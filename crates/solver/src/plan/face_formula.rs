//! Formulas that are evaluated on a wall, with one value per line that meets it.

use convolt_expr::{Expr, Formula, Variable};
use convolt_kernels::Axis;

use super::Tabulations;
use crate::program::{Place, Value, WallEdit};

/// A step has hundreds of these formulas. One with fewer instructions would not repay making machine code.
const LEAST_COMPILED: usize = 6;

/// Something to gather from a tile before a formula can be evaluated on its face.
#[derive(Clone, Copy, Debug)]
pub(crate) enum FaceInput {
    Coordinate(Axis),
    /// So many entries in from the array's end.
    Layer(Value, usize),
    /// By its number among the [`Tabulations`].
    Tabulated(usize),
}

/// A formula compiled for a face, laid out as a single row.
pub(crate) struct FaceFormula {
    pub(crate) formula: Formula,
    /// The formula's arrays, in its order.
    pub(crate) inputs: Vec<FaceInput>,
}

impl FaceFormula {
    pub(crate) fn new(expr: &Expr, tabulations: &Tabulations) -> FaceFormula {
        // Tabulations are numbered downward from the top, where no value is.
        let expr = tabulations.put_in(expr, Place::Points, |number| Variable::Array(!number).into());
        let input = |variable| match variable {
            Variable::Array(number) if !number < tabulations.all.len() => Some(FaceInput::Tabulated(!number)),
            Variable::Position(axis) => Some(FaceInput::Coordinate(axis)),
            Variable::Array(number) => {
                let (value, depth) = Value::with_depth(number);
                Some(FaceInput::Layer(value, depth))
            }
            _ => None,
        };
        let variables = expr.variables();
        let numbered = expr.substitute(&|variable| {
            input(variable).and(variables.binary_search(&variable).ok()).map(|k| Variable::Array(k).into())
        });
        let formula = Formula::new(Some(&numbered), &[], Axis::X);
        let formula = if formula.length() < LEAST_COMPILED { formula.interpreted() } else { formula };
        FaceFormula { inputs: formula.arrays().iter().filter_map(|&k| input(variables[k])).collect(), formula }
    }
}

impl WallEdit {
    pub(crate) fn compiled(&self, tabulations: &Tabulations) -> WallEdit<FaceFormula> {
        WallEdit {
            axis: self.axis,
            side: self.side,
            depth: self.depth,
            formula: FaceFormula::new(&self.formula, tabulations),
        }
    }
}
