//! Setting and reading the fields. All of it runs on the solver's thread pool.

use std::ops::Range;

use convolt_comm::Reduce;
use convolt_expr::Expr;
use convolt_kernels::NEGLIGIBLE;

use super::{Clock, Fit, Knowledge, Solver};
use crate::control::{ControlState, Extremes, MIN_SIZE};
use crate::execution::{Fault, Region};
use crate::model::{imposed_values, maximum_of_arrays};
use crate::problem::{Error, ProblemError, Warning};
use crate::program::{Value, WallClosure, in_state};

/// One array of the solver's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The field with this index.
    Field(usize),
    /// A wave field's u_t. In the paper's scheme, that is its change over the last step divided by that step's length.
    /// For a field with a [storage](crate::Field::storage), which is never a wave, this second array is the stored quantity.
    Rate(usize),
}

impl Solver {
    /// The points that this rank holds.
    pub fn block(&self) -> Region {
        self.execution.plan.block.region.clone()
    }

    /// Every array of the state.
    pub fn levels(&self) -> Vec<Level> {
        let problem = &self.model.problem;
        (0..problem.fields.len())
            .map(Level::Field)
            .chain(problem.waves().chain(problem.storing()).map(Level::Rate))
            .collect()
    }

    /// The same without the stored quantities.
    #[doc(hidden)]
    pub fn levels_of_unknowns(&self) -> Vec<Level> {
        let problem = &self.model.problem;
        self.levels().into_iter().take(problem.fields.len() + problem.waves().count()).collect()
    }

    fn slot(&self, level: Level) -> usize {
        self.levels().iter().position(|&other| other == level).expect("the problem has no such field")
    }

    /// This rank's part of a field, in C order over [`Solver::block`].
    pub fn values(&self, field: usize) -> Vec<f64> {
        self.level_values(Level::Field(field))
    }

    /// The same for any array of the state.
    #[doc(hidden)]
    pub fn level_values(&self, level: Level) -> Vec<f64> {
        let mut values = vec![0.0; self.block().iter().map(Range::len).product()];
        self.read(level, &self.block(), &mut values);
        values
    }

    /// Copies the points of `region` that this rank holds into `values`, which is in C order over
    /// all of `region`.
    pub fn read(&self, level: Level, region: &Region, values: &mut [f64]) {
        self.execution.read(self.slot(level), region, values);
    }

    /// The reverse of [`Solver::read`]. Follow a change of fields with [`Solver::accept_fields`].
    pub fn write(&mut self, level: Level, region: &Region, values: &[f64]) {
        self.execution.write(self.slot(level), region, values);
        (self.knowledge, self.was_written) = (Knowledge::FieldsOnly, true);
    }

    /// *Collective.* Replaces this rank's part of an array of the state, and readies the next step for it.
    ///
    /// The tolerance then goes by the range of the new values, which may be far smaller. After a run that `has_failed`,
    /// the steps start afresh too, since they may have collapsed.
    #[doc(hidden)]
    pub fn replace(&mut self, level: Level, values: &[f64], has_failed: bool) -> Result<(), Error> {
        self.write(level, &self.block(), values);
        let unknown = self.slot(level);
        if let Some(state) = &mut self.clock.control {
            if unknown < state.extremes.len() {
                (state.extremes[unknown], state.has_left_zero[unknown]) = (Extremes::NONE, false);
            }
            if has_failed {
                let fresh = ControlState::new(state.unit, state.extremes.len(), state.switching.mode);
                state.tally = std::mem::replace(state, fresh).tally;
            }
        }
        self.accept_fields().and_then(|()| self.measure_speeds())
    }

    /// *Collective.* Imposes bounds and Dirichlet data on the fields, and checks that they are finite.
    ///
    /// Fields that have been written before the first step are the initial data. Unless [`Method::stencil`](crate::Method::stencil)
    /// is given, they choose the order of the stencils as the formulas would have.
    pub fn accept_fields(&mut self) -> Result<(), Error> {
        if self.clock.steps == 0 && self.comm().any(self.was_written) {
            let sample = |slot, lattice: &_| self.execution.sample(slot, std::slice::from_ref(lattice)).remove(0);
            let order = self.scheme.stencil_for(&|formula| maximum_of_arrays(&self.model.problem, formula, sample));
            if order != self.stencil() {
                self.refit(Fit { order, ..Fit::default() })?;
                (self.clock, self.knowledge) =
                    (Clock::new(self.clock.time, &self.execution.plan.program.reductions), Knowledge::FieldsOnly);
            }
            self.clock.stencil = order;
        }
        if self.model.problem.fields.iter().any(|field| field.constraints().next().is_some()) {
            self.knowledge = Knowledge::FieldsOnly;
            self.apply_bounds();
        }
        let (problem, levels) = (&self.model.problem, self.levels());
        for unknown in 0..self.model.equations.len() {
            let closure = |(axis, side, data): (_, _, Expr)| {
                WallClosure { axis, side, depth: 0, formula: self.at_present(&data) }
                    .compiled(&self.execution.plan.tabulations)
            };
            // Data that use a gradient are imposed by the first step.
            let known =
                imposed_values(&self.model.equations, unknown).into_iter().filter(|(.., data)| data.order() == 0);
            let closures = Vec::from_iter(known.map(closure));
            self.execution.each_tile(|work, space| work.impose(&closures, Value(unknown), space));
        }
        let Some(Fault { field: slot, point, .. }) = self.execution.first_non_finite(0..self.model.unknowns.len())
        else {
            self.accept_constraints()?;
            self.warn_of_negligible_fields();
            return Ok(());
        };
        let key = match levels[slot] {
            Level::Field(field) => problem.fields[field].key("initial"),
            Level::Rate(field) => problem.fields[field].key("initial_rate"),
        };
        Err(ProblemError::new(
            key,
            format!("is not finite at {}; give it, and any boundary data, a value there", problem.grid.place(point)),
        )
        .into())
    }

    /// A formula of the problem in terms of the state's arrays, at the time of the clock.
    pub(crate) fn at_present(&self, formula: &Expr) -> Expr {
        in_state(formula, &self.clock.time.into(), &Vec::from_iter((0..self.levels().len()).map(Value)))
    }

    /// *Collective.* Steps set negligible values to zero, which must not cost a whole field its digits unnoticed.
    fn warn_of_negligible_fields(&mut self) {
        for field in 0..self.model.problem.fields.len() {
            let mut size = [0.0_f64];
            // The search usually stops at the first tile.
            for (number, tile) in self.execution.plan.block.tiles.iter().enumerate() {
                let values = &self.execution.storage.array(field, number).read()[..tile.shape.values()];
                size[0] =
                    values.iter().fold(size[0], |size, value| if value.abs() > size { value.abs() } else { size });
                if size[0] >= MIN_SIZE {
                    break;
                }
            }
            self.comm().all_reduce(&mut size, Reduce::Max);
            if 0.0 < size[0] && size[0] < MIN_SIZE {
                let name = &self.model.problem.fields[field].name;
                self.warnings.once(Warning::Negligible, || {
                    format!(
                        "`{name}` is nowhere above {:.1e} in size, and values below {NEGLIGIBLE:e} count as zero; if they \
                         matter, give it smaller units",
                        size[0]
                    )
                });
            }
        }
    }
}
