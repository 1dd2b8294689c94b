//! The bytes of the few x86-64 instructions that machine loops are made of.
//!
//! The encodings are those of the Intel 64 and IA-32 Architectures Software Developer's Manual, volume 2. A machine
//! loop is a function with three arguments (rdi, rsi, rdx) under the System V calling convention:
//!
//! | register | holds |
//! |---|---|
//! | rdi | the address table, with two words per buffer: its address in this row, and the bytes to the next row |
//! | rsi | the rows that are left |
//! | rdx | the bytes in a row |
//! | rcx | the loop's offset in the row, in bytes |
//! | r8 to r15, rbx, rbp | the addresses of the buffers that the loop uses most |
//! | rax | the address of any other buffer, loaded from the table when it is needed |
//! | k1 | a comparison's result, under AVX-512 |

use convolt_kernels::LANES;

use super::lower::Value;
use super::{Buffer, VectorIsa};
use crate::compile::bytecode::Operand;

/// The number of a vector register.
pub(super) type Register = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Opcode {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// The first input plus the product of the other two, rounded once.
    MultiplyAdd,
    /// The same with a minus.
    MultiplySubtract,
    Sqrt,
    Floor,
    And,
    /// The first input if it is strictly less (or greater), and otherwise the second, also if either is NaN.
    Min,
    Max,
    /// The minimum and the maximum, ignoring NaN in either input. Only AVX-512 has these.
    MinNumber,
    MaxNumber,
    /// Compares two inputs, and gives the third where that holds and the fourth elsewhere.
    CompareSelect(Comparison),
}

/// The predicates of `vcmppd` that are ordered and quiet: they are false for NaN, and raise no exception for it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Comparison {
    Equal = 0,
    Less = 17,
    LessOrEqual = 18,
}

/// An instruction on doubles: its opcode map, its opcode, and the W bit of its form under AVX2.
#[derive(Clone, Copy)]
struct Encoding(u8, u8, u8);

const VMOVUPD_LOAD: Encoding = Encoding(1, 0x10, 0);
const VMOVUPD_STORE: Encoding = Encoding(1, 0x11, 0);
const VMOVAPD: Encoding = Encoding(1, 0x28, 0);
const VSQRTPD: Encoding = Encoding(1, 0x51, 0);
const VANDPD: Encoding = Encoding(1, 0x54, 0);
const VADDPD: Encoding = Encoding(1, 0x58, 0);
const VMULPD: Encoding = Encoding(1, 0x59, 0);
const VSUBPD: Encoding = Encoding(1, 0x5c, 0);
const VMINPD: Encoding = Encoding(1, 0x5d, 0);
const VDIVPD: Encoding = Encoding(1, 0x5e, 0);
const VMAXPD: Encoding = Encoding(1, 0x5f, 0);
const VCMPPD: Encoding = Encoding(1, 0xc2, 0);
const VBROADCASTSD: Encoding = Encoding(2, 0x19, 0);
const VBLENDMPD: Encoding = Encoding(2, 0x65, 0);
const VFMADD231PD: Encoding = Encoding(2, 0xb8, 1);
const VFNMADD231PD: Encoding = Encoding(2, 0xbc, 1);
/// Under AVX-512 the same opcode is `vrndscalepd`.
const VROUNDPD: Encoding = Encoding(3, 0x09, 0);
const VBLENDVPD: Encoding = Encoding(3, 0x4b, 0);
const VRANGEPD: Encoding = Encoding(3, 0x50, 0);

/// The opcodes of instructions on a general register and a word of the address table.
const MOV: u8 = 0x8b;
const ADD: u8 = 0x03;
const ADD_TO_MEMORY: u8 = 0x01;

/// An instruction's last operand, r/m in Intel's manual, which is the only one that may be in memory.
#[derive(Clone, Copy)]
enum Location {
    Register(Register),
    /// Memory at `base` + `bytes`, where `base` is a general register, and plus rcx if it `moves` along the row.
    Memory {
        base: u8,
        bytes: usize,
        moves: bool,
    },
}

/// The numbers of the general registers that keep addresses. All but the first four are callee-saved, so the code
/// pushes and pops them.
const POINTERS: [u8; 10] = [8, 9, 10, 11, 3, 5, 12, 13, 14, 15];
const RAX: u8 = 0;

/// How the code uses one buffer in each row, for the bounds check before it runs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Access {
    pub(super) buffer: Buffer,
    /// Whether the code walks along the whole row.
    pub(super) is_whole_row: bool,
    /// How many values the code touches: from the row's start, or beyond its end if `is_whole_row` is set.
    pub(super) values: usize,
    pub(super) is_written: bool,
    /// How often the loop along a row needs its address.
    uses: usize,
}

/// A machine loop's bytes, and its accesses in the order of its address table. Safety rests on that list being
/// complete, so only an [`Assembler`] can make a listing.
pub(super) struct Listing {
    bytes: Vec<u8>,
    accesses: Vec<Access>,
}

impl Listing {
    /// The buffers whose addresses are best kept in registers. A stencil's loop is limited by its loads, and any other
    /// address costs one more.
    pub(super) fn most_used(&self) -> Vec<Buffer> {
        let mut used: Vec<&Access> = self.accesses.iter().filter(|access| access.uses > 0).collect();
        used.sort_by_key(|access| std::cmp::Reverse(access.uses));
        used.iter().take(POINTERS.len()).map(|access| access.buffer).collect()
    }

    pub(super) fn into_parts(self) -> (Vec<u8>, Vec<Access>) {
        (self.bytes, self.accesses)
    }
}

impl VectorIsa {
    pub(super) fn registers(self) -> usize {
        if self == VectorIsa::Avx512 { 32 } else { 16 }
    }
}

pub(super) struct Assembler {
    isa: VectorIsa,
    listing: Listing,
    /// The slot in the address table of the buffer whose address is in rax.
    in_rax: Option<usize>,
    /// How many buffers, from the first slot on, have their addresses in the [`POINTERS`].
    pointers: usize,
    /// The offsets in the code at which the loop over the rows begins and, while it is being written, the loop along a
    /// row.
    rows_start: usize,
    row_start: Option<usize>,
}

impl Assembler {
    pub(super) fn new(isa: VectorIsa, most_used: &[Buffer]) -> Assembler {
        // endbr64 marks a valid target of an indirect call, for processors that enforce that.
        let listing = Listing { bytes: vec![0xf3, 0x0f, 0x1e, 0xfa], accesses: Vec::new() };
        let pointers = most_used.len().min(POINTERS.len());
        let mut code = Assembler { isa, listing, in_rax: None, pointers, rows_start: 0, row_start: None };
        for &register in POINTERS[..pointers].iter().skip(4) {
            code.put(&[0x40 | register >> 3, 0x50 | register & 7]); // push
        }
        for (&buffer, register) in most_used.iter().zip(POINTERS) {
            let slot = code.slot_of(buffer);
            code.with_address_table(MOV, register, 2 * slot);
        }
        code
    }

    pub(super) fn load(&mut self, register: Register, value: Value) {
        let encoding = if let Value::Broadcast(..) = value { VBROADCASTSD } else { VMOVUPD_LOAD };
        let memory = self.locate(value, false);
        self.vector(encoding, register, 0, memory, 0);
    }

    pub(super) fn store(&mut self, value: Value, register: Register) {
        assert!(matches!(value, Value::Current(_) | Value::Fixed(..)), "only a whole vector can be stored");
        let memory = self.locate(value, true);
        self.vector(VMOVUPD_STORE, register, 0, memory, 0);
    }

    /// A prefetch never faults, so it may reach beyond the operand.
    pub(super) fn prefetch(&mut self, buffer: Buffer) {
        const BYTES_AHEAD: i64 = 1536;
        if let Location::Memory { base, .. } = self.locate(Value::Current(buffer), false) {
            self.put(&[0x40 | base >> 3, 0x0f, 0x18, 0x8c, 0x08 | base & 7]); // prefetcht0 [base + rcx + …]
            self.put_displacement(BYTES_AHEAD);
        }
    }

    /// Emits `out` = `opcode`(`inputs`). `out` must differ from the inputs, unless the operation is a single
    /// instruction or `out` is the addend of a multiply-add.
    pub(super) fn compute(&mut self, opcode: Opcode, out: Register, inputs: &[Register]) {
        let (encoding, immediate) = match opcode {
            Opcode::Add => (VADDPD, None),
            Opcode::Subtract => (VSUBPD, None),
            Opcode::Multiply => (VMULPD, None),
            Opcode::Divide => (VDIVPD, None),
            Opcode::Sqrt => (VSQRTPD, None),
            Opcode::And => (VANDPD, None),
            Opcode::Min => (VMINPD, None),
            Opcode::Max => (VMAXPD, None),
            // Round toward −∞, with no exception for an inexact result.
            Opcode::Floor => (VROUNDPD, Some(0b1001)),
            // The immediate selects the minimum or the maximum, with the sign of the input that is chosen.
            Opcode::MinNumber => (VRANGEPD, Some(0b100)),
            Opcode::MaxNumber => (VRANGEPD, Some(0b101)),
            Opcode::MultiplyAdd | Opcode::MultiplySubtract => {
                if out != inputs[0] {
                    self.vector(VMOVAPD, out, 0, Location::Register(inputs[0]), 0);
                }
                let encoding = if opcode == Opcode::MultiplyAdd { VFMADD231PD } else { VFNMADD231PD };
                return self.vector(encoding, out, inputs[1], Location::Register(inputs[2]), 0);
            }
            Opcode::CompareSelect(comparison) => return self.compare_select(comparison, out, inputs),
        };
        let (first, last) = if let [first, last] = *inputs { (first, last) } else { (0, inputs[0]) };
        self.vector(encoding, out, first, Location::Register(last), 0);
        self.listing.bytes.extend(immediate);
    }

    fn compare_select(&mut self, comparison: Comparison, out: Register, inputs: &[Register]) {
        const K1: u8 = 1;
        let (has_masks, then) = (self.isa == VectorIsa::Avx512, Location::Register(inputs[2]));
        self.vector(VCMPPD, if has_masks { K1.into() } else { out }, inputs[0], Location::Register(inputs[1]), 0);
        self.put(&[comparison as u8]);
        if has_masks {
            self.vector(VBLENDMPD, out, inputs[3], then, K1);
        } else {
            self.vector(VBLENDVPD, out, inputs[3], then, 0);
            self.put(&[(out as u8) << 4]);
        }
    }

    pub(super) fn begin_rows(&mut self) {
        (self.rows_start, self.in_rax) = (self.listing.bytes.len(), None);
    }

    pub(super) fn begin_row(&mut self) {
        self.put(&[0x31, 0xc9]); // xor ecx, ecx
        (self.row_start, self.in_rax) = (Some(self.listing.bytes.len()), None);
    }

    pub(super) fn end_row(&mut self) {
        self.put(&[0x48, 0x83, 0xc1, if self.isa == VectorIsa::Avx512 { 64 } else { 32 }]); // add rcx, one vector
        self.put(&[0x48, 0x39, 0xd1]); // cmp rcx, rdx
        let start = self.row_start.take().expect("the row has begun");
        self.jump_back([0x0f, 0x82], start); // jb
    }

    /// Goes on to the next row, if there is one.
    pub(super) fn end_rows(&mut self) {
        for (slot, access) in self.listing.accesses.clone().into_iter().enumerate() {
            match POINTERS[..self.pointers].get(slot) {
                _ if access.buffer.is_same_in_all_rows() => {}
                Some(&register) => self.with_address_table(ADD, register, 2 * slot + 1),
                None => {
                    self.with_address_table(MOV, RAX, 2 * slot + 1);
                    self.with_address_table(ADD_TO_MEMORY, RAX, 2 * slot);
                }
            }
        }
        self.put(&[0x48, 0xff, 0xce]); // dec rsi
        self.jump_back([0x0f, 0x85], self.rows_start); // jnz
        self.in_rax = None;
    }

    pub(super) fn finish(mut self) -> Listing {
        for &register in POINTERS[..self.pointers].iter().skip(4).rev() {
            self.put(&[0x40 | register >> 3, 0x58 | register & 7]); // pop
        }
        self.put(&[0xc5, 0xf8, 0x77, 0xc3]); // vzeroupper, ret
        self.listing
    }

    /// A buffer's slot in the address table, which is added if it is new.
    fn slot_of(&mut self, buffer: Buffer) -> usize {
        let accesses = &mut self.listing.accesses;
        accesses.iter().position(|access| access.buffer == buffer).unwrap_or_else(|| {
            accesses.push(Access { buffer, is_whole_row: false, values: 0, is_written: false, uses: 0 });
            accesses.len() - 1
        })
    }

    /// Brings a buffer's address into a register, and records how far the code reaches into the buffer.
    fn locate(&mut self, value: Value, is_written: bool) -> Location {
        let (buffer, first, values) = match value {
            Value::Current(Buffer::Operand(Operand::Array(array, shift))) => {
                (Buffer::Operand(Operand::Array(array, 0)), shift, shift)
            }
            Value::Current(buffer) => (buffer, 0, 0),
            Value::Broadcast(buffer, index) => (buffer, index, index + 1),
            Value::Fixed(buffer, index) => (buffer, index * LANES, (index + 1) * LANES),
            Value::Result(_) => unreachable!("a result is in a register, or has been spilled"),
        };
        let (slot, moves) = (self.slot_of(buffer), matches!(value, Value::Current(_)));
        let access = &mut self.listing.accesses[slot];
        (access.values, access.uses) = (access.values.max(values), access.uses + usize::from(self.row_start.is_some()));
        (access.is_whole_row, access.is_written) = (access.is_whole_row || moves, access.is_written || is_written);
        let base = POINTERS[..self.pointers].get(slot).copied().unwrap_or(RAX);
        if base == RAX && self.in_rax.replace(slot) != Some(slot) {
            self.with_address_table(MOV, RAX, 2 * slot);
        }
        Location::Memory { base, bytes: first * size_of::<f64>(), moves }
    }

    /// Emits one instruction with a VEX prefix (AVX2) or an EVEX prefix (AVX-512). Both hold the upper bits of register
    /// numbers inverted. An instruction that has no `second` register takes 0 for it.
    fn vector(&mut self, encoding: Encoding, first: Register, second: Register, last: Location, mask: u8) {
        let Encoding(map, opcode, wide) = encoding;
        let third = match last {
            Location::Register(register) => register,
            Location::Memory { base, .. } => base.into(),
        };
        let [first, second, third] = [first, second, third].map(|register| register as u8);
        let inverted = |register: u8, bit: u8| !register >> bit & 1;
        let extensions = inverted(first, 3) << 7 | inverted(third, 4) << 6 | inverted(third, 3) << 5 | map;
        // The low bits ask for the full width under VEX, and stand for the prefix 0x66.
        let source = (!second & 15) << 3 | 0b101;
        match self.isa {
            VectorIsa::Avx2 => self.put(&[0xc4, extensions, wide << 7 | source, opcode]),
            VectorIsa::Avx512 => {
                let options = 0b100_0000 | inverted(second, 4) << 3 | mask;
                self.put(&[0x62, extensions | inverted(first, 4) << 4, 1 << 7 | source, options, opcode]);
            }
        }
        let first = (first & 7) << 3;
        match last {
            Location::Register(_) => self.put(&[0b11 << 6 | first | third & 7]),
            Location::Memory { bytes, moves, .. } => {
                // The ModRM byte, and a SIB byte whose index register is rcx or none.
                self.put(&[0b10 << 6 | first | 0b100, if moves { 0b001_000 } else { 0b100_000 } | third & 7]);
                self.put_displacement(bytes as i64);
            }
        }
    }

    fn with_address_table(&mut self, opcode: u8, register: u8, word: usize) {
        self.put(&[0x48 | register >> 3 << 2, opcode, 0x87 | (register & 7) << 3]); // with [rdi + …]
        self.put_displacement((word * size_of::<usize>()) as i64);
    }

    fn jump_back(&mut self, instruction: [u8; 2], target: usize) {
        self.put(&instruction);
        self.put_displacement(target as i64 - (self.listing.bytes.len() + size_of::<i32>()) as i64);
    }

    fn put_displacement(&mut self, bytes: i64) {
        self.put(&i32::try_from(bytes).expect("a machine loop is far smaller than 2 GB").to_le_bytes());
    }

    fn put(&mut self, bytes: &[u8]) {
        self.listing.bytes.extend(bytes);
    }
}
