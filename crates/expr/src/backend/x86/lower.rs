//! Lowers bytecode instructions to micro-ops in static single assignment form: a result is known by the number of the
//! micro-op that computes it, and has no register yet.

use std::collections::HashMap;
use std::ops::Range;

use super::assemble::{Comparison, Opcode};
use super::{Buffer, VectorIsa};
use crate::compile::bytecode::{Bytecode, Instruction, Operand, Scalar, Section, Target};
use crate::symbolic::tree::Operation;
use crate::{Binary, Unary};

/// What [`Buffer::Constants`] holds. The last has every bit set but the sign, so that a bitwise and gives |x|.
pub(super) static CONSTANTS: [f64; 4] = [0.0, 1.0, -1.0, f64::from_bits(u64::MAX >> 1)];
const ZERO: Value = Value::Broadcast(Buffer::Constants, 0);
const ONE: Value = Value::Broadcast(Buffer::Constants, 1);
const MINUS_ONE: Value = Value::Broadcast(Buffer::Constants, 2);
const ABS_MASK: Value = Value::Broadcast(Buffer::Constants, 3);

/// How far back to look for an equal micro-op. The limit keeps the time for lowering linear in the formula's length.
const RECENT_OPS: usize = 64;

/// Something that a vector register can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Value {
    /// The buffer's vector at the loop's current position in the row.
    Current(Buffer),
    /// The buffer's number with this index, in all lanes.
    Broadcast(Buffer, usize),
    /// The buffer's vector with this index, wherever the loop is.
    Fixed(Buffer, usize),
    /// What the micro-op with this number has computed.
    Result(usize),
}

impl Value {
    /// Whether the value stays the same throughout one iteration. A temp in memory does not, since temps are reused.
    fn is_immutable(self) -> bool {
        !matches!(self, Value::Current(Buffer::Operand(Operand::Temp(_))))
    }
}

#[derive(PartialEq)]
pub(super) struct MicroOp {
    pub(super) effect: Effect,
    pub(super) inputs: Vec<Value>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effect {
    Compute(Opcode),
    /// Computes, and writes the result over the last input, which is in memory.
    Update(Opcode),
    /// Writes the input to the buffer's current vector.
    Store(Buffer),
    /// Prefetches a later vector of the buffer. Only loops with a stencil need it: in others the hardware prefetcher
    /// keeps up.
    Prefetch(Buffer),
    /// Takes the place of dead code, so that later micro-ops keep their numbers.
    Nop,
}

/// Whether an instruction can be lowered. All others are left to the interpreter.
pub(super) fn has_code(instruction: &Instruction) -> bool {
    use {Binary::*, Unary::*};
    matches!(
        instruction,
        Instruction::Sum(..)
            | Instruction::MultiplyAdd { .. }
            | Instruction::Apply(
                Operation::Select
                    | Operation::Unary(Sqrt | Abs | Floor | Sign)
                    | Operation::Binary(Multiply | Divide | Min | Max | Mod | Less | LessOrEqual | Equal),
                _
            )
    )
}

/// The micro-ops for a `group` of consecutive instructions of a section.
pub(super) fn ops((bytecode, section): (&Bytecode, &Section), group: Range<usize>, isa: VectorIsa) -> Vec<MicroOp> {
    let mut lowering = Lowering { bytecode, isa, ops: Vec::new(), temps: HashMap::new() };
    let all = &section.instructions;
    for (number, (target, instruction)) in all.iter().enumerate().take(group.end).skip(group.start) {
        let value = lowering.instruction(instruction);
        let memory = match *target {
            Target::Output(number) => Some(Buffer::Output(number)),
            Target::Temp(temp) => {
                lowering.temps.insert(temp, value);
                is_read_after(section, number, temp, group.end).then_some(Buffer::Operand(Operand::Temp(temp)))
            }
            Target::Hoisted(hoisted) => Some(Buffer::Operand(Operand::Hoisted(hoisted))),
        };
        lowering.ops.extend(memory.map(|memory| MicroOp { effect: Effect::Store(memory), inputs: vec![value] }));
    }
    for (number, maximum) in section.maxima.iter().enumerate().filter(|_| group.end > all.len()) {
        let value = lowering.operand(maximum.operand);
        let value = if maximum.magnitude { lowering.compute(Opcode::And, [value, ABS_MASK]) } else { value };
        let is_lowest = !maximum.magnitude && maximum.scale < 0.0;
        // `vminpd` and `vmaxpd` give their second input if the first is NaN, so the maximum ignores NaN.
        let effect = Effect::Update(if is_lowest { Opcode::Min } else { Opcode::Max });
        let extremum = Value::Fixed(Buffer::Extrema, 2 * number + usize::from(!is_lowest));
        lowering.ops.push(MicroOp { effect, inputs: vec![value, extremum] });
    }
    let mut ops = without_dead_code(lowering.ops);
    // A stencil's input has just been copied, so it is in cache. The other arrays may be in main memory.
    let arrays = bytecode.pointwise_arrays.iter().map(|&array| Buffer::Operand(Operand::Array(array, 0)));
    let is_read = |array: &Buffer| ops.iter().any(|op| op.inputs.contains(&Value::Current(*array)));
    let fetched =
        Vec::from_iter(arrays.filter(|_| bytecode.pointwise_arrays.len() < bytecode.arrays.len()).filter(is_read));
    ops.extend(fetched.into_iter().map(|array| MicroOp { effect: Effect::Prefetch(array), inputs: Vec::new() }));
    ops
}

fn without_dead_code(mut ops: Vec<MicroOp>) -> Vec<MicroOp> {
    let mut is_used = vec![false; ops.len()];
    for (number, op) in ops.iter_mut().enumerate().rev() {
        if matches!(op.effect, Effect::Compute(_)) && !is_used[number] {
            *op = MicroOp { effect: Effect::Nop, inputs: Vec::new() };
        }
        for input in &op.inputs {
            if let Value::Result(producer) = *input {
                is_used[producer] = true;
            }
        }
    }
    ops
}

/// Whether the value that the instruction `writer` puts in `temp` is read from the instruction `end` on, or by the
/// maxima there. Only then must the machine loop store it.
fn is_read_after(section: &Section, writer: usize, temp: usize, end: usize) -> bool {
    let (all, written) = (&section.instructions, Operand::Temp(temp));
    for (number, (target, instruction)) in all.iter().enumerate().skip(writer + 1) {
        if number >= end && instruction.operands().any(|operand| operand == written) {
            return true;
        }
        if *target == Target::Temp(temp) {
            return false;
        }
    }
    end <= all.len() && section.maxima.iter().any(|maximum| maximum.operand == written)
}

struct Lowering<'a> {
    bytecode: &'a Bytecode,
    isa: VectorIsa,
    ops: Vec<MicroOp>,
    /// The value that each temp has been given within this group of instructions.
    temps: HashMap<usize, Value>,
}

impl Lowering<'_> {
    fn compute<const N: usize>(&mut self, opcode: Opcode, inputs: [Value; N]) -> Value {
        let op = MicroOp { effect: Effect::Compute(opcode), inputs: inputs.into() };
        // Fused statements repeat some of each other's operations, so a recent equal result is reused.
        let mut recent = (self.ops.len().saturating_sub(RECENT_OPS)..self.ops.len()).rev();
        let earlier = recent.find(|&at| self.ops[at] == op).filter(|_| inputs.iter().all(|input| input.is_immutable()));
        Value::Result(earlier.unwrap_or_else(|| {
            self.ops.push(op);
            self.ops.len() - 1
        }))
    }

    fn operand(&self, operand: Operand) -> Value {
        let known = if let Operand::Temp(temp) = operand { self.temps.get(&temp) } else { None };
        known.copied().unwrap_or(Value::Current(Buffer::Operand(operand)))
    }

    fn scalar(&self, scalar: Scalar) -> Value {
        match self.bytecode.row_scalars.iter().find(|(other, _)| *other == scalar) {
            Some(&(_, hoisted)) => Value::Broadcast(Buffer::RowScalar(hoisted), 0),
            None => Value::Broadcast(Buffer::Scalars, scalar),
        }
    }

    fn is_constant(&self, scalar: Scalar, value: f64) -> bool {
        matches!(self.bytecode.scalars[scalar].0, Operation::Constant(known) if known.to_bits() == value.to_bits())
    }

    fn instruction(&mut self, instruction: &Instruction) -> Value {
        match instruction {
            Instruction::Sum(offset, terms, cofactors) => self.sum(*offset, terms, cofactors),
            Instruction::MultiplyAdd { is_negated, operands } => {
                let opcode = if *is_negated { Opcode::MultiplySubtract } else { Opcode::MultiplyAdd };
                self.compute(opcode, [0, 1, 2].map(|place| self.operand(operands[place])))
            }
            Instruction::Apply(operation, operands) => {
                let arguments: Vec<Value> = operands.iter().map(|&operand| self.operand(operand)).collect();
                self.apply(operation, &arguments)
            }
        }
    }

    /// Multiplying by ±1 and adding −0 are exact, so they can be left out.
    fn sum(&mut self, offset: Scalar, terms: &[(Scalar, Operand)], cofactors: &[Operand]) -> Value {
        let mut sum = (terms.is_empty() || !self.is_constant(offset, -0.0)).then(|| self.scalar(offset));
        for (number, &(factor, operand)) in terms.iter().enumerate() {
            let mut term = self.operand(operand);
            if let Some(&cofactor) = cofactors.get(number) {
                term = self.compute(Opcode::Multiply, [term, self.operand(cofactor)]);
            }
            sum = Some(match sum {
                Some(sum) if self.is_constant(factor, 1.0) => self.compute(Opcode::Add, [sum, term]),
                Some(sum) if self.is_constant(factor, -1.0) => self.compute(Opcode::Subtract, [sum, term]),
                Some(sum) => self.compute(Opcode::MultiplyAdd, [sum, term, self.scalar(factor)]),
                None if self.is_constant(factor, 1.0) && term.is_immutable() => term,
                None => self.compute(Opcode::Multiply, [term, self.scalar(factor)]),
            });
        }
        sum.expect("a sum has an offset or a term")
    }

    fn apply(&mut self, operation: &Operation, arguments: &[Value]) -> Value {
        let select = Opcode::CompareSelect;
        match (operation, arguments) {
            (Operation::Unary(Unary::Sqrt), &[x]) => self.compute(Opcode::Sqrt, [x]),
            (Operation::Unary(Unary::Abs), &[x]) => self.compute(Opcode::And, [x, ABS_MASK]),
            (Operation::Unary(Unary::Floor), &[x]) => self.compute(Opcode::Floor, [x]),
            (Operation::Unary(Unary::Sign), &[x]) => {
                let unless_positive = self.compute(select(Comparison::Less), [x, ZERO, MINUS_ONE, x]);
                self.compute(select(Comparison::Less), [ZERO, x, ONE, unless_positive])
            }
            (&Operation::Binary(function), &[a, b]) => self.binary(function, a, b),
            (Operation::Select, &[condition, then, otherwise]) => match self.comparison(condition) {
                Some((opcode, [a, b])) => self.compute(opcode, [a, b, then, otherwise]),
                None => self.compute(select(Comparison::Equal), [condition, ZERO, otherwise, then]),
            },
            _ => unreachable!("`has_code` leaves this to the interpreter"),
        }
    }

    /// If `value` is the 1 or 0 of a comparison, that comparison and its inputs. A selection can then use it directly,
    /// and need not compare the 1 or 0 with zero again.
    fn comparison(&self, value: Value) -> Option<(Opcode, [Value; 2])> {
        let Value::Result(producer) = value else { return None };
        match (self.ops[producer].effect, &self.ops[producer].inputs[..]) {
            (Effect::Compute(opcode @ Opcode::CompareSelect(_)), &[a, b, ONE, ZERO])
                if a.is_immutable() && b.is_immutable() =>
            {
                Some((opcode, [a, b]))
            }
            _ => None,
        }
    }

    fn binary(&mut self, function: Binary, a: Value, b: Value) -> Value {
        let mut indicator = |comparison| self.compute(Opcode::CompareSelect(comparison), [a, b, ONE, ZERO]);
        match function {
            Binary::Less => indicator(Comparison::Less),
            Binary::LessOrEqual => indicator(Comparison::LessOrEqual),
            Binary::Equal => indicator(Comparison::Equal),
            Binary::Multiply => self.compute(Opcode::Multiply, [a, b]),
            Binary::Divide => self.compute(Opcode::Divide, [a, b]),
            Binary::Min if self.isa == VectorIsa::Avx512 => self.compute(Opcode::MinNumber, [a, b]),
            Binary::Max if self.isa == VectorIsa::Avx512 => self.compute(Opcode::MaxNumber, [a, b]),
            Binary::Min | Binary::Max => {
                let opcode = if function == Binary::Min { Opcode::Min } else { Opcode::Max };
                let unless_nan = self.compute(opcode, [a, b]);
                self.compute(Opcode::CompareSelect(Comparison::Equal), [b, b, unless_nan, a])
            }
            Binary::Mod => {
                let quotient = self.compute(Opcode::Divide, [a, b]);
                let whole = self.compute(Opcode::Floor, [quotient]);
                let multiple = self.compute(Opcode::Multiply, [b, whole]);
                self.compute(Opcode::Subtract, [a, multiple])
            }
            Binary::Add | Binary::Power | Binary::Atan2 => unreachable!("`has_code` leaves this to the interpreter"),
        }
    }
}
