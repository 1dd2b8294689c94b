//! Instruction selection: from the graph of a formula to its [bytecode](super::bytecode).
//!
//! Each node goes to the section that matches its [`Variation`], so it is computed only as often as it varies. A linear
//! combination becomes a single instruction, because in the interpreter storing an intermediate result costs more than
//! the arithmetic does.

use std::collections::HashMap;

use convolt_kernels::Axis;

use super::bytecode::{Bytecode, Instruction, Maximum, Operand, Scalar, Section, Target};
use super::dag::{BY_COLUMN, BY_POINT, BY_ROW, Dag, DagNode, UNIFORM, Variation};
use crate::symbolic::tree::Operation;
use crate::{Binary, Expr, Unary, Variable};

/// The most terms in one [`Instruction::Sum`]. The interpreter has a specialized loop for each count, so a higher limit
/// lengthens the build.
const MAX_TERMS: usize = 5;

/// The most terms of a sum that are products of two operands.
const MAX_PRODUCTS: usize = 2;

/// One assignment in a fused loop, with the maxima over the tile that are taken beside it.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Statement {
    pub value: Option<Expr>,
    /// The number of the [`Variable::Array`] by which later statements read the value.
    pub array: usize,
    /// Whether the value is stored in the next output array. There are at most
    /// [`MAX_OUTPUTS`](crate::Formula::MAX_OUTPUTS).
    pub is_output: bool,
    pub maxima: Vec<Expr>,
}

/// A linear stencil that is computed inside a formula's loop: Σ_k w_k·(a_k·(x_k − o) + b_k·(y_k − o)), where `pairs[k]`
/// is (w_k, [(a_k, x_k), (b_k, y_k)]) and o is the origin. The stencil kernels sum in the same order, so inlining a
/// stencil changes no bit. With no pairs, it is o itself.
///
/// Each of x, y and o is the number of an array and a shift along its rows. After any shift, the padding of the
/// result's rows no longer repeats their last point, and must not be used.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct InlineStencil {
    pub pairs: Vec<(f64, [(f64, Entry); 2])>,
    /// A value that is subtracted from every other before it is weighted.
    pub origin: Option<Entry>,
}

/// The number of an array, and a shift along its rows.
type Entry = (usize, usize);

/// Gives the stencil that stands for an array, if there is one.
pub(crate) type StencilOf<'a> = &'a dyn Fn(usize) -> Option<InlineStencil>;

/// Compiles statements into one loop, as [`Formula::fused`](crate::Formula::fused) describes. If `is_shared`, they have one
/// graph. Otherwise each has its own, since sharing a subexpression changes how sums are grouped, and so their rounding.
/// Shared statements need not round as they would alone, so their products become fused multiply-adds too.
pub(crate) fn compile(
    statements: &[Statement],
    row_axis: Axis,
    stencil_of: StencilOf<'_>,
    is_shared: bool,
) -> Bytecode {
    let (uses, bytecode, scalars, operands, computed) = Default::default();
    let (dag, has_stale_padding) = (Dag::new(row_axis), false);
    let mut compiler = Compiler {
        dag,
        uses,
        stencil_of,
        bytecode,
        scalars,
        operands,
        computed,
        has_stale_padding,
        contracts: is_shared,
    };
    if is_shared {
        let values = statements.iter().filter_map(|statement| statement.value.as_ref());
        let roots = Vec::from_iter(values.map(|value| compiler.dag.insert(value)));
        compiler.uses = compiler.dag.count_uses(roots.into_iter());
    }
    for (number, statement) in statements.iter().enumerate() {
        if !is_shared {
            (compiler.dag, compiler.scalars, compiler.operands) = (Dag::new(row_axis), HashMap::new(), HashMap::new());
            compiler.uses.clear();
        }
        compiler.statement(statement, &statements[..number], number + 1 == statements.len());
    }
    compiler.bytecode.reuse_temps();
    compiler.bytecode
}

struct Compiler<'a> {
    dag: Dag,
    /// How often each node is used.
    uses: Vec<usize>,
    stencil_of: StencilOf<'a>,
    bytecode: Bytecode,
    /// The nodes that have been compiled already, as scalars and, per section, as operands.
    scalars: HashMap<usize, Scalar>,
    operands: HashMap<(usize, Variation), Operand>,
    /// The values of the earlier statements, by the numbers of their arrays.
    computed: HashMap<usize, Operand>,
    /// Whether a shifted array has been read, so that those values may be meaningless in the padding of their rows.
    has_stale_padding: bool,
    /// Whether a product in a sum becomes a fused multiply-add.
    contracts: bool,
}

/// What identifies a [`Maximum`]: its node, its `magnitude` and its `scale`.
type MaximumKey = (usize, bool, f64);

/// A linear combination, `offset` + Σ factor·term, with `scaled` as the pairs (factor, term). All of these are nodes.
struct Terms {
    offset: Option<usize>,
    scaled: Vec<(usize, usize)>,
}

impl Compiler<'_> {
    fn statement(&mut self, statement: &Statement, earlier: &[Statement], is_last: bool) {
        let value = statement.value.as_ref().map(|expr| self.dag.insert(expr));
        let mut maxima: Vec<(MaximumKey, &Expr, Vec<usize>)> = Vec::new();
        for (result, expr) in (earlier.iter().map(|statement| statement.maxima.len()).sum()..).zip(&statement.maxima) {
            let magnitude = matches!(expr.0.operation, Operation::Unary(Unary::Abs));
            let (scale, rest) = if magnitude { expr.0.arguments[0].factored() } else { expr.factored() };
            let key = (self.dag.insert(rest), magnitude, scale);
            match maxima.iter_mut().find(|(other, ..)| *other == key) {
                Some((.., results)) => results.push(result),
                None => maxima.push((key, rest, vec![result])),
            }
        }
        if self.uses.is_empty() {
            self.uses = self.dag.count_uses(value.into_iter().chain(maxima.iter().map(|(key, ..)| key.0)));
        }

        for ((node, magnitude, scale), expr, results) in maxima {
            let mut operand = self.operand(node, BY_POINT);
            if self.has_stale_padding && self.computed.keys().any(|&array| expr.depends_on(Variable::Array(array))) {
                operand = self.without_padding(operand);
            }
            self.bytecode.points.maxima.push(Maximum { operand, magnitude, scale, results });
        }
        let Some(node) = value else { return };
        let mut instruction = match self.operands.contains_key(&(node, BY_POINT)) {
            true => self.copy(node, BY_POINT),
            false => self.select_instruction(node, BY_POINT),
        };
        if !(is_last && statement.is_output) {
            let operand = self.emit(instruction, BY_POINT);
            self.computed.insert(statement.array, operand);
            instruction = self.weighted_sum(&[(1.0, operand)]);
        }
        if statement.is_output {
            let number = earlier.iter().filter(|statement| statement.is_output).count();
            self.bytecode.points.instructions.push((Target::Output(number), instruction));
        }
    }

    /// The operand with NaN in the padding of each row, which a maximum ignores.
    fn without_padding(&mut self, operand: Operand) -> Operand {
        let hoisted = self.bytecode.padding.unwrap_or_else(|| self.new_hoisted());
        self.bytecode.padding = Some(hoisted);
        self.emit_weighted_sum(&[(1.0, operand), (1.0, Operand::Hoisted(hoisted))])
    }

    fn section(&mut self, section: Variation) -> &mut Section {
        match section {
            BY_ROW => &mut self.bytecode.rows,
            BY_COLUMN => &mut self.bytecode.columns,
            _ => &mut self.bytecode.points,
        }
    }

    /// Whether a node is constant within the loop of `section`. In the loop over a row's points, a value per row is.
    fn is_scalar(&self, node: usize, section: Variation) -> bool {
        let variation = self.dag.nodes[node].variation;
        variation == UNIFORM || (variation, section) == (BY_ROW, BY_POINT)
    }

    /// Compiles a node as a scalar. One that varies by row gets a placeholder, which is overwritten for each row.
    fn scalar(&mut self, node: usize) -> Scalar {
        if let Some(&scalar) = self.scalars.get(&node) {
            return scalar;
        }
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let is_uniform = *variation == UNIFORM;
        let entry: (Operation, Vec<Scalar>) = if is_uniform {
            (operation.clone(), arguments.clone().into_iter().map(|argument| self.scalar(argument)).collect())
        } else {
            let hoisted = self.hoist(node);
            self.bytecode.row_scalars.push((self.bytecode.scalars.len(), hoisted));
            (Operation::Constant(f64::NAN), Vec::new())
        };
        // Statements share equal scalars, which leaves more registers free in machine code.
        let is_same = |(operation, arguments): &(Operation, Vec<Scalar>)| {
            is_uniform && *arguments == entry.1 && operation.key() == entry.0.key()
        };
        let is_by_row = |scalar: &Scalar| self.bytecode.row_scalars.iter().any(|(other, _)| other == scalar);
        let all = &self.bytecode.scalars;
        let scalar = (0..all.len()).find(|index| is_same(&all[*index]) && !is_by_row(index)).unwrap_or(all.len());
        self.bytecode.scalars.extend((scalar == self.bytecode.scalars.len()).then_some(entry));
        self.scalars.insert(node, scalar);
        scalar
    }

    /// Computes a node once per row or column, and returns the hoisted array from which the section for points reads
    /// it.
    fn hoist(&mut self, node: usize) -> usize {
        let section = self.dag.nodes[node].variation;
        if let Operand::Hoisted(hoisted) = self.operand(node, section) {
            return hoisted;
        }
        let (instruction, hoisted) = (self.copy(node, section), self.new_hoisted());
        self.section(section).instructions.push((Target::Hoisted(hoisted), instruction));
        hoisted
    }

    fn new_hoisted(&mut self) -> usize {
        self.bytecode.hoisted_count += 1;
        self.bytecode.hoisted_count - 1
    }

    /// Compiles a node within a section, unless that has been done, and returns where its value is.
    fn operand(&mut self, node: usize, section: Variation) -> Operand {
        if let Some(&operand) = self.operands.get(&(node, section)) {
            return operand;
        }
        let DagNode { operation, variation, .. } = &self.dag.nodes[node];
        let operand = match *operation {
            _ if (*variation, section) == (BY_COLUMN, BY_POINT) => Operand::Hoisted(self.hoist(node)),
            Operation::Variable(Variable::Array(array)) => match (self.stencil_of)(array) {
                Some(stencil) => self.stencil(stencil),
                None => self.computed.get(&array).copied().unwrap_or_else(|| self.pointwise_array(array)),
            },
            Operation::Variable(Variable::Position(axis)) if *variation == section => {
                let hoisted = self.new_hoisted();
                self.section(section).coordinates.push((axis, hoisted));
                Operand::Hoisted(hoisted)
            }
            _ => {
                let instruction = self.select_instruction(node, section);
                self.emit(instruction, section)
            }
        };
        self.operands.insert((node, section), operand);
        operand
    }

    fn pointwise_array(&mut self, array: usize) -> Operand {
        let is_new = !self.bytecode.arrays.contains(&array);
        self.bytecode.pointwise_arrays.extend(is_new.then_some(self.bytecode.arrays.len()));
        self.array((array, 0))
    }

    fn array(&mut self, (array, shift): Entry) -> Operand {
        self.has_stale_padding |= shift > 0;
        let arrays = &mut self.bytecode.arrays;
        let index = arrays.iter().position(|&known| known == array).unwrap_or(arrays.len());
        arrays.extend((index == arrays.len()).then_some(array));
        Operand::Array(index, shift)
    }

    fn stencil(&mut self, InlineStencil { pairs, origin }: InlineStencil) -> Operand {
        if let (Some(only), []) = (origin, &pairs[..]) {
            return self.array(only);
        }
        let origin = origin.map(|array| (-1.0, self.array(array)));
        let pair = |(weight, pair): (f64, [(f64, Entry); 2])| {
            let pair = pair.map(|(weight, array)| {
                let entry = self.array(array);
                (weight, origin.map_or(entry, |origin| self.emit_weighted_sum(&[(1.0, entry), origin])))
            });
            (weight, self.emit_weighted_sum(&pair))
        };
        let pairs: Vec<(f64, Operand)> = pairs.into_iter().map(pair).collect();
        self.emit_weighted_sum(&pairs)
    }

    fn emit_weighted_sum(&mut self, terms: &[(f64, Operand)]) -> Operand {
        let sum = self.weighted_sum(terms);
        self.emit(sum, BY_POINT)
    }

    /// The sum starts from −0, the only exact identity of floating-point addition: +0 would turn −0 into +0.
    fn weighted_sum(&mut self, terms: &[(f64, Operand)]) -> Instruction {
        let mut number = |value: f64| {
            let node = self.dag.constant(value);
            self.scalar(node)
        };
        let offset = number(-0.0);
        Instruction::Sum(offset, terms.iter().map(|&(weight, term)| (number(weight), term)).collect(), Vec::new())
    }

    /// Appends an instruction that writes a new temp.
    fn emit(&mut self, instruction: Instruction, section: Variation) -> Operand {
        let instructions = &mut self.section(section).instructions;
        instructions.push((Target::Temp(instructions.len()), instruction));
        Operand::Temp(instructions.len() - 1)
    }

    fn copy(&mut self, node: usize, section: Variation) -> Instruction {
        let one = self.dag.constant(1.0);
        self.sum(Terms { offset: None, scaled: vec![(one, node)] }, section)
    }

    /// The instruction that computes a node, after those for its arguments have been emitted.
    fn select_instruction(&mut self, node: usize, section: Variation) -> Instruction {
        let one = self.dag.constant(1.0);
        let mut terms = Terms { offset: None, scaled: Vec::new() };
        self.collect_terms(node, one, true, section, &mut terms);
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let is_linear = terms.offset.is_some() || terms.scaled != [(one, node)];
        if is_linear || arguments.is_empty() || *variation != section {
            return self.sum(terms, section);
        }
        let (operation, arguments) = (operation.clone(), arguments.clone());
        Instruction::Apply(operation, arguments.into_iter().map(|argument| self.operand(argument, section)).collect())
    }

    /// Adds `factor` times `node` to the terms. Nested sums and scalar multiples are flattened, unless they are used
    /// elsewhere too and must be computed anyway.
    fn collect_terms(&mut self, node: usize, factor: usize, is_root: bool, section: Variation, terms: &mut Terms) {
        if self.is_scalar(node, section) {
            let term = self.times(factor, node);
            terms.offset = Some(terms.offset.map_or(term, |offset| self.dag.binary(Binary::Add, offset, term)));
            return;
        }
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        match (operation, &arguments[..], *variation == section) {
            (Operation::Binary(Binary::Add), &[a, b], true) if is_root || !self.is_shared(node) => {
                self.collect_terms(a, factor, false, section, terms);
                self.collect_terms(b, factor, false, section, terms);
            }
            (Operation::Binary(Binary::Multiply), &[a, b], true)
                if self.is_scalar(a, section) || self.is_scalar(b, section) =>
            {
                let (scale, rest) = if self.is_scalar(a, section) { (a, b) } else { (b, a) };
                let factor = self.times(factor, scale);
                if is_root || !self.is_shared(node) {
                    self.collect_terms(rest, factor, false, section, terms);
                } else {
                    self.add_term(factor, rest, terms);
                }
            }
            _ => self.add_term(factor, node, terms),
        }
    }

    /// Whether a node is used more than once. Nodes that were added after the uses were counted belong to one sum each.
    fn is_shared(&self, node: usize) -> bool {
        self.uses.get(node).is_some_and(|&uses| uses > 1)
    }

    fn add_term(&mut self, factor: usize, node: usize, terms: &mut Terms) {
        match terms.scaled.iter_mut().find(|term| term.1 == node) {
            Some(term) => term.0 = self.dag.binary(Binary::Add, term.0, factor),
            None => terms.scaled.push((factor, node)),
        }
    }

    fn times(&mut self, factor: usize, node: usize) -> usize {
        if factor == self.dag.constant(1.0) { node } else { self.dag.binary(Binary::Multiply, factor, node) }
    }

    /// The instruction for a linear combination. One with over [`MAX_TERMS`] terms is emitted as a chain of partial sums.
    fn sum(&mut self, terms: Terms, section: Variation) -> Instruction {
        if self.contracts { self.contracted_sum(terms, section) } else { self.plain_sum(terms, 0.0, section) }
    }

    /// A linear combination whose products are each added with one rounding. That halves their cost.
    fn contracted_sum(&mut self, Terms { offset, scaled }: Terms, section: Variation) -> Instruction {
        let [one, minus_one] = [1.0, -1.0].map(|value| self.dag.constant(value));
        let is_product = |&(_, node): &(usize, usize)| self.single_use_product(node, section).is_some();
        let (mut products, mut scaled): (Vec<_>, Vec<_>) = scaled.into_iter().partition(is_product);
        if offset.is_none() && scaled.is_empty() && !products.is_empty() {
            scaled.push(products.remove(products.iter().position(|term| term.0 == one).unwrap_or(0)));
        }
        let mut sum = self.plain_sum(Terms { offset, scaled }, -0.0, section);
        for (factor, node) in products {
            let addend = self.emit(sum, section);
            let [mut a, b] = [0, 1].map(|place| self.operand(self.dag.nodes[node].arguments[place], section));
            if factor != one && factor != minus_one {
                let scaled = vec![(factor, self.dag.nodes[node].arguments[0])];
                let scaled = self.plain_sum(Terms { offset: None, scaled }, -0.0, section);
                a = self.emit(scaled, section);
            }
            sum = Instruction::MultiplyAdd { is_negated: factor == minus_one, operands: vec![addend, a, b] };
        }
        sum
    }

    /// If the terms have no offset, the sum starts from this `zero`. Adding −0 costs nothing.
    fn plain_sum(&mut self, terms: Terms, zero: f64, section: Variation) -> Instruction {
        let (zero, one) = (self.dag.constant(zero), self.dag.constant(1.0));
        let mut offset = self.scalar(terms.offset.unwrap_or(zero));
        let (mut operands, mut cofactors, mut plain) = (Vec::new(), Vec::new(), Vec::new());
        for (factor, node) in terms.scaled {
            match self.single_use_product(node, section).filter(|_| cofactors.len() < MAX_PRODUCTS) {
                Some([a, b]) => {
                    operands.push((self.scalar(factor), self.operand(a, section)));
                    cofactors.push(self.operand(b, section));
                }
                None => plain.push((factor, node)),
            }
        }
        for (factor, node) in plain {
            if operands.len() == MAX_TERMS {
                let partial = self.emit(Instruction::Sum(offset, operands, std::mem::take(&mut cofactors)), section);
                let minus_zero = self.dag.constant(-0.0);
                (offset, operands) = (self.scalar(minus_zero), vec![(self.scalar(one), partial)]);
            }
            operands.push((self.scalar(factor), self.operand(node, section)));
        }
        Instruction::Sum(offset, operands, cofactors)
    }

    /// The two factors of a node, if it is a product of two operands that only one sum uses. That sum can then do the
    /// multiplication itself.
    fn single_use_product(&self, node: usize, section: Variation) -> Option<[usize; 2]> {
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let is_product = matches!(operation, Operation::Binary(Binary::Multiply)) && *variation == section;
        let are_operands = arguments.iter().all(|&argument| !self.is_scalar(argument, section));
        let is_single_use = !self.is_shared(node) && !self.operands.contains_key(&(node, section));
        (is_product && are_operands && is_single_use).then(|| [arguments[0], arguments[1]])
    }
}
