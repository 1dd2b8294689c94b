//! The names that formulas may use, and those that users may choose.

use convolt_expr::{Expr, Scope, is_built_in};
use convolt_solver::{Axis, Grid};

use super::entry::Entry;
use crate::Error;
use crate::file_names::is_numbered;

const MAX_CONSTANTS: usize = 256;

/// A field's name is part of file names, which file systems limit.
const MAX_NAME_BYTES: usize = 64;

/// A scope in which every name is known, so that each use of it can allow some and explain the rest.
pub(super) struct Names {
    /// Constants, and after [`Names::add_grid`] the spacings.
    pub(super) numbers: Scope,
    fields: Vec<String>,
    dimension: usize,
}

impl Names {
    pub(super) fn new(fields: &[(&str, Entry<'_>)], constants: &[(&str, Entry<'_>)]) -> Result<Names, Error> {
        let mut scope = Scope::default();
        for name in ["x", "y", "z", "t"] {
            scope.forbid(name, "this must be a constant");
        }
        for name in ["dx", "dy", "dz"] {
            scope.forbid(name, "the grid is not known yet");
        }
        for (name, entry) in fields {
            claim(&mut scope, name, entry, "only the terms of an equation may depend on a field")?;
            for axis in Axis::ALL {
                claim(
                    &mut scope,
                    &format!("{name}_{axis}"),
                    entry,
                    "only a field's own `hamiltonian` may use its gradient",
                )?;
            }
        }
        check_file_names(fields)?;
        if let Some((_, entry)) = constants.get(MAX_CONSTANTS) {
            return Err(entry.key_error(&format!("the limit is {MAX_CONSTANTS} constants; use fewer")));
        }
        for (name, entry) in constants {
            claim(&mut scope, name, entry, "a constant may only use those above it")?;
        }
        for (name, entry) in constants {
            scope.define(name, entry.number(&scope)?);
        }
        Ok(Names { numbers: scope, fields: fields.iter().map(|field| field.0.into()).collect(), dimension: 0 })
    }

    pub(super) fn add_grid(&mut self, grid: &Grid) {
        self.dimension = grid.dimension();
        for axis in Axis::ALL.into_iter().skip(self.dimension) {
            let gradients = self.fields.iter().map(|field| format!("{field}_{axis}"));
            for name in gradients.chain([axis.to_string(), format!("d{axis}")]) {
                self.numbers.forbid(&name, &format!("the grid has no axis {axis}; add an entry to grid.cells"));
            }
        }
        grid.axes().for_each(|axis| self.numbers.define(&format!("d{axis}"), grid.spacing(axis)));
    }

    /// For initial data, boundary data and exact solutions.
    pub(super) fn data(&self) -> Scope {
        let mut scope = self.numbers.clone();
        Axis::first(self.dimension).for_each(|axis| scope.define(&axis.to_string(), Expr::position(axis)));
        scope.define("t", Expr::time());
        scope
    }

    pub(super) fn terms(&self) -> Scope {
        let mut scope = self.data();
        self.fields.iter().enumerate().for_each(|(index, name)| scope.define(name, Expr::field(index)));
        scope
    }

    pub(super) fn hamiltonian(&self, field: usize) -> Scope {
        let mut scope = self.terms();
        for axis in Axis::first(self.dimension) {
            scope.define(&format!("{}_{axis}", self.fields[field]), Expr::gradient(field, axis));
        }
        scope
    }
}

/// Being fit for a formula also makes a name plain text in file names, XML, CSV and DOT.
fn claim(scope: &mut Scope, name: &str, entry: &Entry<'_>, why_not_yet: &str) -> Result<(), Error> {
    if is_built_in(name) || name == "π" {
        return Err(entry.key_error(&format!("`{name}` is built in; choose another name")));
    }
    if scope.knows(name) {
        let message =
            format!("`{name}` is already a coordinate, a spacing, a field or a gradient; choose another name");
        return Err(entry.key_error(&message));
    }
    let is_letter = |c: char| c == '_' || (c.is_alphabetic() && c != 'π');
    if !name.starts_with(is_letter)
        || !name.chars().all(|c| is_letter(c) || c.is_ascii_digit())
        || name.len() > MAX_NAME_BYTES
    {
        let message = format!(
            "a name is letters, digits and `_`, starts with a letter and has at most {MAX_NAME_BYTES} bytes; rename it"
        );
        return Err(entry.key_error(&message));
    }
    scope.forbid(name, why_not_yet);
    Ok(())
}

/// Some file systems ignore case, and `u_00001.npy` is a snapshot of `u`.
fn check_file_names(fields: &[(&str, Entry<'_>)]) -> Result<(), Error> {
    for (name, entry) in fields {
        let stem = name.to_lowercase();
        let clashes = |other: &&str| other != name && is_numbered(&stem, &other.to_lowercase());
        if let Some(other) = fields.iter().map(|field| field.0).find(clashes) {
            return Err(
                entry.key_error(&format!("its output files could be mistaken for those of `{other}`; rename one"))
            );
        }
    }
    Ok(())
}
