//! Formulas: parse them, differentiate them, and evaluate them on tiles with vector code.
//!
//! ```
//! use convolt_expr::{Expr, Scope, Variable};
//!
//! let mut scope = Scope::default();
//! scope.define("u", Expr::field(0));
//! let flux = scope.parse("u^2/2").unwrap();
//! let speed = flux.derivative(Variable::field(0));
//! assert_eq!(speed.value(&|_| 3.0), 3.0);
//! ```

mod arithmetic;
mod calculus;
mod compile;
mod dag;
mod elementary;
mod evaluate;
mod function;
mod lexer;
mod parse;
mod tree;

pub use compile::Formula;
pub use evaluate::{Inputs, Scratch};
pub use function::{Binary, Unary};
pub use parse::{MAX_DEPTH, MAX_LENGTH, ParseError, Scope, closest, is_built_in};
pub use tree::{Expr, Variable};
