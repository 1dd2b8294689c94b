//! Formulas as expression trees, and all that is done to them before they are compiled.
//!
//! Read the modules in this order:
//!
//! 1. [`tree`] defines [`Expr`](crate::Expr) and its operations, and [`function`] the built-in functions on numbers.
//! 2. [`arithmetic`] builds and simplifies trees, and [`structure`] inspects and rewrites them.
//! 3. [`parse`] reads a tree from text, and [`text`] writes one as text.
//! 4. [`calculus`] differentiates by the chain rule. [`operators`] keeps the spatial derivatives that a scheme must
//!    discretize, and [`coordinates`] gives those their form in curvilinear coordinates.
//! 5. [`noise`], [`table`] and [`data`] are the operations that carry data: random numbers, piecewise linear
//!    functions and arrays over the grid. [`window`] holds a rank's part of such an array.
//! 6. [`interval`] is interval arithmetic, which [`signals`] uses to find jumps and narrow peaks in time. [`tape`]
//!    evaluates a formula at one point or over one box, and [`inverse`] solves for its argument.
//! 7. [`features`] finds the jumps, peaks and poles that the fields can run into, and [`branches`] the choices that they make.
//!    [`antiderivative`] integrates a formula that has such peaks. [`means`] finds the jumps and peaks in space.
//!
//! Nothing here uses the compiler or the back ends.

mod antiderivative;
mod arithmetic;
mod branches;
mod calculus;
pub(crate) mod coordinates;
pub(crate) mod data;
mod features;
pub(crate) mod function;
mod interval;
pub(crate) mod inverse;
mod means;
mod noise;
pub(crate) mod operators;
pub(crate) mod parse;
pub(crate) mod signals;
pub(crate) mod structure;
pub(crate) mod table;
pub(crate) mod tape;
mod text;
pub(crate) mod tree;
pub(crate) mod window;
