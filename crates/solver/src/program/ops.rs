//! A time step as operations on whole arrays.

use std::collections::BTreeSet;

use convolt_expr::Expr;
use convolt_kernels::{Axis, HALO, Linear, Reconstruction, Side};

use super::{Convolution, Digested, Parameter, Place, Quantity, Reduction, Stream, Style, Value, Wall};

/// The most unknowns of a program: as many fields as a problem may have, each of which may be a wave with its u_t.
pub(crate) const MAX_UNKNOWNS: usize = 32;

/// An array that takes part in an exchange.
#[derive(Clone, Debug)]
pub(crate) struct Operand {
    pub(crate) value: Value,
    /// If given, the halo and the edge sums are taken from this, so that the array itself need not be computed.
    pub(crate) digest: Option<Digested>,
    /// How a convolution continues it beyond each wall. None on a periodic axis, and for stencils and line solves.
    pub(crate) walls: Option<[Wall; 2]>,
}

impl Operand {
    /// The value that its halo is packed from.
    pub(crate) fn packed(&self) -> Value {
        self.digest.map_or(self.value, |digest| digest.value)
    }
}

/// What an exchange is for, which decides what its messages hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    /// Convolutions whose edge sums are sums of the operand itself. Those need no halo, so both messages can travel at
    /// once.
    Direct,
    /// Convolutions whose edge sums are sums of the cell integrals J, which need the halo first.
    Cells,
    /// Stencils, which need only the halo.
    Halo,
    /// Line solves, whose operands are the right-hand sides. They send [interface
    /// equations](convolt_kernels::InterfaceSystem) and no halo.
    LineSolve,
}

impl Form {
    /// How many points lie between a tile and the point where its carry is taken.
    pub(crate) fn shift(self) -> usize {
        if self == Form::Direct { HALO } else { 0 }
    }
}

/// Convolutions, stencils or line solves along one axis that share their messages.
#[derive(Clone, Debug)]
pub(crate) struct Exchange {
    pub(crate) name: String,
    pub(crate) stage: usize,
    pub(crate) axis: Axis,
    /// For convolutions, the index of their kernel in [`StepData::kernels`](super::StepData::kernels). An *operator* is
    /// all the convolutions that use one kernel.
    pub(crate) operator: Option<usize>,
    pub(crate) form: Form,
    pub(crate) operands: Vec<Operand>,
    pub(crate) streams: Vec<Stream>,
}

/// A boundary closure: it overwrites one plane of an array, on the tiles that touch a wall.
#[derive(Clone, Debug)]
pub(crate) struct WallClosure<F = Expr> {
    pub(crate) axis: Axis,
    pub(crate) side: Side,
    /// Which plane, counted inward from 0 at the array's end. Ghosts count too, if the array has them.
    pub(crate) depth: usize,
    /// A formula of the position on the wall, and of [planes](Value::at_depth) of arrays, this one included.
    pub(crate) formula: F,
}

/// The methods of [`StencilLoop`](convolt_kernels::StencilLoop), which say what each does.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stencil {
    Linear(Linear),
    UpwindFlux { how: Reconstruction, is_split: bool },
    UpwindValue(Reconstruction),
    FluctuationFlux(Reconstruction),
    ChordCorrection,
    OneSided { is_weno: bool, toward: Side, scale: f64 },
    Roughness,
    Pick(Option<Side>),
    Multiply(LineMatrix),
}

/// The arrays of a [`Tridiagonal`](convolt_kernels::Tridiagonal) matrix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineMatrix {
    /// The weights l and u of the neighbour on each [`Side`], in (1 + s_i) x_i + l_i (x_i − x_{i−1}) + u_i (x_i −
    /// x_{i+1}) = b_i. Beyond a wall, x is zero.
    pub(crate) off_diagonals: [Value; 2],
    /// The s of that equation, unless it is zero.
    pub(crate) row_sum: Option<Value>,
    /// Whether s = 0 and u_i = l_{i+1} away from the walls. Solves then read l and u from one [merged](Op::Merge)
    /// array, unless the matrix is the same on all lines.
    pub(crate) is_symmetric: bool,
}

impl LineMatrix {
    pub(crate) fn arrays(self) -> impl Iterator<Item = Value> {
        self.off_diagonals.into_iter().chain(self.row_sum)
    }
}

/// An entry of the matrix at each point: its row, its column and its array.
pub(crate) type MatrixEntry = (usize, usize, Value);

#[derive(Clone, Debug)]
pub(crate) enum Op {
    /// A pointwise formula.
    Map { expr: Expr, out: Value },
    /// Pointwise formulas at one place, which share one loop and their common subexpressions.
    MapAll { formulas: Vec<(Value, Expr)> },
    /// Applies the closures to the input in turn, in place. So nothing else may use the input.
    CloseWalls { input: Value, closures: Vec<WallClosure>, out: Value },
    /// Packs the operands' halos for the neighbours. In direct form it also computes their edge sums.
    PackHalo { exchange: usize },
    /// Direct form: the weighted `base` plus `scale` times a sum of convolutions, each of the result of the one before.
    Convolve { powers: Vec<(Convolution, f64)>, scale: Parameter, base: Vec<(f64, Value)>, out: Value },
    /// Computes the digest of an array, for this operator's convolutions.
    Digest { input: Value, operator: usize, axis: Axis, out: Digested },
    /// From an operand's digest, that of its convolution.
    ConvolveDigest { convolution: Convolution, input: Digested, out: Value },
    /// The cell integrals J of an operand, and WENO's filters, for each direction that has an output. If `weno` is
    /// given the quadrature is WENO's, and the data's scale is that quantity times the field's range.
    Quadrature {
        exchange: usize,
        operand: usize,
        weno: Option<Quantity>,
        cells: [Option<Value>; 2],
        filters: [Option<Value>; 2],
    },
    /// Computes the edge sums of a stream's cell integrals, for the tiles downstream.
    SumCells { exchange: usize, stream: usize, cells: Value },
    /// The recurrence I_i = q I_{i−1} + J_i over cell integrals, from the tile's carry or from zero.
    Sweep { exchange: usize, stream: usize, cells: Value, carried: bool, out: Value },
    /// Adds the decaying carry to a sweep that started from zero, in place.
    AddCarry { exchange: usize, stream: usize, swept: Value, out: Value },
    /// An operand with its ghosts at both ends.
    FillGhosts { exchange: usize, operand: usize, out: Value },
    /// A stencil along an axis.
    ApplyStencil { stencil: Stencil, axis: Axis, inputs: Vec<Value>, out: Value },
    /// Transposes an array into the layout that the solves along the rows read.
    PackRows { input: Value, out: Value },
    /// Stores both off-diagonals of a symmetric matrix in one array, for the solves along an axis.
    Merge { off_diagonals: [Value; 2], axis: Axis, out: Value },
    /// Eliminates the interior of the tile's segment of each line, which leaves its interface equations.
    Condense { exchange: usize, operand: usize, matrix: LineMatrix },
    /// Solves on the tile's segments, once the interface system has given the values just beyond their ends.
    SolveLines { exchange: usize, operand: usize, matrix: LineMatrix, out: Value },
    /// Adds the tile's part to one of the program's totals. A *total* is two exact sums over the whole grid: of the
    /// magnitudes of an array's negative values, and of its positive ones. All totals of a step are of the same round.
    AddToTotal { input: Value, total: usize },
    /// An array that holds the first sum of a total over the second.
    NegativeShare { total: usize, out: Value },
    /// Solves (1 − J) x = b at each point. The entries of J are given with their row and column.
    SolvePoints { entries: Vec<MatrixEntry>, b: Vec<Value>, x: Vec<Value> },
}

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub(crate) op: Op,
    /// How many rounds of messages must precede it within the step.
    pub(crate) round: usize,
    pub(crate) stage: usize,
    /// Whether its outputs go to memory. Otherwise each pass that needs them computes them anew.
    pub(crate) is_stored: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    /// So many values, from the first on, are the state at the start of the step.
    pub(crate) state: usize,
    /// Indexed by value.
    pub(crate) places: Vec<Place>,
    /// Indexed by value: see [`Program::maker`].
    pub(crate) makers: Vec<Option<usize>>,
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) exchanges: Vec<Exchange>,
    /// The new state: the fields, and then the other arrays that one step hands to the next, such as a wave's u_t.
    pub(crate) results: Vec<Value>,
    /// The pass that stores this array evaluates the reductions. By default it is the first result.
    pub(crate) judged: Option<Value>,
    pub(crate) style: Style,
    /// The arrays in which to look for the point where a step has failed, in the order of the unknowns.
    pub(crate) watched: Vec<Value>,
    /// Their formulas use only arrays at the points.
    pub(crate) reductions: Vec<Reduction>,
    /// The names of derivatives that a wall's continuation needs but that could not be estimated, for a warning.
    pub(crate) omissions: BTreeSet<String>,
}

impl Program {
    /// The number of the instruction that computes a value, unless it is state.
    pub(crate) fn maker(&self, value: Value) -> Option<usize> {
        self.makers[value.0]
    }

    /// The operation that computes a value, unless it is state.
    pub(crate) fn op_of(&self, value: Value) -> Option<&Op> {
        self.maker(value).map(|maker| &self.instructions[maker].op)
    }

    pub(crate) fn ops(&self) -> impl Iterator<Item = &Op> {
        self.instructions.iter().map(|instruction| &instruction.op)
    }

    pub(crate) fn totals(&self) -> usize {
        self.ops().filter(|op| matches!(op, Op::AddToTotal { .. })).count()
    }

    /// Whether an exchange is finished within the task that starts it, as on a [lone line](Style::lone_line).
    pub(crate) fn is_immediate(&self, exchange: usize) -> bool {
        self.style.lone_line.is_some() && self.exchanges[exchange].form == Form::Direct
    }

    pub(crate) fn operand(&self, convolution: Convolution) -> Value {
        self.exchanges[convolution.exchange].operands[convolution.operand].value
    }

    pub(crate) fn inputs(&self, op: &Op) -> Vec<Value> {
        let operand_of = |exchange: usize, operand: usize| self.exchanges[exchange].operands[operand].value;
        match op {
            Op::Map { expr, .. } => Value::all_in(expr).collect(),
            Op::MapAll { formulas } => {
                Vec::from_iter(BTreeSet::from_iter(formulas.iter().flat_map(|(_, expr)| Value::all_in(expr))))
            }
            Op::CloseWalls { input, closures, .. } => {
                let read = closures.iter().flat_map(|closure| Value::all_in(&closure.formula));
                read.filter(|other| other != input).chain([*input]).collect()
            }
            Op::Digest { input, .. } | Op::PackRows { input, .. } | Op::AddToTotal { input, .. } => vec![*input],
            Op::NegativeShare { .. } => Vec::new(),
            Op::ApplyStencil { stencil: Stencil::Multiply(matrix), inputs, .. } => {
                matrix.arrays().chain([inputs[0]]).collect()
            }
            Op::Merge { off_diagonals, .. } => off_diagonals.into(),
            Op::ApplyStencil { inputs, .. } => inputs.clone(),
            Op::ConvolveDigest { input, .. } => vec![input.value],
            Op::PackHalo { exchange } => {
                let operands = &self.exchanges[*exchange].operands;
                let walls = operands.iter().flat_map(|operand| operand.walls.iter().flatten());
                let wall_data = walls.flat_map(|wall| &wall.polynomial).flat_map(Value::all_in);
                operands.iter().map(Operand::packed).chain(wall_data).collect()
            }
            Op::Convolve { powers, base, .. } => {
                let at_hand = &powers[..if self.style.lone_line.is_some() { powers.len() } else { 1 }];
                base.iter().map(|term| term.1).chain(at_hand.iter().map(|power| self.operand(power.0))).collect()
            }
            Op::Quadrature { exchange, operand, .. } | Op::FillGhosts { exchange, operand, .. } => {
                vec![operand_of(*exchange, *operand)]
            }
            Op::SumCells { cells, .. } | Op::Sweep { cells, .. } => vec![*cells],
            Op::AddCarry { swept, .. } => vec![*swept],
            Op::Condense { exchange, operand, matrix } | Op::SolveLines { exchange, operand, matrix, .. } => {
                matrix.arrays().chain([operand_of(*exchange, *operand)]).collect()
            }
            Op::SolvePoints { entries, b, .. } => {
                b.iter().copied().chain(entries.iter().map(|entry| entry.2)).collect()
            }
        }
    }
}

impl Op {
    /// Its pointwise formulas, each with its result.
    pub(crate) fn formulas(&self) -> Vec<(Value, &Expr)> {
        match self {
            Op::Map { expr, out } => vec![(*out, expr)],
            Op::MapAll { formulas } => formulas.iter().map(|(out, expr)| (*out, expr)).collect(),
            _ => Vec::new(),
        }
    }

    /// Its convolutions in direct form.
    pub(crate) fn convolutions(&self) -> Vec<Convolution> {
        match self {
            Op::Convolve { powers, .. } => powers.iter().map(|(convolution, _)| *convolution).collect(),
            Op::ConvolveDigest { convolution, .. } => vec![*convolution],
            _ => Vec::new(),
        }
    }

    pub(crate) fn outputs(&self) -> Vec<Value> {
        match *self {
            Op::PackHalo { .. } | Op::SumCells { .. } | Op::Condense { .. } | Op::AddToTotal { .. } => Vec::new(),
            Op::SolvePoints { ref x, .. } => x.clone(),
            Op::MapAll { ref formulas } => formulas.iter().map(|(out, _)| *out).collect(),
            Op::Quadrature { cells, filters, .. } => cells.into_iter().chain(filters).flatten().collect(),
            Op::Digest { out, .. } => vec![out.value],
            Op::Map { out, .. }
            | Op::ConvolveDigest { out, .. }
            | Op::CloseWalls { out, .. }
            | Op::Convolve { out, .. }
            | Op::Sweep { out, .. }
            | Op::FillGhosts { out, .. }
            | Op::ApplyStencil { out, .. }
            | Op::PackRows { out, .. }
            | Op::Merge { out, .. }
            | Op::NegativeShare { out, .. }
            | Op::SolveLines { out, .. }
            | Op::AddCarry { out, .. } => vec![out],
        }
    }
}
