//! The names that formulas may use, and those that users may choose.

use convolt_expr::{Expr, Meaning, Scope, Unary, Variable, is_built_in};
use convolt_solver::{Axis, Grid, Wave};

use super::entry::Entry;
use crate::Error;
use crate::file_names::is_numbered;

/// The most constants, and the most definitions.
const MAX_NAMES: usize = 256;

const ONLY_IN_RATE: &str =
    "only a field's own `hamiltonian` may use its gradient, and only `rate` any other derivative; move the term there";

/// A field's name is part of file names, which file systems limit.
const MAX_NAME_BYTES: usize = 64;

/// A scope in which every name is known, so that each use of it can allow some and explain the rest.
pub(super) struct Names {
    /// Constants, and after [`Names::add_grid`] the spacings.
    pub(super) numbers: Scope,
    fields: Vec<String>,
    dimension: usize,
    /// The names of the waves' rates, with the place of each wave.
    rates: Vec<(String, usize)>,
    definitions: Vec<(String, Meaning)>,
    /// A point's index along each axis, from its position.
    indices: [Expr; 3],
}

type Members<'a> = [(&'a str, Entry<'a>)];

impl Names {
    pub(super) fn new(
        fields: &Members<'_>,
        constants: &Members<'_>,
        definitions: &Members<'_>,
    ) -> Result<Names, Error> {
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
                claim(&mut scope, &format!("{name}_{axis}"), entry, ONLY_IN_RATE)?;
            }
        }
        check_file_names(fields)?;
        for (members, kind, why_not_yet) in [
            (constants, "constants", "a constant may only use those above it"),
            (
                definitions,
                "definitions",
                "a definition may only use those above it, and neither constants nor the grid may use one",
            ),
        ] {
            if let Some((_, entry)) = members.get(MAX_NAMES) {
                return Err(entry.key_error(&format!("the limit is {MAX_NAMES} {kind}; use fewer")));
            }
            members.iter().try_for_each(|(name, entry)| claim(&mut scope, name, entry, why_not_yet))?;
        }
        let mut rates = Vec::new();
        for (index, (field, entry)) in fields.iter().enumerate() {
            let (name, is_wave) = (format!("{field}_t"), entry.get("wave_speed").is_some());
            // The user's own name hides a built-in one.
            if !scope.knows(&name) {
                scope.forbid(
                    &name,
                    "only the terms of an equation may use it, and only for a field with a `wave_speed`",
                );
                rates.extend(is_wave.then_some((name, index)));
            }
        }
        for (name, entry) in constants {
            scope.define(name, entry.number(&scope)?);
        }
        let (fields, indices) = (fields.iter().map(|field| field.0.into()).collect(), Axis::ALL.map(|_| 0.0.into()));
        Ok(Names { numbers: scope, fields, dimension: 0, rates, definitions: Vec::new(), indices })
    }

    pub(super) fn add_grid(&mut self, grid: &Grid) {
        self.dimension = grid.dimension();
        for axis in Axis::ALL.into_iter().skip(self.dimension) {
            let gradients = self.fields.iter().map(|field| format!("{field}_{axis}"));
            for name in gradients.chain([axis.to_string(), format!("d{axis}")]) {
                self.numbers.forbid(&name, &format!("the grid has no axis {axis}; add an entry to grid.cells"));
            }
        }
        for axis in grid.axes() {
            self.numbers.define(&format!("d{axis}"), grid.spacing(axis));
            // Neither a point nor a face comes near a whole number here, so rounding cannot move one.
            let cells = (Expr::position(axis) - grid.coordinate(axis, 0)) / grid.spacing(axis) + 0.75;
            self.indices[axis] = cells.apply(Unary::Floor);
        }
        self.numbers.allow_derivatives(self.dimension);
        self.numbers.limit_derivatives(ONLY_IN_RATE);
    }

    /// Reads `[define]`, once the grid is known.
    pub(super) fn add_definitions(&mut self, definitions: &Members<'_>) -> Result<(), Error> {
        let mut scope = self.rate();
        scope.allow_noise("", self.indices.clone());
        for (name, entry) in definitions {
            scope.forbid(name, "a definition cannot use itself; give the other quantity a name of its own");
            let meaning = entry.meaning(self.dimension, &scope)?;
            scope.define_any(name, meaning.clone());
            self.definitions.push((name.to_string(), meaning));
        }
        self.numbers =
            self.with_definitions(self.numbers.clone(), |_| Some("this must be a constant, and its definition is not"));
        Ok(())
    }

    /// Adds the definitions that may stand in a scope. `objection` gives the reason why a variable may not.
    fn with_definitions(&self, mut scope: Scope, objection: fn(&Variable) -> Option<&'static str>) -> Scope {
        for (name, meaning) in &self.definitions {
            let mut variables = meaning.components().iter().flat_map(Expr::variables);
            match variables
                .find_map(objection)
                .map_or_else(|| scope.admit(meaning.clone()), |reason| Err(reason.into()))
            {
                Ok(meaning) => scope.define_any(name, meaning),
                Err(reason) => scope.forbid(name, &reason),
            }
        }
        scope
    }

    fn with_position(&self) -> Scope {
        let mut scope = self.numbers.clone();
        Axis::first(self.dimension).for_each(|axis| scope.define(&axis.to_string(), Expr::position(axis)));
        scope.define("t", Expr::time());
        scope
    }

    /// With the fields, and the gradients of some of them.
    fn with_fields(&self, differentiated: impl Iterator<Item = usize>) -> Scope {
        let mut scope = self.with_position();
        self.fields.iter().enumerate().for_each(|(index, name)| scope.define(name, Expr::field(index)));
        self.rates.iter().for_each(|(name, field)| scope.define(name, Wave::rate(*field)));
        for (field, axis) in differentiated.flat_map(|field| Axis::first(self.dimension).map(move |axis| (field, axis)))
        {
            scope.define(&format!("{}_{axis}", self.fields[field]), Expr::gradient(field, axis));
        }
        scope
    }

    /// For initial data and exact solutions. Each `owner` has random numbers of its own.
    pub(super) fn data(&self, owner: &str) -> Scope {
        let mut scope = self.with_position();
        scope.allow_noise(owner, self.indices.clone());
        self.with_definitions(scope, |variable| {
            matches!(variable, Variable::Field { .. })
                .then_some("its definition uses a field, which only the terms of an equation may")
        })
    }

    /// For the terms that have no derivatives, and for boundary data.
    pub(super) fn terms(&self) -> Scope {
        self.with_definitions(self.with_fields(0..0), |_| None)
    }

    pub(super) fn hamiltonian(&self, field: usize) -> Scope {
        self.with_definitions(self.with_fields(field..=field), |_| None)
    }

    pub(super) fn rate(&self) -> Scope {
        let mut scope = self.with_fields(0..self.fields.len());
        scope.allow_derivatives(self.dimension);
        self.with_definitions(scope, |_| None)
    }
}

/// Being fit for a formula also makes a name plain text in file names, XML, CSV and DOT.
fn claim(scope: &mut Scope, name: &str, entry: &Entry<'_>, why_not_yet: &str) -> Result<(), Error> {
    if is_built_in(name) || name == "π" {
        return Err(entry.key_error(&format!("`{name}` is built in; choose another name")));
    }
    if scope.knows(name) {
        let message = format!(
            "`{name}` is already a coordinate, a spacing, a field, a gradient or a constant; choose another name"
        );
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
fn check_file_names(fields: &Members<'_>) -> Result<(), Error> {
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
