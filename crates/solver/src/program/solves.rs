//! Writing linear solves: tridiagonal ones along the lines, and small dense ones at the points.

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, HALO, Side};

use super::{Builder, Form, LineMatrix, MatrixEntry, Op, Operand, Place, Stencil, Value, WallClosure};

impl Builder {
    /// Evaluates a formula at the place `from`, and returns its nearest values below and above each entry at the place
    /// `to`. For example, it gives a coefficient on the two faces of each point.
    pub(crate) fn beside(&mut self, expr: &Expr, axis: Axis, [from, to]: [Place; 2]) -> [Expr; 2] {
        if !expr.varies_in_space() {
            return [expr.clone(), expr.clone()];
        }
        let array = self.array_at(expr, from);
        Side::BOTH.map(|side| self.apply_stencil(Stencil::Pick(Some(side)), axis, &[array], to).expr())
    }

    /// A matrix for solves along an axis. If it is the same on all lines, its arrays and those that they are computed
    /// from shrink to one line, so nothing else may use the arrays in these formulas.
    pub(crate) fn line_matrix(
        &mut self,
        axis: Axis,
        off_diagonals: [Expr; 2],
        row_sum: Expr,
        is_symmetric: bool,
    ) -> LineMatrix {
        let (mut sources, has_several_lines) = (Vec::new(), self.program.style.row_axis != Axis::X);
        let matrix = LineMatrix {
            off_diagonals: off_diagonals.map(|expr| self.array(&expr)),
            row_sum: (!row_sum.is_zero()).then(|| self.array(&row_sum)),
            is_symmetric: is_symmetric && has_several_lines,
        };
        if has_several_lines && matrix.arrays().all(|array| self.is_alike_on_lines(array, axis, &mut sources)) {
            for Value(source) in sources {
                let place = &mut self.program.places[source];
                *place = Place::Line(axis, place.more());
            }
        }
        matrix
    }

    /// Keeps an array in memory, unless it is only one line.
    pub(crate) fn store_unless_line(&mut self, array: Value) {
        if self.program.places[array.0] == Place::Points {
            self.store(array);
        }
    }

    /// An array as the solves along an axis read it, in memory unless it is only one line.
    fn for_solves(&mut self, input: Value, axis: Axis) -> Value {
        if axis == self.program.style.row_axis && self.program.places[input.0] == Place::Points {
            return self.laid_out(input, |out| Op::PackRows { input, out });
        }
        self.store_unless_line(input);
        input
    }

    fn matrix_for_solves(&mut self, matrix: LineMatrix, axis: Axis) -> LineMatrix {
        let LineMatrix { off_diagonals, row_sum, is_symmetric } = matrix;
        if is_symmetric && self.program.places[off_diagonals[0].0] == Place::Points {
            let merged = self.laid_out(off_diagonals[0], |out| Op::Merge { off_diagonals, axis, out });
            return LineMatrix { off_diagonals: [merged; 2], ..matrix };
        }
        LineMatrix {
            off_diagonals: off_diagonals.map(|array| self.for_solves(array, axis)),
            row_sum: row_sum.map(|array| self.for_solves(array, axis)),
            ..matrix
        }
    }

    /// The result of an `op` that changes the layout of `input`. It is computed once, and shared by all stages.
    fn laid_out(&mut self, input: Value, op: impl FnOnce(Value) -> Op) -> Value {
        let earlier = self.program.ops().find_map(|op| match *op {
            Op::PackRows { input: source, out } if source == input => Some(out),
            Op::Merge { off_diagonals: [lower, _], out, .. } if lower == input => Some(out),
            _ => None,
        });
        earlier.unwrap_or_else(|| {
            let out = self.fresh();
            self.push(op(out), 0, true);
            out
        })
    }

    /// Whether an array depends on nothing but the position along an axis. Adds it and its inputs to `sources`.
    fn is_alike_on_lines(&self, value: Value, axis: Axis, sources: &mut Vec<Value>) -> bool {
        sources.push(value);
        match self.program.op_of(value) {
            Some(Op::ApplyStencil { stencil: Stencil::Pick(_), inputs, .. }) => {
                self.is_alike_on_lines(inputs[0], axis, sources)
            }
            Some(Op::Map { expr, .. }) => expr.variables().iter().all(|&variable| match variable {
                Variable::Array(array) => self.is_alike_on_lines(Value(array), axis, sources),
                Variable::Position(along) => along == axis,
                Variable::Parameter(_) => true,
                Variable::Time | Variable::Field { .. } => false,
            }),
            _ => false,
        }
    }

    /// A matrix times an array along an axis.
    pub(crate) fn multiply(&mut self, matrix: LineMatrix, value: Value, axis: Axis) -> Value {
        let wide = self.fill_ghosts(value, axis);
        let beyond_walls = Side::BOTH.map(|side| WallClosure { axis, side, depth: HALO - 1, formula: 0.0.into() });
        let wide = self.apply_closures(wide, beyond_walls.into());
        let product = self.apply_stencil(Stencil::Multiply(matrix), axis, &[wide], Place::Points);
        self.end_box(product)
    }

    /// Solves along an axis with each matrix and right-hand side. They all share their messages.
    pub(crate) fn solve_lines(&mut self, axis: Axis, systems: &[(LineMatrix, Value)]) -> Vec<Value> {
        let lay_out = |&(matrix, b): &_| (self.matrix_for_solves(matrix, axis), self.for_solves(b, axis));
        let systems: Vec<(LineMatrix, Value)> = systems.iter().map(lay_out).collect();
        let inputs = systems.iter().flat_map(|(matrix, b)| matrix.arrays().chain([*b]));
        let Some(round) = inputs.map(|input| self.round_of(input)).max() else { return Vec::new() };
        let earlier = self.exchanges_of_stage(Form::LineSolve, axis).len();
        let repeat = if earlier > 0 { format!(" {}", earlier + 1) } else { String::new() };
        let operands = systems.iter().map(|&(_, value)| Operand { value, digest: None, walls: None }).collect();
        let exchange = self.add_exchange(format!("{axis} solve{repeat}"), Form::LineSolve, axis, operands);
        let solve = |(operand, &(matrix, _)): (usize, &(LineMatrix, Value))| {
            let out = self.fresh();
            self.push(Op::Condense { exchange, operand, matrix }, round, false);
            self.push(Op::SolveLines { exchange, operand, matrix, out }, round + 1, false);
            self.end_box(out)
        };
        systems.iter().enumerate().map(solve).collect()
    }

    /// Solves (I − J) x = b at each point, given the nonzero entries of J.
    pub(crate) fn solve_points(&mut self, entries: Vec<MatrixEntry>, b: Vec<Value>) -> Vec<Value> {
        let x: Vec<Value> = b.iter().map(|_| self.fresh()).collect();
        self.push(Op::SolvePoints { entries, b, x: x.clone() }, 0, false);
        x
    }
}
