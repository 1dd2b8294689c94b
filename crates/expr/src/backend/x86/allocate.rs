//! Register allocation for the straight-line body of a loop.
//!
//! When all registers are taken, the value whose next use is furthest away is evicted (Belady's rule). A computed value
//! is then spilled to memory, and any other can simply be loaded again. Registers that the body never needs are
//! *pinned*: they hold scalars and running maxima throughout the loop.

use std::collections::HashMap;

use super::assemble::{Assembler, Listing, Opcode, Register};
use super::lower::{Effect, MicroOp, Value};
use super::{Buffer, VectorIsa};

/// The code that runs `ops` in a loop over rows and along each. It is assembled three times: to count the spare
/// registers, to find the buffers that are used most, and for good.
pub(super) fn listing(ops: &[MicroOp], isa: VectorIsa) -> Listing {
    let (_, needed) = with_pinned(ops, isa, &[], &[]);
    let mut invariants: Vec<Value> = Vec::new();
    for &input in ops.iter().flat_map(|op| &op.inputs) {
        if matches!(input, Value::Broadcast(..) | Value::Fixed(..)) && !invariants.contains(&input) {
            invariants.push(input);
        }
    }
    // Maxima are pinned first, since one in memory makes each iteration wait for the store of the one before.
    invariants.sort_by_key(|value| !matches!(value, Value::Fixed(..)));
    invariants.truncate(isa.registers() - needed);
    let most_used = with_pinned(ops, isa, &invariants, &[]).0.most_used();
    with_pinned(ops, isa, &invariants, &most_used).0
}

/// Assembles the loops with the `pinned` values in the first registers, and the addresses of the `most_used` buffers in
/// general registers. Also returns the most vector registers that are in use at once.
fn with_pinned(ops: &[MicroOp], isa: VectorIsa, pinned: &[Value], most_used: &[Buffer]) -> (Listing, usize) {
    let mut uses: HashMap<Value, Vec<usize>> = HashMap::new();
    for (number, op) in ops.iter().enumerate().rev() {
        op.inputs.iter().for_each(|&input| uses.entry(input).or_default().push(number));
    }
    let mut held: Vec<Option<Value>> = pinned.iter().copied().map(Some).collect();
    held.resize(isa.registers(), None);
    let (code, spilled) = (Assembler::new(isa, most_used), HashMap::new());
    let mut allocator = Allocator { code, held, pinned: pinned.len(), uses, spilled, max_in_use: pinned.len() };

    let is_of_row = |(_, value): &(Register, Value)| matches!(value, Value::Broadcast(Buffer::RowScalar(_), _));
    let (of_row, of_all): (Vec<_>, Vec<_>) = pinned.iter().copied().enumerate().partition(is_of_row);
    of_all.into_iter().for_each(|(register, value)| allocator.code.load(register, value));
    allocator.code.begin_rows();
    of_row.into_iter().for_each(|(register, value)| allocator.code.load(register, value));
    allocator.code.begin_row();
    ops.iter().enumerate().for_each(|(number, op)| allocator.op(number, op));
    allocator.code.end_row();
    allocator.code.end_rows();
    for (register, &value) in pinned.iter().enumerate().filter(|(_, value)| matches!(value, Value::Fixed(..))) {
        allocator.code.store(value, register);
    }
    (allocator.code.finish(), allocator.max_in_use)
}

struct Allocator {
    code: Assembler,
    /// The value in each register.
    held: Vec<Option<Value>>,
    pinned: usize,
    /// The micro-ops that will still read each value, with the next one last.
    uses: HashMap<Value, Vec<usize>>,
    /// Where each spilled result lies in memory.
    spilled: HashMap<Value, Value>,
    max_in_use: usize,
}

impl Allocator {
    fn next_use(&self, value: Value) -> Option<usize> {
        self.uses.get(&value)?.last().copied()
    }

    fn op(&mut self, number: usize, MicroOp { effect, inputs }: &MicroOp) {
        let mut registers = Vec::new();
        for &input in inputs {
            registers.push(self.fetch(input, &registers));
        }
        inputs.iter().for_each(|input| _ = self.uses.get_mut(input).and_then(Vec::pop));
        match *effect {
            Effect::Nop => {}
            Effect::Prefetch(buffer) => self.code.prefetch(buffer),
            Effect::Store(buffer) => self.code.store(Value::Current(buffer), registers[0]),
            Effect::Update(opcode) => {
                self.code.compute(opcode, registers[1], &registers);
                if registers[1] >= self.pinned {
                    self.code.store(inputs[1], registers[1]);
                }
            }
            Effect::Compute(opcode) => {
                // A fused multiply-add overwrites its addend, so a copy is saved if that is dead afterwards.
                let is_dead = registers[0] >= self.pinned && self.next_use(inputs[0]).is_none();
                let out = if matches!(opcode, Opcode::MultiplyAdd | Opcode::MultiplySubtract) && is_dead {
                    registers[0]
                } else {
                    self.free_register(&registers)
                };
                self.code.compute(opcode, out, &registers);
                self.held[out] = Some(Value::Result(number));
                registers.push(out);
            }
        }
        for register in registers.into_iter().filter(|&register| register >= self.pinned) {
            self.held[register] = self.held[register].filter(|&value| self.next_use(value).is_some());
        }
    }

    /// The register that holds a value, after loading it if need be, without evicting the `busy` ones.
    fn fetch(&mut self, value: Value, busy: &[Register]) -> Register {
        self.held.iter().position(|&held| held == Some(value)).unwrap_or_else(|| {
            let register = self.free_register(busy);
            self.code.load(register, self.spilled.get(&value).copied().unwrap_or(value));
            self.held[register] = Some(value);
            register
        })
    }

    /// Frees a register other than the `busy` ones, and spills its value if that cannot be loaded again.
    fn free_register(&mut self, busy: &[Register]) -> Register {
        let needed_at = |register: &Register| self.held[*register].and_then(|value| self.next_use(value));
        let candidates = (self.pinned..self.held.len()).rev().filter(|register| !busy.contains(register));
        let register = candidates.max_by_key(|register| needed_at(register).unwrap_or(usize::MAX));
        let register = register.expect("the registers that a micro-op needs are never pinned");
        if let Some(value @ Value::Result(_)) = self.held[register].take()
            && !self.spilled.contains_key(&value)
        {
            let memory = Value::Fixed(Buffer::Spills, self.spilled.len());
            self.code.store(memory, register);
            self.spilled.insert(value, memory);
        }
        self.max_in_use = self.max_in_use.max(register + 1);
        register
    }
}
