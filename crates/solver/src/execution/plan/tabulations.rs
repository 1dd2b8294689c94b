//! *Tabulations*: costly functions of position that a run evaluates once, and keeps as arrays.

use convolt_expr::forms::is_of_position;
use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;

use crate::program::{Op, Place, Program};

/// Reading an array from memory takes about as long as this many additions at each point.
const COST_OF_READING: usize = 20;

/// Each takes memory, so any more are worked out whenever they are needed.
const MAX_TABULATIONS: usize = 8;

/// A mean over each cell costs a lookup at every point, which is many times slower than any other function.
const MAX_WITH_MEANS: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Tabulations {
    pub(crate) all: Vec<(Place, Expr)>,
}

impl Tabulations {
    /// The largest parts of these programs' formulas that depend on position alone, where they are costly.
    pub(crate) fn of<'a>(programs: impl Iterator<Item = &'a Program>) -> Tabulations {
        let mut tabulations = Tabulations::default();
        for program in programs {
            let maps = program.ops().flat_map(Op::formulas).map(|(out, expr)| (program.places[out.0], expr));
            let varying = program.reductions.iter().filter(|reduction| !reduction.is_static());
            let formulas = maps.chain(varying.map(|reduction| (Place::Points, &reduction.expr)));
            for (place, expr) in formulas.filter(|(place, _)| !matches!(place, Place::Line(..))) {
                expr.rewrite(&mut |part| {
                    is_of_position(part).then(|| {
                        tabulations.consider(place, part, program.style.row_axis);
                        part.clone()
                    })
                });
            }
        }
        tabulations
    }

    fn consider(&mut self, place: Place, part: &Expr, row_axis: Axis) {
        let is_new = self.all.len() < if part.has_mean() { MAX_WITH_MEANS } else { MAX_TABULATIONS }
            && self.number(place, part).is_none();
        if is_new && part.depends_on(Variable::Position(row_axis)) && part.cost_per_point(row_axis) > COST_OF_READING {
            self.all.push((place, part.clone()));
        }
    }

    fn number(&self, place: Place, part: &Expr) -> Option<usize> {
        self.all.iter().position(|(at, expr)| *at == place && expr.is_same(part))
    }

    /// Replaces each tabulated part of a formula at a place by the `array` for its number.
    pub(crate) fn put_in(&self, expr: &Expr, place: Place, array: impl Fn(usize) -> Expr) -> Expr {
        if self.all.is_empty() {
            return expr.clone();
        }
        expr.rewrite(&mut |part| self.number(place, part).map(&array))
    }
}
