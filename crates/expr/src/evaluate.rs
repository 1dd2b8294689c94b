//! Running a compiled formula on a tile.

use std::cell::Cell;

use convolt_kernels::{Aligned, Axis, Isa, LANES, Shape};

use crate::compile::{Formula, Section, Strip};
use crate::layout::{Chunk, Layout, Place, STRIP};
use crate::machine::{self, Frame, Operand, Routine, Segment, Span, Vectors};
use crate::tree::Operation;
use crate::{Expr, Variable};

/// What a formula is evaluated on.
#[derive(Clone, Copy, Debug)]
pub struct Inputs<'a> {
    /// The instruction set to use.
    pub isa: Isa,
    /// The layout of the arrays and of the output.
    pub shape: Shape,
    /// The coordinate of each of the tile's points along each axis.
    pub coordinates: [&'a [f64]; 3],
    /// The values of [`Variable::Parameter`], by number.
    pub parameters: &'a [f64],
    /// The arrays that [`Formula::arrays`] lists.
    pub arrays: &'a [&'a [f64]],
}

/// Working memory for evaluation. It grows on first use and is then reused.
#[derive(Debug, Default)]
pub struct Scratch {
    pub(crate) scalars: Vec<f64>,
    /// The registers and the tables.
    pub(crate) strips: Aligned,
    pub(crate) peaks: Vec<[Chunk; 2]>,
    frame: Frame,
}

impl Formula {
    /// Writes the output, if the formula has one, and raises each of `maxima` to its formula's
    /// largest value on the tile. A maximum ignores NaN.
    pub fn evaluate(&self, inputs: &Inputs<'_>, output: &mut [f64], maxima: &mut [f64], scratch: &mut Scratch) {
        self.evaluate_shifted(inputs, &[], output, maxima, scratch);
    }

    /// The same, where the arrays are the ends of longer ones with these `shapes`, as the entries of a stencil are.
    #[doc(hidden)]
    pub fn evaluate_shifted(
        &self,
        inputs: &Inputs<'_>,
        shapes: &[Shape],
        output: &mut [f64],
        maxima: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let Inputs { isa, shape, arrays, .. } = *inputs;
        let table_length = shape.rows().max(shape.pitch()).div_ceil(LANES);
        let layout = Layout { shape, arrays, shapes, registers: self.registers, table_length };
        self.prepare(inputs, layout, scratch);
        let mut run = Run { formula: self, isa, layout, output: output.as_chunks_mut().0, scratch };
        run.fill_tables(&self.rows, shape.rows().div_ceil(LANES));
        run.fill_tables(&self.columns, shape.pitch() / LANES);
        run.points();

        for (maximum, [low, high]) in self.maxima.iter().zip(&scratch.peaks) {
            let low = low.iter().copied().fold(f64::INFINITY, f64::min);
            let high = high.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let largest = match maximum.magnitude {
                true => maximum.scale.abs() * high.max(-low),
                false => maximum.scale * if maximum.scale < 0.0 { low } else { high },
            };
            maximum.results.iter().for_each(|&result| maxima[result] = maxima[result].max(largest));
        }
    }

    /// Lets the interpreter do all the work, as it does where there is no machine code.
    #[doc(hidden)]
    pub fn interpreted(self) -> Formula {
        Formula { segments: [(); 2].map(|()| vec![self.whole_segment()].into()), ..self }
    }

    /// Whether any of the work is done by machine code, for tests of that path.
    #[doc(hidden)]
    pub fn has_machine_code(&self, isa: Isa) -> bool {
        self.segments(isa).into_iter().flatten().any(|segment| segment.routine.is_some())
    }

    fn whole_segment(&self) -> Segment {
        Segment { instructions: 0..self.points.instructions.len() + 1, routine: None }
    }

    fn segments(&self, isa: Isa) -> Option<&[Segment]> {
        let vectors = Vectors::of(isa)?;
        Some(self.segments[vectors as usize].get_or_init(|| machine::segments(self, vectors)))
    }

    fn prepare(&self, inputs: &Inputs<'_>, layout: Layout<'_>, scratch: &mut Scratch) {
        scratch.scalars.clear();
        for (operation, arguments) in &self.scalars {
            scratch.scalars.push(match operation {
                Operation::Constant(value) => *value,
                Operation::Variable(Variable::Parameter(parameter)) => inputs.parameters[*parameter],
                _ => apply(operation, arguments.iter().map(|&argument| scratch.scalars[argument])),
            });
        }
        scratch.peaks.clear();
        scratch.peaks.resize(self.maxima.len(), [[f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]]);

        scratch.strips.reserve(layout.table(self.tables));
        let (shape, strips) = (inputs.shape, scratch.strips.get_mut());
        for &(axis, table) in &self.rows.coordinates {
            let table = strips[layout.table(table)..].as_flattened_mut();
            // The coordinate stays the same over a run of rows: one, or in three dimensions a plane.
            let coordinates = &inputs.coordinates[axis][..shape.extent()[axis]];
            let run = if axis == Axis::X { shape.rows() / coordinates.len() } else { 1 };
            let runs = table[..shape.rows()].chunks_exact_mut(run);
            runs.zip(coordinates.iter().cycle()).for_each(|(run, &coordinate)| run.fill(coordinate));
            table[shape.rows()..shape.rows().next_multiple_of(LANES)].fill(coordinates[coordinates.len() - 1]);
        }
        for &(axis, table) in &self.columns.coordinates {
            let (table, length) = (strips[layout.table(table)..].as_flattened_mut(), shape.row_length());
            table[..length].copy_from_slice(&inputs.coordinates[axis][..length]);
            table[length..shape.pitch()].fill(inputs.coordinates[axis][length - 1]);
        }
    }
}

fn apply(operation: &Operation, arguments: impl Iterator<Item = f64>) -> f64 {
    let mut values = [0.0; Expr::MAX_ARGUMENTS];
    values.iter_mut().zip(arguments).for_each(|(value, argument)| *value = argument);
    operation.apply(&values)
}

/// One evaluation.
pub(crate) struct Run<'a> {
    pub(crate) formula: &'a Formula,
    pub(crate) isa: Isa,
    pub(crate) layout: Layout<'a>,
    pub(crate) output: &'a mut [Chunk],
    pub(crate) scratch: &'a mut Scratch,
}

/// The strips that make up the vectors of a place.
fn strips(place: Place) -> impl Iterator<Item = Place> {
    let strip = move |column| Place { column, vectors: STRIP.min(place.vectors - column), ..place };
    (0..place.vectors).step_by(STRIP).map(strip)
}

impl Run<'_> {
    fn fill_tables(&mut self, section: &Section, vectors: usize) {
        if !section.instructions.is_empty() {
            for strip in strips(Place { vectors, ..Place::default() }) {
                self.interpret(section, 0..section.instructions.len(), strip);
            }
        }
    }

    fn points(&mut self) {
        let Run { formula, layout, .. } = *self;
        let whole = [formula.whole_segment()];
        let (segments, planes) = (formula.segments(self.isa).unwrap_or(&whole), layout.planes());
        let (all_rows, width) = (layout.shape.rows() / planes, layout.shape.pitch() / LANES);
        // Without tables the rows do not matter, and short ones would only add overhead.
        let (rows, vectors) =
            if formula.tables == 0 && layout.is_contiguous() { (1, all_rows * width) } else { (all_rows, width) };
        for plane in 0..planes {
            let first = Place { row: plane * all_rows, plane, column: 0, vectors };
            // A routine that is alone keeps nothing in the interpreter's registers, so it needs no strips.
            if let [Segment { routine: Some(routine), .. }] = segments {
                self.call(routine, rows, first);
                continue;
            }
            for row in first.row..first.row + rows {
                for &(scalar, table) in &formula.row_scalars {
                    self.scratch.scalars[scalar] = self.scratch.strips.get()[layout.table(table)..].as_flattened()[row];
                }
                for strip in strips(Place { row, ..first }) {
                    for Segment { instructions, routine } in segments {
                        match routine {
                            Some(routine) => self.call(routine, 1, strip),
                            None => self.interpret(&formula.points, instructions.clone(), strip),
                        }
                    }
                }
            }
        }
    }

    /// Runs a routine on a place, and on the same vectors of the rows that follow.
    fn call(&mut self, routine: &Routine, rows: usize, place: Place) {
        fn cells(vectors: &mut [Chunk]) -> &[Cell<f64>] {
            Cell::from_mut(vectors.as_flattened_mut()).as_slice_of_cells()
        }
        let (layout, Scratch { scalars, strips, peaks, frame }) = (self.layout, &mut *self.scratch);
        let (strips, peaks, output) = (cells(strips.get_mut()), cells(peaks.as_flattened_mut()), cells(self.output));
        routine.run(rows, place.vectors, frame, |operand| match operand {
            Operand::Strip(Strip::Array(array)) => {
                let (values, pitch) = layout.array(array, place);
                Span::Values(values, pitch)
            }
            Operand::Strip(Strip::Table(table)) => {
                Span::Cells(&strips[(layout.table(table) + place.column) * LANES..], 0)
            }
            Operand::Strip(Strip::Register(register)) => Span::Cells(&strips[layout.register(register) * LANES..], 0),
            Operand::RowTable(table) => Span::Cells(&strips[layout.table(table) * LANES + place.row..], 1),
            Operand::Output => Span::Cells(&output[layout.in_output(place) * LANES..], layout.shape.pitch()),
            Operand::Scalars => Span::Values(scalars, 0),
            Operand::Peaks => Span::Cells(peaks, 0),
            Operand::Constants | Operand::Spills => unreachable!("a routine has these itself"),
        });
    }
}
