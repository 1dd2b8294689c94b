//! Turning formulas into short programs over strips of points.
//!
//! Each part is computed only as often as it varies: once per
//! tile, once per row, once per column, or at every point. Sums of scaled terms become single
//! instructions, because storing an intermediate strip costs more than the arithmetic does.

use std::collections::HashMap;
use std::sync::OnceLock;

use convolt_kernels::Axis;

use crate::dag::{BY_COLUMN, BY_POINT, BY_ROW, Dag, DagNode, UNIFORM, Variation};
use crate::machine::Segment;
use crate::tree::Operation;
use crate::{Binary, Expr, Unary, Variable};

/// The most terms in one [`Action::Sum`].
pub(crate) const MAX_TERMS: usize = 8;

/// The most of those that are products of two strips.
const MAX_PRODUCTS: usize = 2;

/// An index into the table of single numbers.
pub(crate) type Scalar = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Strip {
    /// One of the caller's arrays.
    Array(usize),
    /// A coordinate or a result of an earlier section, laid out by row or by column.
    Table(usize),
    Register(usize),
}

pub(crate) enum Action {
    /// The first scalar, plus each strip times its scalar. The leading terms are each multiplied by
    /// one of the last strips as well.
    Sum(Scalar, Vec<(Scalar, Strip)>, Vec<Strip>),
    Apply(Operation, Vec<Strip>),
}

impl Action {
    pub(crate) fn strips(&self) -> impl Iterator<Item = Strip> {
        let (terms, others) = match self {
            Action::Sum(_, terms, partners) => (&terms[..], partners),
            Action::Apply(_, strips) => (&[][..], strips),
        };
        terms.iter().map(|term| term.1).chain(others.iter().copied())
    }
}

/// A weighted sum of pairs, each of which is a weighted sum of two arrays. The sums are formed in this order, so a stencil
/// that a formula takes in has the bits of one that was formed beforehand.
#[doc(hidden)]
pub type Stencil = Vec<(f64, [(f64, usize); 2])>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Register(usize),
    Table(usize),
    Output,
}

#[derive(Default)]
pub(crate) struct Section {
    pub(crate) instructions: Vec<(Target, Action)>,
    pub(crate) coordinates: Vec<(Axis, usize)>,
}

/// A running maximum of `scale` times a strip, or times its magnitude.
pub(crate) struct Maximum {
    pub(crate) strip: Strip,
    pub(crate) magnitude: bool,
    pub(crate) scale: f64,
    pub(crate) results: Vec<usize>,
}

/// Formulas compiled for evaluation on tiles: at most one output array, and any number of maxima.
///
/// They may use positions, arrays and parameters. Time and fields must have been substituted.
#[derive(Default)]
pub struct Formula {
    pub(crate) arrays: Vec<usize>,
    /// Computes scalar k from the parameters and the scalars before it.
    pub(crate) scalars: Vec<(Operation, Vec<Scalar>)>,
    pub(crate) rows: Section,
    pub(crate) columns: Section,
    pub(crate) points: Section,
    /// Scalars that take a new value from a table at the start of each row.
    pub(crate) row_scalars: Vec<(Scalar, usize)>,
    pub(crate) maxima: Vec<Maximum>,
    pub(crate) tables: usize,
    pub(crate) registers: usize,
    /// The points' instructions as machine code, for each kind of vectors. It is made when it first runs.
    pub(crate) segments: [OnceLock<Vec<Segment>>; 2],
}

impl Formula {
    /// Compiles for tiles whose rows run along `row_axis`.
    pub fn new(output: Option<&Expr>, maxima: &[Expr], row_axis: Axis) -> Formula {
        Formula::with_stencils(output, maxima, row_axis, &|_| None)
    }

    /// The same, where some arrays do not exist, and are formed from others on the way.
    #[doc(hidden)]
    pub fn with_stencils(
        output: Option<&Expr>,
        maxima: &[Expr],
        row_axis: Axis,
        stencil_of: &dyn Fn(usize) -> Option<Stencil>,
    ) -> Formula {
        let mut dag = Dag::new(row_axis);
        let output = output.map(|expr| dag.insert(expr));
        let mut peaks: Vec<((usize, bool, f64), Vec<usize>)> = Vec::new();
        for (result, expr) in maxima.iter().enumerate() {
            let magnitude = matches!(expr.0.operation, Operation::Unary(Unary::Abs));
            let (scale, rest) = if magnitude { expr.0.arguments[0].factored() } else { expr.factored() };
            let peak = (dag.insert(rest), magnitude, scale);
            match peaks.iter_mut().find(|(other, _)| *other == peak) {
                Some((_, results)) => results.push(result),
                None => peaks.push((peak, vec![result])),
            }
        }
        let uses = dag.count_uses(output.into_iter().chain(peaks.iter().map(|(peak, _)| peak.0)));

        let (formula, scalars, strips) = Default::default();
        let mut compiler = Compiler { dag, uses, stencil_of, formula, scalars, strips };
        for ((node, magnitude, scale), results) in peaks {
            let strip = compiler.strip(node, BY_POINT);
            compiler.formula.maxima.push(Maximum { strip, magnitude, scale, results });
        }
        if let Some(node) = output {
            let action = match compiler.strips.contains_key(&(node, BY_POINT)) {
                true => compiler.copy(node, BY_POINT),
                false => compiler.action(node, BY_POINT),
            };
            compiler.formula.points.instructions.push((Target::Output, action));
        }
        let mut formula = compiler.formula;
        formula.share_registers();
        formula
    }

    /// The numbers of the [`Variable::Array`]s that evaluation needs, in the order it takes them.
    pub fn arrays(&self) -> &[usize] {
        &self.arrays
    }

    /// Lets values share registers once they are dead, so that all strips stay in the first cache.
    fn share_registers(&mut self) {
        let no_maxima = || &mut [][..];
        for (section, maxima) in
            [(&mut self.rows, no_maxima()), (&mut self.columns, no_maxima()), (&mut self.points, &mut self.maxima[..])]
        {
            // Walking backward, a register is taken at its last use and freed where it is written.
            let (mut assigned, mut free, mut count) = (HashMap::new(), Vec::new(), 0);
            let mut assign = |strip: &mut Strip, assigned: &mut HashMap<usize, usize>, free: &mut Vec<usize>| {
                if let Strip::Register(register) = strip {
                    *register = *assigned.entry(*register).or_insert_with(|| {
                        free.pop().unwrap_or_else(|| {
                            count += 1;
                            count - 1
                        })
                    });
                }
            };
            maxima.iter_mut().for_each(|maximum| assign(&mut maximum.strip, &mut assigned, &mut free));
            for (target, action) in section.instructions.iter_mut().rev() {
                match action {
                    Action::Sum(_, terms, partners) => terms
                        .iter_mut()
                        .map(|term| &mut term.1)
                        .chain(partners)
                        .for_each(|strip| assign(strip, &mut assigned, &mut free)),
                    Action::Apply(_, strips) => {
                        strips.iter_mut().for_each(|strip| assign(strip, &mut assigned, &mut free))
                    }
                }
                if let Target::Register(register) = target {
                    *register = assigned[register];
                    free.push(*register);
                }
            }
            self.registers = self.registers.max(count);
        }
    }
}

struct Compiler<'a> {
    dag: Dag,
    uses: Vec<usize>,
    stencil_of: &'a dyn Fn(usize) -> Option<Stencil>,
    formula: Formula,
    scalars: HashMap<usize, Scalar>,
    strips: HashMap<(usize, Variation), Strip>,
}

/// A sum being gathered. All three parts are nodes.
struct Terms {
    offset: Option<usize>,
    scaled: Vec<(usize, usize)>,
}

impl Compiler<'_> {
    fn section(&mut self, section: Variation) -> &mut Section {
        match section {
            BY_ROW => &mut self.formula.rows,
            BY_COLUMN => &mut self.formula.columns,
            _ => &mut self.formula.points,
        }
    }

    /// Whether a node is a single number while `section` works on a strip.
    fn is_scalar(&self, node: usize, section: Variation) -> bool {
        let variation = self.dag.nodes[node].variation;
        variation == UNIFORM || (variation, section) == (BY_ROW, BY_POINT)
    }

    fn scalar(&mut self, node: usize) -> Scalar {
        if let Some(&scalar) = self.scalars.get(&node) {
            return scalar;
        }
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let entry = if *variation == UNIFORM {
            (operation.clone(), arguments.clone().into_iter().map(|argument| self.scalar(argument)).collect())
        } else {
            let table = self.table(node);
            self.formula.row_scalars.push((self.formula.scalars.len(), table));
            (Operation::Constant(f64::NAN), Vec::new())
        };
        self.formula.scalars.push(entry);
        self.scalars.insert(node, self.formula.scalars.len() - 1);
        self.formula.scalars.len() - 1
    }

    /// Keeps a row's or a column's value for the section that runs at every point.
    fn table(&mut self, node: usize) -> usize {
        let section = self.dag.nodes[node].variation;
        if let Strip::Table(table) = self.strip(node, section) {
            return table;
        }
        let (action, table) = (self.copy(node, section), self.new_table());
        self.section(section).instructions.push((Target::Table(table), action));
        table
    }

    fn new_table(&mut self) -> usize {
        self.formula.tables += 1;
        self.formula.tables - 1
    }

    fn strip(&mut self, node: usize, section: Variation) -> Strip {
        if let Some(&strip) = self.strips.get(&(node, section)) {
            return strip;
        }
        let DagNode { operation, variation, .. } = &self.dag.nodes[node];
        let strip = match *operation {
            _ if (*variation, section) == (BY_COLUMN, BY_POINT) => Strip::Table(self.table(node)),
            Operation::Variable(Variable::Array(array)) => match (self.stencil_of)(array) {
                Some(stencil) => self.stencil(stencil),
                None => self.array(array),
            },
            Operation::Variable(Variable::Position(axis)) if *variation == section => {
                let table = self.new_table();
                self.section(section).coordinates.push((axis, table));
                Strip::Table(table)
            }
            _ => {
                let action = self.action(node, section);
                self.emit(action, section)
            }
        };
        self.strips.insert((node, section), strip);
        strip
    }

    fn array(&mut self, array: usize) -> Strip {
        let arrays = &mut self.formula.arrays;
        let place = arrays.iter().position(|&own| own == array).unwrap_or(arrays.len());
        arrays.extend((place == arrays.len()).then_some(array));
        Strip::Array(place)
    }

    fn stencil(&mut self, stencil: Stencil) -> Strip {
        let pair = |(weight, pair): (f64, [(f64, usize); 2])| {
            let pair = pair.map(|(weight, array)| (weight, self.array(array)));
            (weight, self.weighted(&pair))
        };
        let pairs: Vec<(f64, Strip)> = stencil.into_iter().map(pair).collect();
        self.weighted(&pairs)
    }

    /// The sum starts from −0, which alone leaves every number as it is.
    fn weighted(&mut self, terms: &[(f64, Strip)]) -> Strip {
        let mut number = |value: f64| {
            let node = self.dag.constant(value);
            self.scalar(node)
        };
        let (offset, terms) = (number(-0.0), terms.iter().map(|&(weight, strip)| (number(weight), strip)).collect());
        self.emit(Action::Sum(offset, terms, Vec::new()), BY_POINT)
    }

    fn emit(&mut self, action: Action, section: Variation) -> Strip {
        let instructions = &mut self.section(section).instructions;
        instructions.push((Target::Register(instructions.len()), action));
        Strip::Register(instructions.len() - 1)
    }

    fn copy(&mut self, node: usize, section: Variation) -> Action {
        let one = self.dag.constant(1.0);
        self.sum(Terms { offset: None, scaled: vec![(one, node)] }, section)
    }

    fn action(&mut self, node: usize, section: Variation) -> Action {
        let one = self.dag.constant(1.0);
        let mut terms = Terms { offset: None, scaled: Vec::new() };
        self.gather(node, one, true, section, &mut terms);
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let is_linear = terms.offset.is_some() || terms.scaled != [(one, node)];
        if is_linear || arguments.is_empty() || *variation != section {
            return self.sum(terms, section);
        }
        let operation = operation.clone();
        Action::Apply(operation, arguments.clone().into_iter().map(|argument| self.strip(argument, section)).collect())
    }

    /// Adds `factor` times `node` to the terms, opening sums and scalings that nothing else shares.
    fn gather(&mut self, node: usize, factor: usize, is_root: bool, section: Variation, terms: &mut Terms) {
        if self.is_scalar(node, section) {
            let term = self.times(factor, node);
            terms.offset = Some(terms.offset.map_or(term, |offset| self.dag.binary(Binary::Add, offset, term)));
            return;
        }
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        match (operation, &arguments[..], *variation == section) {
            (Operation::Binary(Binary::Add), &[a, b], true) if is_root || !self.is_shared(node) => {
                self.gather(a, factor, false, section, terms);
                self.gather(b, factor, false, section, terms);
            }
            (Operation::Binary(Binary::Multiply), &[a, b], true)
                if self.is_scalar(a, section) || self.is_scalar(b, section) =>
            {
                let (scale, rest) = if self.is_scalar(a, section) { (a, b) } else { (b, a) };
                let factor = self.times(factor, scale);
                if is_root || !self.is_shared(node) {
                    self.gather(rest, factor, false, section, terms);
                } else {
                    self.add_term(factor, rest, terms);
                }
            }
            _ => self.add_term(factor, node, terms),
        }
    }

    /// Factors made while compiling are not counted, and belong to one sum each.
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

    fn sum(&mut self, terms: Terms, section: Variation) -> Action {
        let (zero, one) = (self.dag.constant(0.0), self.dag.constant(1.0));
        let mut offset = self.scalar(terms.offset.unwrap_or(zero));
        let (mut operands, mut partners, mut plain) = (Vec::new(), Vec::new(), Vec::new());
        for (factor, node) in terms.scaled {
            match self.private_product(node, section).filter(|_| partners.len() < MAX_PRODUCTS) {
                Some([a, b]) => {
                    operands.push((self.scalar(factor), self.strip(a, section)));
                    partners.push(self.strip(b, section));
                }
                None => plain.push((factor, node)),
            }
        }
        for (factor, node) in plain {
            if operands.len() == MAX_TERMS {
                let partial = self.emit(Action::Sum(offset, operands, std::mem::take(&mut partners)), section);
                (offset, operands) = (self.scalar(zero), vec![(self.scalar(one), partial)]);
            }
            operands.push((self.scalar(factor), self.strip(node, section)));
        }
        Action::Sum(offset, operands, partners)
    }

    /// The factors of a product of two strips that only one sum uses.
    fn private_product(&self, node: usize, section: Variation) -> Option<[usize; 2]> {
        let DagNode { operation, arguments, variation } = &self.dag.nodes[node];
        let is_product = matches!(operation, Operation::Binary(Binary::Multiply)) && *variation == section;
        let are_strips = arguments.iter().all(|&argument| !self.is_scalar(argument, section));
        let is_private = !self.is_shared(node) && !self.strips.contains_key(&(node, section));
        (is_product && are_strips && is_private).then(|| [arguments[0], arguments[1]])
    }
}
