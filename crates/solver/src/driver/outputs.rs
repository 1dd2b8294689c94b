//! Quantities of the fields as they are, for outputs: the derived ones, and the fluxes through the walls. No step depends on
//! them. Those with derivatives come from an [`Observer`].

use std::cell::OnceCell;

use convolt_comm::Reduce;
use convolt_expr::{Expr, Variable, indices};
use convolt_kernels::{Axis, LIMBS, Side, add_exactly, rounded_sum};

use super::{Solver, StepSize, WallFlux};
use crate::control::Extremes;
use crate::execution::{Observer, Plan, shared_rows};
use crate::model::{Model, Unknown, numbered};
use crate::problem::MAX_FIELDS;
use crate::program::{Builder, MAX_UNKNOWNS, Parameter, Place, StepData, Value};
use crate::space::{Guards, Stage};

/// The programs that a plan has for outputs.
pub(crate) struct Observers {
    /// With the formula of each of its results.
    pub(super) derivatives: Option<(Observer, Vec<Expr>)>,
    /// With the field and the axis of each.
    pub(super) walls: Option<(Observer, Vec<(usize, Axis)>)>,
}

impl Observers {
    /// Adds them to a plan. `stencil` is the order of the controlled scheme, and none for the other.
    pub(crate) fn new(model: &Model, stencil: Option<usize>, guards: Guards, plan: &mut Plan) -> Observers {
        let problem = &model.problem;
        let mut add = |write: &dyn Fn(&mut Stage<'_>) -> Vec<Value>| {
            Observer::new(plan.add_observer(|style, size| {
                let (mut builder, state) = Builder::new(style, size);
                let mut stage = Stage::new(&mut builder, model, stencil.unwrap_or(4), &state);
                stage.guards = guards;
                let results = write(&mut stage);
                builder.finish(results, Vec::new())
            }))
        };
        // The range of a table's argument is looked at too.
        let arguments = problem.formulas().flat_map(|formula| formula.tables()).map(|(_, argument)| argument);
        let mut formulas = Vec::from_iter(problem.derived.iter().map(|(_, formula)| formula.clone()).chain(arguments));
        formulas.retain(|formula| formula.order() > 0);
        let derivatives = (!formulas.is_empty()).then(|| {
            add(&|stage| {
                let arrays = Vec::from_iter(formulas.iter().map(|formula| stage.derived(&numbered(problem, formula))));
                let copies = Vec::from_iter(arrays.iter().map(|array| stage.builder.map(&array.expr())));
                stage.builder.end_stage(&copies);
                copies
            })
        });

        // The terms of a wave are in the equation of its u_t.
        let carrier = |field| model.unknowns.iter().position(|&own| own == Unknown::WaveRate(field)).unwrap_or(field);
        let mut walls = Vec::from_iter(
            (0..problem.fields.len()).flat_map(|field| model.grid.axes().map(move |axis| (field, axis))),
        );
        walls.retain(|&(field, axis)| {
            stencil.is_some() && !problem.is_periodic(axis) && model.has_flux(carrier(field), axis)
        });
        let wanted = Vec::from_iter(walls.iter().map(|&(field, axis)| (carrier(field), axis)));
        let outflows = (!walls.is_empty()).then(|| add(&|stage| stage.outflows(&wanted)));
        Observers { derivatives: derivatives.map(|own| (own, formulas)), walls: outflows.map(|own| (own, walls)) }
    }
}

impl Solver {
    /// *Collective.* This rank's part of one of the problem's [derived](crate::Problem::derived) quantities, in C order
    /// over [`Solver::block`].
    pub fn derived(&self, index: usize) -> Vec<f64> {
        self.evaluate(&self.model.problem.derived[index].1, &OnceCell::new())
    }

    /// *Collective.* The same for each of them in turn. Their derivatives are formed once for all, so nothing else may run
    /// until the last has been taken.
    #[doc(hidden)]
    pub fn all_derived(&self) -> impl Iterator<Item = Vec<f64>> {
        let slots = OnceCell::new();
        self.model.problem.derived.iter().map(move |(_, formula)| self.evaluate(formula, &slots))
    }

    /// *Collective.* The least and the largest value of a table's argument: over the run so far for the time or a lone field,
    /// and otherwise as the fields are.
    #[doc(hidden)]
    pub fn range_of(&self, formula: &Expr) -> [f64; 2] {
        let extremes = |index: usize| self.clock.control.as_ref()?.extremes.get(index).filter(|_| index < MAX_FIELDS);
        match formula.as_variable() {
            Some(Variable::Time) => return [self.model.problem.time.start, self.clock.time],
            Some(Variable::Field { index, derivatives: [0, 0, 0] }) => {
                if let Some(&Extremes([top, bottom])) = extremes(index) {
                    return [-bottom, top];
                }
            }
            _ => {}
        }
        let statistics = self.statistics_of(&self.evaluate(formula, &OnceCell::new()));
        [statistics.min, statistics.max]
    }

    fn observe(&self, observer: &Observer) -> Vec<usize> {
        let mut step = StepData { parameters: vec![0.0; Parameter::count(MAX_UNKNOWNS)], ..StepData::default() };
        if self.stencil().is_some() {
            self.scheme.describe(&self.clock, StepSize::ZERO, &mut step);
        }
        step.set(Parameter::Time, self.clock.time);
        step.number = self.clock.steps;
        self.execution.observe(observer, step)
    }

    /// In C order over the block. A formula with a derivative must be among those of the observers, and `slots`
    /// keeps where they have left their results.
    fn evaluate(&self, formula: &Expr, slots: &OnceCell<Vec<usize>>) -> Vec<f64> {
        let (block, execution) = (self.block(), &self.execution);
        let mut values = vec![0.0; block.iter().map(|range| range.len()).product()];
        if let Some((observer, formulas)) = self.observers.derivatives.as_ref().filter(|_| formula.order() > 0) {
            let number = formulas.iter().position(|own| own.is_same(formula)).expect("the observer has this formula");
            execution.read(slots.get_or_init(|| self.observe(observer))[number], &block, &mut values);
            return values;
        }
        let formula = self.model.geometry.regular_at_centre(&numbered(&self.model.problem, formula));
        let formula = execution.compile(Some(&self.at_present(&formula)), &[]);
        let per_tile = execution.each_tile(|work, space| {
            let arrays =
                Vec::from_iter(formula.arrays().iter().map(|&slot| execution.storage.array(slot, work.tile).read()));
            let mut out = vec![0.0; execution.plan.block.tiles[work.tile].shape.values()];
            let arrays = Vec::from_iter(arrays.iter().map(|array| &array[..]));
            work.evaluate((&formula, Place::Points), &arrays, &mut out, &mut [], &mut space.formulas);
            out
        });
        for (tile, part) in execution.plan.block.tiles.iter().zip(per_tile) {
            shared_rows(tile, &block, |in_tile, in_block| values[in_block].copy_from_slice(&part[in_tile]));
        }
        values
    }

    /// *Collective.* For each field.
    pub(super) fn wall_fluxes(&self) -> Vec<WallFlux> {
        let Model { problem, grid, geometry, .. } = &*self.model;
        let mut all = vec![WallFlux::none(grid.coordinates); problem.fields.len()];
        let Some((observer, walls)) = &self.observers.walls else { return all };
        let mut sums = Vec::new();
        for (slot, &(_, axis)) in self.observe(observer).into_iter().zip(walls) {
            for index in [0, grid.cells[axis as usize]] {
                let mut plane = self.block();
                plane[axis] = index..index + usize::from(plane[axis].contains(&index));
                let mut rates = vec![0.0; plane.iter().map(|range| range.len()).product()];
                self.execution.read(slot, &plane, &mut rates);
                let volume =
                    |point: [usize; 3]| Axis::ALL.map(|own| geometry.volume(own, point[own])).iter().product::<f64>();
                indices(&plane).zip(&mut rates).for_each(|(point, rate)| *rate *= volume(point));
                // Exact sums leave no bit to the order of the ranks.
                let mut limbs = [0.0; 2 * LIMBS];
                add_exactly([&rates[..]].into_iter(), &mut limbs);
                sums.extend(limbs);
            }
        }
        self.comm().all_reduce(&mut sums, Reduce::Sum);
        let net = |limbs: &[f64]| rounded_sum(&limbs[LIMBS..]) - rounded_sum(&limbs[..LIMBS]);
        let sums = Vec::from_iter(sums.chunks_exact(2 * LIMBS).map(net));
        for (&(field, axis), sums) in walls.iter().zip(sums.chunks_exact(2)) {
            for side in Side::BOTH.into_iter().filter(|&side| !grid.is_pole(axis, side)) {
                all[field].values[axis][side] = Some(sums[side as usize]);
            }
        }
        all
    }
}
