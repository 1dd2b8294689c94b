//! Running a compiled formula on a tile.

use std::ops::Range;

use convolt_kernels::{Aligned, Axis, Isa, LANES, Shape, vectorized};
use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use crate::compile::{Action, Formula, Scalar, Section, Strip, Target};
use crate::tree::Operation;
use crate::{Binary, Expr, Unary, Variable, elementary};

/// Vectors per strip: long enough to pay for decoding an instruction, short enough for the cache.
const STRIP: usize = 40;

type Chunk = [f64; LANES];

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
    scalars: Vec<f64>,
    tables: Vec<Aligned>,
    registers: Vec<Aligned>,
    peaks: Vec<[Chunk; 2]>,
}

/// The vectors that one run of a section covers.
#[derive(Clone, Copy)]
struct Place {
    in_arrays: usize,
    in_tables: usize,
    vectors: usize,
}

fn strips(vectors: usize) -> impl Iterator<Item = Range<usize>> {
    (0..vectors).step_by(STRIP).map(move |start| start..vectors.min(start + STRIP))
}

impl Formula {
    /// Writes the output, if the formula has one, and raises each of `maxima` to its formula's
    /// largest value on the tile. A maximum ignores NaN.
    pub fn evaluate(&self, inputs: &Inputs<'_>, output: &mut [f64], maxima: &mut [f64], scratch: &mut Scratch) {
        let shape = inputs.shape;
        let (rows, width) = (shape.rows(), shape.pitch() / LANES);
        self.prepare(inputs, scratch);
        let output = output.as_chunks_mut().0;
        for (section, vectors) in [(&self.rows, rows.div_ceil(LANES)), (&self.columns, width)] {
            self.run(section, 1, vectors, inputs, output, scratch);
        }
        // Without tables the rows do not matter, and short ones would only add overhead.
        let (rows, width) = if self.tables == 0 { (1, rows * width) } else { (rows, width) };
        self.run(&self.points, rows, width, inputs, output, scratch);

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

    fn prepare(&self, inputs: &Inputs<'_>, scratch: &mut Scratch) {
        scratch.scalars.clear();
        for (operation, arguments) in &self.scalars {
            scratch.scalars.push(match operation {
                Operation::Variable(Variable::Parameter(parameter)) => inputs.parameters[*parameter],
                _ => apply(operation, arguments.iter().map(|&argument| scratch.scalars[argument])),
            });
        }
        scratch.peaks.clear();
        scratch.peaks.resize(self.maxima.len(), [[f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]]);

        let shape = inputs.shape;
        let table_length = shape.rows().max(shape.pitch()).div_ceil(LANES);
        for (arrays, count, length) in
            [(&mut scratch.tables, self.tables, table_length), (&mut scratch.registers, self.registers, STRIP)]
        {
            arrays.resize_with(arrays.len().max(count), Aligned::default);
            arrays[..count].iter_mut().for_each(|array| array.reserve(length));
        }
        for &(axis, table) in &self.rows.coordinates {
            let table = scratch.tables[table].get_mut().as_flattened_mut();
            // The coordinate stays the same over a run of rows: one, or in three dimensions a plane.
            let coordinates = &inputs.coordinates[axis][..shape.extent()[axis]];
            let run = if axis == Axis::X { shape.rows() / coordinates.len() } else { 1 };
            let runs = table[..shape.rows()].chunks_exact_mut(run);
            runs.zip(coordinates.iter().cycle()).for_each(|(run, &coordinate)| run.fill(coordinate));
            table[shape.rows()..shape.rows().next_multiple_of(LANES)].fill(coordinates[coordinates.len() - 1]);
        }
        for &(axis, table) in &self.columns.coordinates {
            let (table, length) = (scratch.tables[table].get_mut().as_flattened_mut(), shape.row_length());
            table[..length].copy_from_slice(&inputs.coordinates[axis][..length]);
            table[length..shape.pitch()].fill(inputs.coordinates[axis][length - 1]);
        }
    }

    fn run(
        &self,
        section: &Section,
        rows: usize,
        width: usize,
        inputs: &Inputs<'_>,
        output: &mut [Chunk],
        scratch: &mut Scratch,
    ) {
        let at_points = std::ptr::eq(section, &self.points);
        let (row_scalars, maxima) =
            if at_points { (&self.row_scalars[..], &self.maxima[..]) } else { (&[][..], &[][..]) };
        vectorized!(inputs.isa, simd => for row in 0..rows {
            for &(scalar, table) in row_scalars {
                scratch.scalars[scalar] = scratch.tables[table].get()[row / LANES][row % LANES];
            }
            for strip in strips(width) {
                let place = Place { in_arrays: row * width + strip.start, in_tables: strip.start, vectors: strip.len() };
                for (target, action) in &section.instructions {
                    // The target leaves the scratch while it is written, so that the rest can be read.
                    let mut held = scratch.home(*target).map(std::mem::take).unwrap_or_default();
                    let out = match target {
                        Target::Register(_) => held.get_mut(),
                        Target::Table(_) => &mut held.get_mut()[place.in_tables..],
                        Target::Output => &mut output[place.in_arrays..],
                    };
                    Operands { inputs, scratch, place }.execute(simd, action, &mut out[..place.vectors]);
                    if let Some(home) = scratch.home(*target) {
                        *home = held;
                    }
                }
                for (index, maximum) in maxima.iter().enumerate() {
                    let strip = Operands { inputs, scratch, place }.strip(maximum.strip);
                    scratch.peaks[index] = widened(simd, scratch.peaks[index], strip);
                }
            }
        })
    }
}

impl Scratch {
    #[inline(always)]
    fn home(&mut self, target: Target) -> Option<&mut Aligned> {
        match target {
            Target::Register(register) => Some(&mut self.registers[register]),
            Target::Table(table) => Some(&mut self.tables[table]),
            Target::Output => None,
        }
    }
}

fn apply(operation: &Operation, arguments: impl Iterator<Item = f64>) -> f64 {
    let mut values = [0.0; Expr::MAX_ARGUMENTS];
    values.iter_mut().zip(arguments).for_each(|(value, argument)| *value = argument);
    operation.apply(&values)
}

#[inline(always)]
fn widened<S: Simd>(simd: S, [low, high]: [Chunk; 2], strip: &[Chunk]) -> [Chunk; 2] {
    let (mut low, mut high) = (f64x8::load_array(simd, low), f64x8::load_array(simd, high));
    for chunk in strip {
        let value = f64x8::load_array_ref(simd, chunk);
        (low, high) = (value.simd_lt(low).select(value, low), value.simd_gt(high).select(value, high));
    }
    [low.to_array(), high.to_array()]
}

struct Operands<'a> {
    inputs: &'a Inputs<'a>,
    scratch: &'a Scratch,
    place: Place,
}

impl<'a> Operands<'a> {
    #[inline(always)]
    fn strip(&self, strip: Strip) -> &'a [Chunk] {
        let all = match strip {
            Strip::Array(array) => &self.inputs.arrays[array].as_chunks().0[self.place.in_arrays..],
            Strip::Table(table) => &self.scratch.tables[table].get()[self.place.in_tables..],
            Strip::Register(register) => self.scratch.registers[register].get(),
        };
        &all[..self.place.vectors]
    }

    #[inline(always)]
    fn execute<S: Simd>(&self, simd: S, action: &Action, out: &mut [Chunk]) {
        let (operation, strips) = match action {
            Action::Apply(operation, strips) => (operation, strips),
            Action::Sum(offset, terms, partners) => {
                macro_rules! by_size {
    ($($count:literal: $($products:literal)+),+) => {
        match (terms.len(), partners.len()) {
            $($(($count, $products) => self.sum::<S, $count, $products>(simd, *offset, terms, partners, out),)+)+
            _ => unreachable!("the compiler limits a sum's size"),
        }
    };
}
                return by_size!(0: 0, 1: 0 1, 2: 0 1 2, 3: 0 1 2, 4: 0 1 2, 5: 0 1 2, 6: 0 1 2, 7: 0 1 2, 8: 0 1 2);
            }
        };
        macro_rules! each {
            (|$($argument:ident),+| $value:expr) => {{
                let mut strips = strips.iter();
                $(let $argument = &self.strip(*strips.next().expect("an operand per argument"))[..out.len()];)+
                for (at, out) in out.iter_mut().enumerate() {
                    $(let $argument = f64x8::load_array_ref(simd, &$argument[at]);)+
                    $value.store_array(out);
                }
            }};
        }
        let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
        match operation {
            Operation::Unary(function @ (Unary::Sin | Unary::Cos)) => {
                each!(|x| elementary::sinusoid(simd, *function, x))
            }
            Operation::Unary(Unary::Exp) => each!(|x| elementary::exp(simd, x)),
            Operation::Unary(Unary::Sqrt) => each!(|x| x.sqrt()),
            Operation::Unary(Unary::Abs) => each!(|x| x.abs()),
            Operation::Unary(Unary::Floor) => each!(|x| x.floor()),
            Operation::Unary(Unary::Sign) => each!(|x| x.simd_gt(zero).select(one, x.simd_lt(zero).select(-one, x))),
            Operation::Binary(Binary::Multiply) => each!(|a, b| a * b),
            Operation::Binary(Binary::Divide) => each!(|a, b| a / b),
            Operation::Binary(Binary::Min) => each!(|a, b| a.min_precise(b)),
            Operation::Binary(Binary::Max) => each!(|a, b| a.max_precise(b)),
            Operation::Binary(Binary::Mod) => each!(|a, b| a - b * (a / b).floor()),
            Operation::Binary(Binary::Less) => each!(|a, b| a.simd_lt(b).select(one, zero)),
            Operation::Binary(Binary::LessOrEqual) => each!(|a, b| a.simd_le(b).select(one, zero)),
            Operation::Binary(Binary::Equal) => each!(|a, b| a.simd_eq(b).select(one, zero)),
            Operation::Select => each!(|condition, then, otherwise| condition.simd_eq(zero).select(otherwise, then)),
            _ => self.point_by_point(operation, strips, out),
        }
    }

    #[inline(always)]
    fn sum<S: Simd, const N: usize, const PRODUCTS: usize>(
        &self,
        simd: S,
        offset: Scalar,
        terms: &[(Scalar, Strip)],
        partners: &[Strip],
        out: &mut [Chunk],
    ) {
        let offset = f64x8::splat(simd, self.scratch.scalars[offset]);
        let (mut factors, mut strips) = ([offset; N], [&[][..]; N]);
        for k in 0..N {
            factors[k] = f64x8::splat(simd, self.scratch.scalars[terms[k].0]);
            strips[k] = self.strip(terms[k].1);
        }
        let mut others = [&[][..]; PRODUCTS];
        for k in 0..PRODUCTS {
            others[k] = self.strip(partners[k]);
        }
        // Cut here, where the optimizer keeps sight of the lengths and drops the loop's bounds checks.
        let length = out.len();
        for k in 0..N {
            strips[k] = &strips[k][..length];
            if k < PRODUCTS {
                others[k] = &others[k][..length];
            }
        }
        for (at, out) in out.iter_mut().enumerate() {
            let mut sum = offset;
            for k in 0..N {
                let mut term = f64x8::load_array_ref(simd, &strips[k][at]);
                if k < PRODUCTS {
                    term *= f64x8::load_array_ref(simd, &others[k][at]);
                }
                sum = term.mul_add(factors[k], sum);
            }
            sum.store_array(out);
        }
    }

    fn point_by_point(&self, operation: &Operation, strips: &[Strip], out: &mut [Chunk]) {
        let mut arguments = [&[][..]; Expr::MAX_ARGUMENTS];
        arguments.iter_mut().zip(strips).for_each(|(argument, &strip)| *argument = self.strip(strip).as_flattened());
        match operation {
            Operation::Table(lookup) => return lookup.at_each(arguments[0], out.as_flattened_mut()),
            Operation::Data(data) => return data.at_each(&arguments[..strips.len()], out.as_flattened_mut()),
            _ => {}
        }
        let mut values = [0.0; Expr::MAX_ARGUMENTS];
        for (at, out) in out.as_flattened_mut().iter_mut().enumerate() {
            values.iter_mut().zip(&arguments[..strips.len()]).for_each(|(value, argument)| *value = argument[at]);
            *out = operation.apply(&values);
        }
    }
}
