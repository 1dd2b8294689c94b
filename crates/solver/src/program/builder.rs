//! Writing a program, one operation after another.
//!
//! Arrays are handled as formulas over values, so that pointwise work piles up in one formula until
//! something needs it as an array.

use convolt_expr::{Expr, Formula, Variable};

use super::{Instruction, Maximum, Op, Place, Program, Reduction, Style, Value, WallClosure};

pub(crate) struct Builder {
    pub(crate) program: Program,

    pub(crate) stage: usize,
    /// The round in which each value can be computed.
    rounds: Vec<usize>,
    /// The arrays that are stored only if a later stage reads them.
    kept: Vec<Value>,
}

impl Builder {
    /// Returns the builder and the state at the start of the step.
    pub(crate) fn new(style: Style, state: usize) -> (Builder, Vec<Value>) {
        let (places, makers, instructions, exchanges, results, judged, watched, reductions, omissions) =
            Default::default();
        let program = Program {
            style,
            state,
            places,
            makers,
            instructions,
            exchanges,
            results,
            judged,
            watched,
            reductions,
            omissions,
        };
        let mut builder = Builder { program, stage: 0, rounds: Vec::new(), kept: Vec::new() };
        let state = (0..state).map(|_| builder.fresh()).collect();
        (builder, state)
    }

    pub(crate) fn stage(&self) -> usize {
        self.stage
    }

    pub(crate) fn fresh(&mut self) -> Value {
        self.fresh_at(Place::Points)
    }

    pub(crate) fn fresh_at(&mut self, place: Place) -> Value {
        let value = self.next_value();
        self.rounds.push(0);
        self.program.places.push(place);
        self.program.makers.push(None);
        value
    }

    /// The value that the next new array will be.
    pub(crate) fn next_value(&self) -> Value {
        Value(self.rounds.len())
    }

    pub(crate) fn round_of(&self, value: Value) -> usize {
        self.rounds[value.0]
    }

    /// Appends an operation in the first round from `earliest` on that has all of its inputs. Returns that round.
    pub(crate) fn push(&mut self, op: Op, earliest: usize, is_stored: bool) -> usize {
        let round = self.program.inputs(&op).iter().map(|input| self.rounds[input.0]).fold(earliest, usize::max);
        for out in op.outputs() {
            (self.rounds[out.0], self.program.makers[out.0]) = (round, Some(self.program.instructions.len()));
        }
        self.program.instructions.push(Instruction { op, round, stage: self.stage, is_stored });
        round
    }

    /// A formula as an array.
    pub(crate) fn array(&mut self, expr: &Expr) -> Value {
        self.array_at(expr, Place::Points)
    }

    /// A formula of arrays at `place` as an array. It may be one of those arrays, so no closure may overwrite it.
    pub(crate) fn array_at(&mut self, expr: &Expr, place: Place) -> Value {
        match expr.as_variable() {
            Some(Variable::Array(index)) => Value(index),
            _ => self.map_at(expr, place),
        }
    }

    fn is_stored(&self, value: Value) -> bool {
        self.program.maker(value).is_none_or(|maker| self.program.instructions[maker].is_stored)
    }

    /// The formula of an array that is pointwise and not stored, so that it can be inlined. Otherwise the array itself.
    pub(crate) fn inlined(&self, value: Value) -> Expr {
        match self.program.op_of(value) {
            Some(Op::Map { expr, .. }) if !self.is_stored(value) => expr.clone(),
            _ => value.expr(),
        }
    }

    /// A formula as a new array.
    pub(crate) fn map(&mut self, expr: &Expr) -> Value {
        self.map_at(expr, Place::Points)
    }

    /// A formula of arrays at `place`, as a new array there.
    pub(crate) fn map_at(&mut self, expr: &Expr, place: Place) -> Value {
        let out = self.fresh_at(place);
        self.push(Op::Map { expr: expr.clone(), out }, 0, false);
        out
    }

    /// Formulas that have much in common, each as a new array at `place`. A pass that needs one computes all.
    pub(crate) fn map_together(&mut self, formulas: &[Expr], place: Place) -> Vec<Value> {
        let arrays = Vec::from_iter(formulas.iter().map(|_| self.fresh_at(place)));
        for chunk in Vec::from_iter(arrays.iter().copied().zip(formulas.iter().cloned())).chunks(Formula::MAX_OUTPUTS) {
            self.push(Op::MapAll { formulas: chunk.into() }, 0, false);
        }
        arrays
    }

    /// A new array, equal to a formula but for Dirichlet data on these ends.
    pub(crate) fn with_closures(&mut self, expr: &Expr, ends: Vec<WallClosure>) -> Value {
        let just_made = self.program.instructions.last().filter(|last| !last.is_stored).map(|last| last.op.outputs());
        let input = match expr.as_variable() {
            Some(Variable::Array(index)) if just_made == Some(vec![Value(index)]) => Value(index),
            _ => self.map(expr),
        };
        self.apply_closures(input, ends)
    }

    /// Applies closures to an array in place, so nothing else may use that array.
    pub(crate) fn apply_closures(&mut self, input: Value, closures: Vec<WallClosure>) -> Value {
        if closures.is_empty() {
            return input;
        }
        let out = self.fresh_at(self.program.places[input.0]);
        self.push(Op::CloseWalls { input, closures, out }, 0, false);
        out
    }

    /// Notes that the walls have to do without the derivative that has this name.
    pub(crate) fn note_omission(&mut self, derivative: String) {
        self.program.omissions.insert(derivative);
    }

    /// Ends a stage. Its results are stored together, once all of its messages have come.
    pub(crate) fn end_stage(&mut self, results: &[Value]) {
        let round = self.rounds.iter().copied().max().unwrap_or(0);
        for instruction in &mut self.program.instructions {
            if let [out] = instruction.op.outputs()[..]
                && results.contains(&out)
            {
                (instruction.round, instruction.is_stored, self.rounds[out.0]) = (round, true, round);
            }
        }
        self.stage += 1;
    }

    /// Like [`Builder::end_stage`], but the `kept` arrays are stored only if a later stage or a reduction reads them.
    pub(crate) fn end_stage_keeping(&mut self, results: &[Value], kept: &[Value]) {
        for &value in kept {
            if !self.is_stored(value) && !results.contains(&value) {
                self.kept.push(value);
            }
        }
        self.end_stage(&[results, kept].concat());
    }

    /// The largest value of a formula over the grid, which the step will find. Formulas that are the same share one
    /// reduction, under the first name.
    pub(crate) fn maximum(&mut self, name: String, expr: Expr) -> Maximum {
        if let Some(constant) = expr.as_constant() {
            return Maximum::Constant(constant);
        }
        let reductions = &mut self.program.reductions;
        let known = reductions.iter().position(|reduction| reduction.expr.is_same(&expr));
        reductions.extend(known.is_none().then_some(Reduction { name, expr }));
        Maximum::Reduced(known.unwrap_or(reductions.len() - 1))
    }

    /// The same for a formula that is a constant in only some of a run's programs, which must all have the same reductions.
    pub(crate) fn maximum_in_any_case(&mut self, name: String, expr: Expr) -> Maximum {
        self.program.reductions.push(Reduction { name, expr });
        Maximum::Reduced(self.program.reductions.len() - 1)
    }

    /// For each of some formulas, the sum over the grid of its negative part over that of its positive part. The sums
    /// travel in one all-reduce, and a step can have only one such.
    pub(crate) fn negative_shares(&mut self, formulas: &[Expr]) -> Vec<Value> {
        assert_eq!(self.program.totals(), 0, "a step has one round of totals");
        let inputs = Vec::from_iter(formulas.iter().map(|formula| self.array(formula)));
        let round = self.rounds.iter().copied().max().unwrap_or(0);
        let share = |(total, input): (usize, Value)| {
            let out = self.fresh();
            self.push(Op::AddToTotal { input, total }, round, false);
            self.push(Op::NegativeShare { total, out }, round + 1, false);
            out
        };
        inputs.into_iter().enumerate().map(share).collect()
    }

    /// Appends reductions without merging equal ones, for a caller that looks them up by their indices.
    pub(crate) fn add_reductions(&mut self, reductions: Vec<Reduction>) {
        self.program.reductions.extend(reductions);
    }

    pub(crate) fn finish(self, results: Vec<Value>, watched: Vec<Value>) -> Program {
        let mut program = Program { results, watched, ..self.program };
        for maker in Vec::from_iter(self.kept.iter().filter_map(|&value| program.maker(value))) {
            let Instruction { ref op, stage, .. } = program.instructions[maker];
            let later = program.instructions.iter().filter(|instruction| instruction.stage > stage);
            let reduced = program.reductions.iter().flat_map(|reduction| Value::all_in(&reduction.expr));
            let read = Vec::from_iter(later.flat_map(|instruction| program.inputs(&instruction.op)).chain(reduced));
            program.instructions[maker].is_stored = op.outputs().iter().any(|out| read.contains(out));
        }
        program
    }
}
