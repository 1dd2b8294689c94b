//! The expression tree. Subtrees are shared by reference, so in memory it is a directed acyclic graph.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use convolt_kernels::Axis;

use super::data::Data;
use super::noise::Noise;
use super::table::{Lookup, Sampled};
use crate::{Binary, Coordinates, Unary};

/// Something that a formula can depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Variable {
    /// A coordinate.
    Position(Axis),
    /// The time.
    Time,
    /// A field of the problem, or one of its derivatives.
    Field {
        /// The field's place in the problem.
        index: usize,
        /// How often it is differentiated along each axis.
        derivatives: [u8; 3],
    },
    /// An array with a value per point, supplied at evaluation.
    Array(usize),
    /// A number that is the same at every point, supplied at evaluation.
    Parameter(usize),
}

impl Variable {
    /// The value of a field.
    pub fn field(index: usize) -> Variable {
        Variable::Field { index, derivatives: [0; 3] }
    }

    /// The first derivative of a field along an axis.
    pub fn gradient(index: usize, axis: Axis) -> Variable {
        Variable::Field { index, derivatives: Axis::ALL.map(|other| u8::from(other == axis)) }
    }
}

/// A function written in Rust.
pub(crate) type Closure = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// What a node does to its arguments. [`Unary`] and [`Binary`] are public and exhaustive, so any further function gets
/// a variant here, as `Erf` has.
#[derive(Clone)]
pub(crate) enum Operation {
    Constant(f64),
    Variable(Variable),
    Unary(Unary),
    Binary(Binary),
    /// The second argument where the first is not zero, else the third.
    Select,
    Closure(Closure),
    /// A closure of a formula's value and of a place on the grid, which gives the formula's mean around that place.
    Mean(Closure),
    Erf,
    Erfc,
    Noise(Noise),
    Table(Lookup),
    Data(Data),
    /// 1/h for the scale factor h of an angular coordinate. It differs from a division only in that
    /// [`Expr::with_least_radius`] can find it.
    InverseScale,
    /// The derivative of its argument along an axis, left for a scheme to discretize. In curvilinear coordinates it is
    /// that axis's term of a divergence.
    Derivative(Axis, Coordinates),
}

/// An operation as a key that can be compared and hashed, for finding equal subexpressions.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum OperationKey {
    Constant(u64),
    Variable(Variable),
    Unary(Unary),
    Binary(Binary),
    Noise(Noise),
    Table(usize, Sampled),
    /// A closure or the source of an array, by its address.
    Shared(usize),
    /// An operation that has no fields.
    Plain(Discriminant<Operation>),
    Derivative(Axis, Coordinates),
}

impl Operation {
    pub(crate) fn key(&self) -> OperationKey {
        match self {
            Operation::Constant(value) => OperationKey::Constant(value.to_bits()),
            Operation::Variable(variable) => OperationKey::Variable(*variable),
            Operation::Unary(function) => OperationKey::Unary(*function),
            Operation::Binary(function) => OperationKey::Binary(*function),
            Operation::Closure(function) | Operation::Mean(function) => {
                OperationKey::Shared(Arc::as_ptr(function).addr())
            }
            Operation::Noise(noise) => OperationKey::Noise(*noise),
            Operation::Table(lookup) => OperationKey::Table(Arc::as_ptr(&lookup.table).addr(), lookup.sampled),
            Operation::Data(data) => OperationKey::Shared(Arc::as_ptr(&data.source).addr()),
            Operation::Select | Operation::Erf | Operation::Erfc | Operation::InverseScale => {
                OperationKey::Plain(discriminant(self))
            }
            Operation::Derivative(axis, coordinates) => OperationKey::Derivative(*axis, *coordinates),
        }
    }

    /// Whether the result can jump while the arguments change smoothly. A selection jumps through its condition.
    pub(crate) fn jumps(&self) -> bool {
        matches!(
            self,
            Operation::Unary(Unary::Sign | Unary::Floor | Unary::Ceil)
                | Operation::Binary(Binary::Mod | Binary::Less | Binary::LessOrEqual | Binary::Equal)
                | Operation::Noise(_)
                | Operation::Data(_)
                | Operation::Mean(_)
        ) || matches!(self, Operation::Table(lookup) if lookup.jumps())
    }

    /// The result for these values of the arguments. A variable gives NaN, since its value is not known here.
    pub(crate) fn apply(&self, arguments: &[f64]) -> f64 {
        match self {
            Operation::Constant(value) => *value,
            Operation::Variable(_) => f64::NAN,
            Operation::Unary(function) => function.apply(arguments[0]),
            Operation::Binary(function) => function.apply(arguments[0], arguments[1]),
            Operation::Select => arguments[if arguments[0] != 0.0 { 1 } else { 2 }],
            Operation::Closure(function) | Operation::Mean(function) => function(arguments),
            Operation::Erf => libm::erf(arguments[0]),
            Operation::Erfc => libm::erfc(arguments[0]),
            Operation::Noise(noise) => noise.at(arguments),
            Operation::Table(lookup) => lookup.at(arguments[0]),
            Operation::Data(data) => data.at(arguments),
            Operation::InverseScale => arguments[0].recip(),
            Operation::Derivative(..) => 0.0,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) operation: Operation,
    pub(crate) arguments: Vec<Expr>,
    /// The variables in this subtree, sorted and without repeats.
    variables: Vec<Variable>,
    /// The number of nodes on the longest path down to a leaf.
    pub(crate) depth: usize,
    /// The number of nodes in this subtree, with shared ones counted at every use.
    pub(crate) size: u32,
    /// A hash of the subtree's structure, which tells most unequal formulas apart at once.
    pub(crate) hash: u64,
    /// The order of the highest spatial derivative in this subtree: in total, and along each axis.
    pub(crate) order: u8,
    pub(crate) orders: [u8; 3],
    /// Whether this subtree holds an [`Operation::Derivative`].
    pub(crate) has_operator: bool,
    /// It takes no part in the node's value or its identity, and is lost if the node is rebuilt.
    pub(crate) origin: Option<Origin>,
}

/// Where a formula has come from, if a scheme must know.
#[derive(Clone)]
pub(crate) enum Origin {
    /// It is the derivative of this formula along this axis.
    Slope(Axis, Expr),
    /// It has been made for the points of the grid, and means nothing between them.
    Grid,
}

/// A formula. Build one with [`Scope::parse`](crate::Scope::parse), or with arithmetic on others.
///
/// Constants are folded as it is built. Cloning is cheap, and clones share their tree.
pub struct Expr(pub(crate) Arc<Node>);

impl Clone for Expr {
    // Formulas are cloned in thousands of places and never during a time step, so inlining would only slow the build.
    #[inline(never)]
    fn clone(&self) -> Expr {
        Expr(self.0.clone())
    }
}

impl Expr {
    /// The most arguments that a closure given to [`Expr::call`] can take.
    pub const MAX_ARGUMENTS: usize = 16;

    /// A node exactly as given, with nothing folded.
    pub(crate) fn node(operation: Operation, arguments: Vec<Expr>) -> Expr {
        let mut variables: Vec<Variable> = arguments.iter().flat_map(Expr::variables).copied().collect();
        if let Operation::Variable(variable) = operation {
            variables.push(variable);
        }
        variables.sort_unstable();
        variables.dedup();
        let depth = 1 + arguments.iter().map(|argument| argument.0.depth).max().unwrap_or(0);
        let size = arguments.iter().fold(1, |size, argument| argument.0.size.saturating_add(size));
        let mut hasher = DefaultHasher::new();
        operation.key().hash(&mut hasher);
        arguments.iter().for_each(|argument| hasher.write_u64(argument.0.hash));

        let added_orders = match operation {
            Operation::Variable(Variable::Field { derivatives, .. }) => derivatives,
            Operation::Derivative(axis, _) => Axis::ALL.map(|other| u8::from(other == axis)),
            _ => [0; 3],
        };
        let inner =
            |order: &dyn Fn(&Node) -> u8| arguments.iter().map(|argument| order(&argument.0)).max().unwrap_or(0);
        let order = added_orders.into_iter().fold(inner(&|node| node.order), u8::saturating_add);
        let orders = Axis::ALL.map(|axis| added_orders[axis].saturating_add(inner(&|node| node.orders[axis])));
        let has_operator = matches!(operation, Operation::Derivative(..)) || arguments.iter().any(Expr::has_operator);
        let (hash, origin) = (hasher.finish(), None);
        Expr(Arc::new(Node { operation, arguments, variables, depth, size, hash, order, orders, has_operator, origin }))
    }

    /// This formula with an origin, which is given the formula's constant factor. Products move that to their front, so
    /// the origin is kept with the rest.
    pub(crate) fn with_origin(&self, origin: impl FnOnce(f64) -> Origin) -> Expr {
        match self.factored() {
            _ if self.as_constant().is_some() => self.clone(),
            (factor, rest) => Expr(Arc::new(Node { origin: Some(origin(factor)), ..Node::clone(&rest.0) })) * factor,
        }
    }

    /// This formula's outermost operation on other arguments.
    pub(crate) fn with_arguments(&self, arguments: Vec<Expr>) -> Expr {
        let is_unchanged = arguments.iter().zip(&self.0.arguments).all(|(new, old)| new.is_same_node(old));
        if is_unchanged { self.clone() } else { Expr::folded(self.0.operation.clone(), arguments) }
    }

    /// The coordinate along an axis.
    pub fn position(axis: Axis) -> Expr {
        Variable::Position(axis).into()
    }

    /// The time.
    pub fn time() -> Expr {
        Variable::Time.into()
    }

    /// The value of the problem's `index`-th field.
    pub fn field(index: usize) -> Expr {
        Variable::field(index).into()
    }

    /// The derivative of the problem's `index`-th field along an axis.
    pub fn gradient(index: usize, axis: Axis) -> Expr {
        Variable::gradient(index, axis).into()
    }

    /// A closure applied to other formulas. It is called point by point, so it is slower than
    /// arithmetic on formulas, and its derivatives are central differences.
    pub fn call<const N: usize>(
        function: impl Fn([f64; N]) -> f64 + Send + Sync + 'static,
        arguments: [Expr; N],
    ) -> Expr {
        const { assert!(N <= Expr::MAX_ARGUMENTS) };
        let closure = move |values: &[f64]| function(std::array::from_fn(|k| values[k]));
        Expr::folded(Operation::Closure(Arc::new(closure)), arguments.into())
    }

    /// The number that this formula is, if it depends on nothing.
    pub fn as_constant(&self) -> Option<f64> {
        if let Operation::Constant(value) = self.0.operation { Some(value) } else { None }
    }

    /// The variable that this formula is, if it is nothing more.
    pub fn as_variable(&self) -> Option<Variable> {
        if let Operation::Variable(variable) = self.0.operation { Some(variable) } else { None }
    }

    /// Whether this formula is the constant zero.
    pub fn is_zero(&self) -> bool {
        self.as_constant() == Some(0.0)
    }

    /// What this formula depends on, in sorted order.
    pub fn variables(&self) -> &[Variable] {
        &self.0.variables
    }

    /// Whether `variable` appears in this formula.
    pub fn depends_on(&self, variable: Variable) -> bool {
        self.variables().binary_search(&variable).is_ok()
    }

    /// This formula with variables replaced wherever `replacement` gives one.
    pub fn substitute(&self, replacement: &dyn Fn(Variable) -> Option<Expr>) -> Expr {
        self.bottom_up(&mut |expr, arguments: Vec<Expr>| match expr.as_variable() {
            Some(variable) => replacement(variable).unwrap_or_else(|| expr.clone()),
            None => expr.with_arguments(arguments),
        })
    }

    /// The value at one point. For many points, compile a [`Formula`](crate::Formula).
    pub fn value(&self, variables: &dyn Fn(Variable) -> f64) -> f64 {
        self.expanded().bottom_up(&mut |expr, arguments: Vec<f64>| match expr.as_variable() {
            Some(variable) => variables(variable),
            None => expr.0.operation.apply(&arguments),
        })
    }

    /// Whether both point to one node in memory. [`Expr::is_same`] compares their structure.
    pub(crate) fn is_same_node(&self, other: &Expr) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Computes a result for each node from the results for its arguments, and returns the root's. A shared node is
    /// visited only once, since differentiation shares subtrees so heavily that a plain recursion could take
    /// exponential time.
    pub(crate) fn bottom_up<T: Clone>(&self, visit: &mut dyn FnMut(&Expr, Vec<T>) -> T) -> T {
        fn walk<T: Clone>(
            expr: &Expr,
            seen: &mut HashMap<*const Node, T>,
            visit: &mut dyn FnMut(&Expr, Vec<T>) -> T,
        ) -> T {
            if let Some(result) = seen.get(&Arc::as_ptr(&expr.0)) {
                return result.clone();
            }
            let arguments = expr.0.arguments.iter().map(|argument| walk(argument, seen, visit)).collect();
            let result = visit(expr, arguments);
            seen.insert(Arc::as_ptr(&expr.0), result.clone());
            result
        }
        walk(self, &mut HashMap::new(), visit)
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Expr {
        Expr::node(Operation::Constant(value), Vec::new())
    }
}

impl From<Variable> for Expr {
    fn from(variable: Variable) -> Expr {
        Expr::node(Operation::Variable(variable), Vec::new())
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Expr {
        expr.clone()
    }
}
