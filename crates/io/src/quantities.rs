//! What the outputs show: the fields, and then the derived quantities.

use convolt_solver::{Level, Problem, Solver};

use crate::arrays::Share;

pub(crate) fn names(problem: &Problem) -> impl Iterator<Item = &str> {
    let fields = problem.fields.iter().map(|field| &field.name);
    fields.chain(problem.derived.iter().map(|(name, _)| name)).map(String::as_str)
}

/// Their values at one time.
pub(crate) struct Quantities<'a> {
    pub(crate) solver: &'a Solver,
    derived: Vec<Vec<f64>>,
}

impl<'a> Quantities<'a> {
    /// *Collective.*
    pub(crate) fn of(solver: &'a Solver) -> Quantities<'a> {
        Quantities { solver, derived: solver.all_derived().collect() }
    }

    /// Each one's name, and this rank's share of it.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&'a str, Share<'_>)> {
        let (solver, problem) = (self.solver, self.solver.problem());
        let fields = (0..problem.fields.len()).map(move |field| Share::of_level(solver, Level::Field(field)));
        names(problem).zip(fields.chain(self.derived.iter().map(move |values| Share::of_block(solver, values))))
    }
}
