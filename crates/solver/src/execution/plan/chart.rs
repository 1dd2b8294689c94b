//! The boxes of the paper's task chart. The staged schedule has a pass for each, and all passes are named after them.

use crate::program::{Op, Place, Program, Value};

/// The boxes of the paper's chart for one exchange, in order, and the box that ends a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ChartBox {
    HaloPack,
    Quadrature,
    Sweep,
    Carry,
    /// Finite differences, which the paper does not have. The two halves of a line solve count as `Sweep` and `Carry`.
    Stencil,
    Integrator,
}

impl ChartBox {
    /// The box that an operation belongs in, and the exchange that the box works for.
    pub(crate) fn of(program: &Program, op: &Op) -> (ChartBox, Option<usize>) {
        match *op {
            Op::PackHalo { exchange } => (ChartBox::HaloPack, Some(exchange)),
            Op::Quadrature { exchange, .. } => (ChartBox::Quadrature, Some(exchange)),
            Op::SumCells { exchange, .. } | Op::Sweep { exchange, .. } | Op::Condense { exchange, .. } => {
                (ChartBox::Sweep, Some(exchange))
            }
            Op::AddCarry { exchange, .. } | Op::SolveLines { exchange, .. } => (ChartBox::Carry, Some(exchange)),
            Op::Convolve { .. }
            | Op::Digest { .. }
            | Op::ConvolveDigest { .. }
            | Op::PackRows { .. }
            | Op::Merge { .. }
            | Op::AddToTotal { .. }
            | Op::NegativeShare { .. }
            | Op::SolvePoints { .. } => (ChartBox::Integrator, None),
            Op::Map { .. }
            | Op::MapAll { .. }
            | Op::CloseWalls { .. }
            | Op::FillGhosts { .. }
            | Op::ApplyStencil { .. } => {
                let exchange = halo_behind(program, op);
                (exchange.map_or(ChartBox::Integrator, |_| ChartBox::Stencil), exchange)
            }
        }
    }

    /// The kind of its tasks in dumps and traces.
    pub(crate) fn kind(self) -> &'static str {
        match self {
            ChartBox::HaloPack => "halo.pack",
            ChartBox::Quadrature => "quadrature",
            ChartBox::Sweep => "sweep",
            ChartBox::Carry => "carry",
            ChartBox::Stencil => "stencil",
            ChartBox::Integrator => "integrator",
        }
    }
}

/// The last exchange whose halo goes into an array that a stencil makes.
fn halo_behind(program: &Program, op: &Op) -> Option<usize> {
    let of_input = |input: Value| halo_behind(program, program.op_of(input)?);
    match *op {
        Op::FillGhosts { exchange, .. } => Some(exchange),
        Op::CloseWalls { input, .. } => of_input(input),
        Op::ApplyStencil { ref inputs, .. } => inputs.iter().copied().filter_map(of_input).max(),
        Op::Map { .. } | Op::MapAll { .. } if program.places[op.outputs()[0].0] != Place::Points => {
            program.inputs(op).into_iter().filter_map(of_input).max()
        }
        _ => None,
    }
}
