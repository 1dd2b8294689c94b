//! The primitives that schemes are written in: operand, convolve along an axis, combine.
//!
//! Arrays are handled as formulas over values, so that pointwise work piles up in one formula until
//! a convolution needs it as an array.

use std::collections::BTreeMap;

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Direction, Mix, Side};

use super::program::{Instruction, Stream};
use super::{Convolution, Digested, Exchange, Form, Op, Operand, Parameter, Program, Quantity, Style, Value};
use crate::Schedule;

/// Operands to convolve along an axis.
pub(super) struct Request {
    pub(super) name: String,
    pub(super) axis: Axis,
    pub(super) operator: usize,
    pub(super) operands: Vec<Operand>,
    pub(super) sweeps: Vec<(usize, Direction)>,
    /// For WENO quadrature, the operands' scale relative to the field's.
    pub(super) weno: Option<Quantity>,
    pub(super) filtered: bool,
}

/// An exchange whose results can be combined.
#[derive(Clone, Debug)]
pub(super) struct Convolved {
    exchange: usize,
    /// The round in which its carries are known.
    round: usize,
    /// In cell form, each stream's I and its filter.
    integrals: Vec<Option<Value>>,
    filters: Vec<Option<Value>>,
}

impl Convolved {
    pub(super) fn mix(&self, operand: usize, mix: Mix<f64>) -> Convolution {
        Convolution { exchange: self.exchange, operand, mix }
    }

    pub(super) fn is_direct(&self) -> bool {
        self.integrals.is_empty()
    }
}

pub(super) struct Builder {
    program: Program,
    style: Style,
    stage: usize,
    /// The round in which each value can be computed.
    rounds: Vec<usize>,
}

impl Builder {
    /// Returns the builder and the state at the start of the step.
    pub(super) fn new(style: Style, state: usize) -> (Builder, Vec<Value>) {
        let builder = Builder { program: Program::default(), style, stage: 0, rounds: vec![0; state] };
        (builder, (0..state).map(Value).collect())
    }

    pub(super) fn stage(&self) -> usize {
        self.stage
    }

    fn fresh(&mut self) -> Value {
        self.rounds.push(0);
        Value(self.rounds.len() - 1)
    }

    fn push(&mut self, op: Op, earliest: usize, is_stored: bool) -> usize {
        let round = self.program.inputs(&op).iter().map(|input| self.rounds[input.0]).fold(earliest, usize::max);
        op.outputs().iter().for_each(|out| self.rounds[out.0] = round);
        self.program.instructions.push(Instruction { op, round, stage: self.stage, is_stored });
        round
    }

    /// A formula as an array.
    pub(super) fn array(&mut self, expr: &Expr) -> Value {
        match expr.as_variable() {
            Some(Variable::Array(index)) => Value(index),
            _ => self.map(expr),
        }
    }

    fn map(&mut self, expr: &Expr) -> Value {
        let out = self.fresh();
        self.push(Op::Map { expr: expr.clone(), out }, 0, false);
        out
    }

    pub(super) fn convolve(&mut self, request: Request) -> Convolved {
        let Request { name, axis, operator, operands, sweeps, weno, filtered } = request;
        let is_staged = self.style.schedule == Schedule::Staged;
        let form = if is_staged || weno.is_some() { Form::Cells } else { Form::Direct };
        let streams =
            sweeps.into_iter().map(|(operand, direction)| Stream { operand, direction, is_swept: true }).collect();
        let mut exchange = Exchange { name, stage: self.stage, axis, operator, form, operands, streams };
        add_reflected_streams(&mut exchange);
        let streams = exchange.streams.clone();
        self.program.exchanges.push(exchange);

        let exchange = self.program.exchanges.len() - 1;
        let published = self.push(Op::Publish { exchange }, 0, false);
        let mut convolved = Convolved { exchange, round: published + 1, integrals: Vec::new(), filters: Vec::new() };
        if form == Form::Direct {
            return convolved;
        }
        convolved.round += 1;
        // Both directions of an operand share one quadrature, unless only one of them is swept.
        let mut quadratures = BTreeMap::new();
        for (stream, &Stream { operand, direction, is_swept }) in streams.iter().enumerate() {
            let (cells, filters) = *quadratures.entry((operand, is_swept)).or_insert_with(|| {
                let is_wanted = |direction| streams.contains(&Stream { operand, direction, is_swept });
                let cells = Direction::BOTH.map(|direction| is_wanted(direction).then(|| self.fresh()));
                let filters = cells.map(|cells| cells.filter(|_| filtered && is_swept).map(|_| self.fresh()));
                let quadrature = Op::Quadrature { exchange, operand, weno, cells, filters };
                self.push(quadrature, published + 1, is_staged || is_swept);
                (cells, filters)
            });
            let (cells, filter) = (cells[direction].expect("the stream is among its operand's"), filters[direction]);
            self.push(Op::SumCells { exchange, stream, cells }, 0, false);
            let integral = is_swept.then(|| self.sweep(exchange, stream, cells, convolved.round));
            convolved.integrals.push(integral);
            convolved.filters.push(filter);
        }
        convolved
    }

    /// The paper sweeps first and adds the carry when it comes. Fused, the sweep waits for it.
    fn sweep(&mut self, exchange: usize, stream: usize, cells: Value, carry_round: usize) -> Value {
        let swept = self.fresh();
        if self.style.schedule == Schedule::Fused {
            self.push(Op::Sweep { exchange, stream, cells, carried: true, out: swept }, carry_round, false);
            return swept;
        }
        let out = self.fresh();
        self.push(Op::Sweep { exchange, stream, cells, carried: false, out: swept }, 0, true);
        self.push(Op::AddCarry { exchange, stream, swept, out }, carry_round, true);
        out
    }

    /// `base` plus `scale` times a mix of an operand and its convolutions.
    pub(super) fn combine(
        &mut self,
        base: Expr,
        scale: Quantity,
        mix: Mix<f64>,
        of: &Convolved,
        operand: usize,
    ) -> Expr {
        self.combine_after(&[], base, scale, of.mix(operand, mix), of)
    }

    /// As [`Builder::combine`], where the operand results from these `inner` convolutions in direct
    /// form, which have weights in the sum as well.
    pub(super) fn combine_after(
        &mut self,
        inner: &[(Convolution, f64)],
        base: Expr,
        scale: Quantity,
        last: Convolution,
        of: &Convolved,
    ) -> Expr {
        let (exchange, Convolution { operand, mix, .. }) = (&self.program.exchanges[of.exchange], last);
        if exchange.form == Form::Cells {
            let sweeps = Direction::BOTH.into_iter().filter_map(|direction| {
                let weight = mix.sweeps[direction]?;
                Some(of.integrals[exchange.stream(operand, direction)?]?.expr() * weight)
            });
            return base
                + scale.expr() * (exchange.operands[operand].value.expr() * mix.operand + sweeps.sum::<Expr>());
        }
        let Quantity(factor, scale) = scale;
        let powers = inner.iter().copied().chain([(last, 1.0)]).map(|(own, weight)| (own, factor * weight)).collect();
        let (base, out) = (weighted_arrays(&base).unwrap_or_else(|| vec![(1.0, self.map(&base))]), self.fresh());
        self.push(Op::Convolve { powers, scale, base, out }, of.round, false);
        out.expr()
    }

    /// The digest of an array that will be convolved `powers` times in turn, if the style has one.
    pub(super) fn digest(&mut self, input: Value, operator: usize, axis: Axis, powers: usize) -> Option<Digested> {
        let earlier = self.program.instructions.iter().find_map(|instruction| match instruction.op {
            Op::Digest { input: array, operator: kernel, out, .. } if (array, kernel) == (input, operator) => Some(out),
            _ => None,
        });
        if earlier.is_some() || !self.style.digests[axis] {
            return earlier;
        }
        let out = Digested { value: self.fresh(), powers };
        self.push(Op::Digest { input, operator, axis, out }, 0, true);
        Some(out)
    }

    /// The digest of a mix of an operand and its convolutions, if the operand has one.
    pub(super) fn convolve_digest(&mut self, mix: Mix<f64>, of: &Convolved, operand: usize) -> Option<Digested> {
        let (input, out) = (self.program.exchanges[of.exchange].operands[operand].digest?, self.fresh());
        self.push(Op::ConvolveDigest { convolution: of.mix(operand, mix), input, out }, of.round, false);
        Some(Digested { value: out, powers: input.powers - 1 })
    }

    /// The WENO filter of one sweep, if it has one.
    pub(super) fn filter(&self, of: &Convolved, operand: usize, direction: Direction) -> Option<Expr> {
        let stream = self.program.exchanges[of.exchange].stream(operand, direction)?;
        Some((*of.filters.get(stream)?)?.expr())
    }

    /// A new array, equal to a formula but for Dirichlet data on these ends.
    pub(super) fn imposed(&mut self, expr: &Expr, ends: Vec<(Axis, Side, Expr)>) -> Value {
        let just_made = self.program.instructions.last().filter(|last| !last.is_stored).map(|last| last.op.outputs());
        let input = match expr.as_variable() {
            Some(Variable::Array(index)) if just_made == Some(vec![Value(index)]) => Value(index),
            _ => self.map(expr),
        };
        if ends.is_empty() {
            return input;
        }
        let out = self.fresh();
        self.push(Op::Impose { input, ends, out }, 0, false);
        out
    }

    /// Ends a stage. Its results are stored together, once all of its messages have come.
    pub(super) fn end_stage(&mut self, results: &[Value]) {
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

    pub(super) fn finish(self, results: Vec<Value>, measures: Vec<Expr>) -> Program {
        Program { values: self.rounds.len(), results, measures, ..self.program }
    }
}

/// The terms of a formula that is a sum of up to two arrays with constant weights, such as a Runge-Kutta mixture.
fn weighted_arrays(expr: &Expr) -> Option<Vec<(f64, Value)>> {
    let term = |&variable| match variable {
        Variable::Array(index) => Some((expr.derivative(variable).as_constant()?, Value(index))),
        _ => None,
    };
    let is_sum = expr.variables().len() <= 2 && expr.is_affine() && expr.value(&|_| 0.0) == 0.0;
    is_sum.then(|| expr.variables().iter().map(term).collect())?
}

/// A wall turns the outflow of one sweep into the carry of another, which may not have been asked for.
fn add_reflected_streams(exchange: &mut Exchange) {
    let mut next = 0;
    while next < exchange.streams.len() {
        let direction = exchange.streams[next].direction.reversed();
        if let Some(operand) = exchange.entry_wall(next).and_then(|wall| wall.partner)
            && exchange.stream(operand, direction).is_none()
        {
            exchange.streams.push(Stream { operand, direction, is_swept: false });
        }
        next += 1;
    }
}

/// v − I for one direction, or for the mean of both: D_R, D_L or D_0.
pub(super) fn difference(direction: Option<Direction>) -> Mix<f64> {
    let weight = |own| direction.map_or(Some(-0.5), |only| (only == own).then_some(-1.0));
    Mix { operand: 1.0, sweeps: Direction::BOTH.map(weight) }
}

impl Quantity {
    pub(super) const ONE: Quantity = Quantity(1.0, Parameter::One);

    pub(super) fn expr(self) -> Expr {
        self.1.expr() * self.0
    }
}
