//! From the text of a formula to its tree.
//!
//! Read the modules in this order:
//!
//! 1. [`lexer`] splits the text into tokens.
//! 2. [`parser`] reads the tokens by recursive descent, and builds the tree as it goes.
//! 3. [`meaning`] is what a subexpression stands for: a scalar formula or a vector of them.
//! 4. [`scope`] resolves names, and [`calls`] resolves function calls.
//! 5. [`error`] is what any of them reports.

mod calls;
pub(crate) mod error;
mod lexer;
mod logic;
pub(crate) mod meaning;
pub(crate) mod parser;
pub(crate) mod scope;
