//! The names that formulas may use, and those that users may choose.

use std::sync::Arc;

use convolt_expr::{Expr, Meaning, Scope, Unary, Variable, closest, is_built_in};
use convolt_solver::{Axis, Coordinates, Geometry, Grid, Table, Wave};

use super::entry::Entry;
use super::inputs::{Content, InputReader};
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
    coordinates: Coordinates,
    dimension: usize,
    /// The names of the waves' rates, with the place of each wave.
    rates: Vec<(String, usize)>,
    definitions: Vec<(String, Meaning)>,
    /// A point's index along each axis, from its position.
    indices: [Expr; 3],
    /// Whether `point` is the built-in source, and no name of the user's.
    has_point_source: bool,
}

type Members<'a> = [(&'a str, Entry<'a>)];

impl Names {
    pub(super) fn new(
        coordinates: Coordinates,
        fields: &Members<'_>,
        constants: &Members<'_>,
        definitions: &Members<'_>,
    ) -> Result<Names, Error> {
        let mut scope = Scope::default();
        scope.set_coordinates(coordinates);
        scope.forbid("t", "this must be a constant");
        for axis in coordinates.names() {
            scope.forbid(axis, "this must be a constant");
            scope.forbid(&format!("d{axis}"), "the grid is not known yet");
        }
        for (name, entry) in fields {
            reserve(&mut scope, name, entry, "only the terms of an equation may depend on a field")?;
            for axis in coordinates.names() {
                reserve(&mut scope, &format!("{name}_{axis}"), entry, ONLY_IN_RATE)?;
            }
        }
        fields.iter().try_for_each(|(name, entry)| check_file_name(name, entry, fields.iter().map(|field| field.0)))?;
        let early_constant = "a constant may only use those above it";
        let early_definition =
            "a definition may only use those above it, and neither constants nor the grid may use one";
        let lists = [(constants, "constants", early_constant), (definitions, "definitions", early_definition)];
        for (members, kind, why_not_yet) in lists {
            if let Some((_, entry)) = members.get(MAX_NAMES) {
                return Err(entry.key_error(&format!("the limit is {MAX_NAMES} {kind}; use fewer")));
            }
            members.iter().try_for_each(|(name, entry)| reserve(&mut scope, name, entry, why_not_yet))?;
        }
        let mut rates = Vec::new();
        for (index, (field, entry)) in fields.iter().enumerate() {
            let (name, is_wave) = (format!("{field}_t"), entry.get("wave_speed").is_some());
            // The user's own name hides a built-in one.
            if !scope.knows(&name) {
                let reason = "only the terms of an equation may use it, and only for a field with a `wave_speed`";
                scope.forbid(&name, reason);
                rates.extend(is_wave.then_some((name, index)));
            }
        }
        for (name, entry) in constants {
            scope.define(name, entry.number(&scope)?);
        }
        let (fields, indices) = (fields.iter().map(|field| field.0.into()).collect(), Axis::ALL.map(|_| 0.0.into()));
        let (has_point_source, definitions) = (!scope.knows("point"), Vec::new());
        Ok(Names { numbers: scope, fields, coordinates, dimension: 0, rates, definitions, indices, has_point_source })
    }

    pub(super) fn add_grid(&mut self, grid: &Grid, periodic: [bool; 3]) {
        self.dimension = grid.dimension();
        for axis in &self.coordinates.names()[self.dimension..] {
            let gradients = self.fields.iter().map(|field| format!("{field}_{axis}"));
            for name in gradients.chain([axis.to_string(), format!("d{axis}")]) {
                self.numbers.forbid(&name, &format!("the grid has no axis {axis}; add an entry to grid.cells"));
            }
        }
        for axis in grid.axes() {
            let spacing = format!("d{}", grid.name(axis));
            let uneven = "the cells of a stretched axis differ in width; give a length of your own";
            match grid.is_stretched(axis) {
                true => self.numbers.forbid(&spacing, uneven),
                false => self.numbers.define(&spacing, grid.spacing(axis)),
            }
            // Neither a point nor a face comes near a whole number here, so rounding cannot move one.
            self.indices[axis] = (grid.index_of(axis, &Expr::position(axis)) + 0.75).apply(Unary::Floor);
        }
        if self.has_point_source {
            let (grid, axes) = (grid.clone(), &self.coordinates.names()[..self.dimension]);
            let takes = format!("`point` takes a position's {}", axes.join(", "));
            self.numbers.define_function("point", move |place| match place.len() == axes.len() {
                true => Geometry::new(&grid, periodic).point_source(place),
                false => Err(format!("{takes}, but has {} arguments", place.len())),
            });
        }
        self.numbers.allow_derivatives(self.dimension);
        self.numbers.limit_derivatives(ONLY_IN_RATE);
    }

    /// Reads `[define]`, once the grid is known.
    pub(super) fn add_definitions(&mut self, entries: &Members<'_>, files: &mut InputReader<'_>) -> Result<(), Error> {
        let mut others = Vec::new();
        for (name, entry) in entries {
            if let Some(path) = entry.get("table") {
                entry.clone().with_keys(&["table"])?;
                self.add_table(name, files.table(path)?);
            } else {
                others.push((name, entry));
            }
        }
        let mut scope = self.rate();
        scope.allow_noise("", self.indices.clone());
        for (name, entry) in others {
            scope.forbid(name, "a definition cannot use itself; give the other quantity a name of its own");
            let meaning = match entry.value.is_table() {
                true => {
                    let path = entry.clone().checked()?.require("file", "{ file = \"k.npy\" }")?;
                    Meaning::Number(Expr::data(files.array(path, Content::Array)?, self.dimension))
                }
                false => entry.meaning(self.dimension, &scope)?,
            };
            scope.define_any(name, meaning.clone());
            self.definitions.push((name.to_string(), meaning));
        }
        self.numbers =
            self.with_definitions(self.numbers.clone(), |_| Some("this must be a constant, and its definition is not"));
        Ok(())
    }

    fn add_table(&mut self, name: &str, table: Arc<Table>) {
        let refusal = format!("`{name}` is a table, and takes one argument, as in `{name}(t)`");
        self.numbers.define_function(name, move |arguments| match arguments {
            [argument] => Ok(argument.through(&table)),
            _ => Err(refusal.clone()),
        });
    }

    /// Reads `output.derived`. A vector gives a quantity per axis.
    pub(super) fn derived(&self, list: Entry<'_>) -> Result<Vec<(String, Expr)>, Error> {
        let mut derived: Vec<(String, Expr)> = Vec::new();
        for entry in list.list() {
            let (name, meaning) = self.definition(&entry)?;
            let suffixes = self.coordinates.names().iter().map(|axis| format!("_{axis}"));
            for (component, suffix) in meaning.components().iter().zip(suffixes) {
                let name = if let Meaning::Vector(_) = meaning { format!("{name}{suffix}") } else { name.clone() };
                let others = || self.fields.iter().chain(derived.iter().map(|other| &other.0)).map(String::as_str);
                if others().any(|other| other == name) {
                    return Err(entry.error(&format!("`{name}` is among the outputs already; remove one")));
                }
                check_file_name(&name, &entry, others())?;
                derived.push((name, component.clone()));
            }
        }
        Ok(derived)
    }

    /// Reads `method.positive`.
    pub(super) fn positive(&self, list: Entry<'_>) -> Result<Vec<(String, Expr)>, Error> {
        let named = |entry: &Entry<'_>| {
            let name = entry.text()?.trim();
            match self.fields.iter().position(|field| field == name) {
                Some(field) => Ok((name.into(), Expr::field(field))),
                None => match &self.definition(entry)?.1 {
                    Meaning::Vector(_) => {
                        Err(entry.error("is a vector, which has no sign; name a field or a scalar formula"))
                    }
                    meaning => Ok((name.into(), meaning.components()[0].clone())),
                },
            }
        };
        list.list().iter().map(named).collect()
    }

    fn definition(&self, entry: &Entry<'_>) -> Result<&(String, Meaning), Error> {
        let name = entry.text()?.trim();
        self.definitions.iter().find(|(defined, _)| defined == name).ok_or_else(|| {
            let is_field = self.fields.iter().any(|field| field == name);
            entry.error(&match closest(name, self.definitions.iter().map(|(defined, _)| defined.as_str())) {
                _ if is_field => "is a field, which every output has anyway; remove it".into(),
                Some(meant) => format!("is no formula under [define]; did you mean `{meant}`?"),
                None => "is no formula under [define]; give the formula a name there, and list that name".into(),
            })
        })
    }

    /// Adds the definitions that may stand in a scope. `objection` gives the reason why a variable may not.
    fn with_definitions(&self, mut scope: Scope, objection: impl Fn(&Variable) -> Option<&'static str>) -> Scope {
        for (name, meaning) in &self.definitions {
            let reason = meaning.components().iter().flat_map(Expr::variables).find_map(&objection);
            match reason.map_or_else(|| scope.admit(meaning.clone()), |reason| Err(reason.into())) {
                Ok(meaning) => scope.define_any(name, meaning),
                Err(reason) => scope.forbid(name, &reason),
            }
        }
        scope
    }

    fn with_position(&self) -> Scope {
        let mut scope = self.numbers.clone();
        Axis::first(self.dimension).for_each(|axis| scope.define(self.coordinates.name(axis), Expr::position(axis)));
        scope.define("t", Expr::time());
        scope
    }

    /// With the fields, and the gradients of some of them.
    fn with_fields(&self, differentiated: impl Iterator<Item = usize>) -> Scope {
        let mut scope = self.with_position();
        self.fields.iter().enumerate().for_each(|(index, name)| scope.define(name, Expr::field(index)));
        self.rates.iter().for_each(|(name, field)| scope.define(name, Wave::rate(*field)));
        for field in differentiated {
            for (axis, name) in Axis::first(self.dimension).map(|axis| (axis, self.coordinates.name(axis))) {
                scope.define(&format!("{}_{name}", self.fields[field]), Expr::gradient(field, axis));
            }
        }
        scope
    }

    /// For initial data and exact solutions. Each `owner` has random numbers of its own.
    pub(super) fn data(&self, owner: &str) -> Scope {
        let mut scope = self.with_position();
        scope.allow_noise(owner, self.indices.clone());
        let reason = "its definition uses a field, which only the terms of an equation may";
        self.with_definitions(scope, |variable| matches!(variable, Variable::Field { .. }).then_some(reason))
    }

    /// For boundary data.
    pub(super) fn walls(&self) -> Scope {
        let mut scope = self.rate();
        if self.has_point_source {
            scope.define_function("point", |_| {
                Err("`point` counts per unit of volume; put it in `source`, where it may lie on a wall".into())
            });
        }
        scope
    }

    /// For the terms that have no derivatives.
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

/// Checks a name that the user has chosen, and reserves it in the scope. The rules for formulas also keep it plain text
/// in file names, XML, CSV and DOT.
fn reserve(scope: &mut Scope, name: &str, entry: &Entry<'_>, why_not_yet: &str) -> Result<(), Error> {
    if is_built_in(name) || name == "π" {
        return Err(entry.key_error(&format!("`{name}` is built in; choose another name")));
    }
    if scope.knows(name) {
        let kinds = "a coordinate, a spacing, a field, a gradient or a constant";
        return Err(entry.key_error(&format!("`{name}` is already {kinds}; choose another name")));
    }
    let is_letter = |c: char| c == '_' || (c.is_alphabetic() && c != 'π');
    let is_word = name.starts_with(is_letter) && name.chars().all(|c| is_letter(c) || c.is_ascii_digit());
    if !is_word || name.len() > MAX_NAME_BYTES {
        let rule = "a name is letters, digits and `_`, starts with a letter";
        return Err(entry.key_error(&format!("{rule} and has at most {MAX_NAME_BYTES} bytes; rename it")));
    }
    scope.forbid(name, why_not_yet);
    Ok(())
}

/// Some file systems ignore case, and `u_00001.npy` is a snapshot of `u`.
fn check_file_name<'a>(name: &str, entry: &Entry<'_>, mut others: impl Iterator<Item = &'a str>) -> Result<(), Error> {
    let clashes = |other: &&str| {
        let [ours, theirs] = [name, other].map(str::to_lowercase);
        *other != name && (is_numbered(&ours, &theirs) || is_numbered(&theirs, &ours))
    };
    let Some(other) = others.find(clashes) else { return Ok(()) };
    let reason = if name.eq_ignore_ascii_case(other) { " on a file system that ignores case" } else { "" };
    Err(entry.key_error(&format!("its output files could be mistaken for those of `{other}`{reason}; rename one")))
}
