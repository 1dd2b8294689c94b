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
//!
//! The crate is a small compiler. Each folder uses only those before it, and its `mod.rs` says what to read first:
//!
//! 1. `symbolic` has the expression tree, [`Expr`], with its parser and its calculus.
//! 2. `compile` turns trees into bytecode.
//! 3. `backend` runs bytecode on a tile, by an interpreter or as machine code.
//!
//! [`Formula`] joins the last two.

mod backend;
mod compile;
#[doc(hidden)]
pub mod forms;
mod formula;
mod symbolic;

pub use backend::evaluate::{Inputs, Scratch};
pub use formula::Formula;
pub use symbolic::coordinates::Coordinates;
pub use symbolic::data::Source;
pub use symbolic::function::{Binary, Unary};
pub use symbolic::operators::MAX_DERIVATIVES;
pub use symbolic::parse::error::ParseError;
pub use symbolic::parse::parser::{MAX_DEPTH, MAX_LENGTH};
pub use symbolic::parse::scope::{Scope, closest, is_built_in};
pub use symbolic::table::Table;
pub use symbolic::tree::{Expr, Variable};
#[doc(hidden)]
pub use {
    backend::layout::Extent,
    compile::compiler::{InlineStencil, Statement},
    symbolic::inverse::Inversion,
    symbolic::parse::meaning::Meaning,
    symbolic::signals::Signals,
    symbolic::structure::Outermost,
    symbolic::tape::Tape,
    symbolic::window::{Window, indices},
};
