//! Reading one `[field.NAME]` table.

use std::path::PathBuf;

use convolt_expr::{Expr, Scope};
use convolt_solver::{Axis, Boundary, Field, Level, Side, Wave};

use super::entry::Entry;
use super::names::Names;
use crate::Error;

const KEYS: &[&str] = &[
    "initial",
    "flux",
    "hamiltonian",
    "diffusion",
    "source",
    "exact",
    "speed",
    "diffusivity",
    "wave_speed",
    "initial_rate",
    "boundary",
];

/// Initial data that come from a `.npy` file.
#[derive(Clone, Debug)]
pub(crate) struct DataFile {
    pub(crate) level: Level,
    pub(crate) key: String,
    pub(crate) path: PathBuf,
}

pub(super) struct FieldReader<'a> {
    pub(super) names: &'a Names,
    pub(super) dimension: usize,
    pub(super) files: Vec<DataFile>,
}

impl FieldReader<'_> {
    pub(super) fn read(&mut self, index: usize, name: &str, table: Entry<'_>) -> Result<Field, Error> {
        let (table, names, dimension) = (table.with_keys(KEYS)?, self.names, self.dimension);
        let (data, terms) = (names.data(), names.terms());
        let initial = self.initial(table.require("initial", "initial = \"sin(x)\"")?, Level::Field(index), &data)?;
        let mut field = Field::new(name, initial);
        if let Some(flux) = table.get("flux").filter(|flux| dimension > 1 && !flux.value.is_array()) {
            return Err(flux.error(&format!("needs a list of {dimension} formulas, one per axis")));
        }
        for (key, term) in [("flux", &mut field.flux), ("diffusion", &mut field.diffusion)] {
            let formulas = table.optional(key, |entry| entry.per_axis(dimension, |entry| entry.formula(&terms)))?;
            term.iter_mut().zip(formulas.unwrap_or_default()).for_each(|(term, formula)| *term = formula);
        }
        for (key, bound) in [("speed", &mut field.speed), ("diffusivity", &mut field.diffusivity)] {
            let numbers =
                table.optional(key, |entry| entry.per_axis(dimension, |entry| entry.number(&names.numbers)))?;
            *bound = numbers.map(|numbers| std::array::from_fn(|axis| numbers.get(axis).copied().unwrap_or(0.0)));
        }
        let formula = |key, scope: &Scope| table.optional(key, |entry| entry.formula(scope));
        field.hamiltonian = formula("hamiltonian", &names.hamiltonian(index))?.unwrap_or(field.hamiltonian);
        field.source = formula("source", &terms)?.unwrap_or(field.source);
        field.exact = formula("exact", &data)?;
        field.wave = match (table.get("wave_speed"), table.get("initial_rate")) {
            (None, Some(rate)) => {
                return Err(rate.key_error("belongs to the wave equation; add `wave_speed`, or remove it"));
            }
            (None, None) => None,
            (Some(speed), rate) => Some(Wave {
                speed: speed.number(&names.numbers)?,
                initial_rate: rate.map_or(Ok(0.0.into()), |rate| self.initial(rate, Level::Rate(index), &data))?,
            }),
        };
        field.boundary = table.optional("boundary", |table| self.boundary(table, &data))?.unwrap_or_default();
        Ok(field)
    }

    fn initial(&mut self, entry: Entry<'_>, level: Level, scope: &Scope) -> Result<Expr, Error> {
        if !entry.value.is_table() {
            return entry.formula(scope);
        }
        let file = entry.with_keys(&["file"])?.require("file", "{ file = \"u0.npy\" }")?;
        self.files.push(DataFile { level, path: file.text()?.into(), key: file.key });
        Ok(0.0.into())
    }

    fn boundary(&self, table: Entry<'_>, scope: &Scope) -> Result<[Option<[Boundary; 2]>; 3], Error> {
        let keys_of = |axis: Axis| [axis.to_string(), format!("{axis}_lower"), format!("{axis}_upper")];
        let keys: Vec<String> = Axis::first(self.dimension).flat_map(keys_of).collect();
        let missing_axes = Axis::ALL.into_iter().skip(self.dimension).flat_map(keys_of);
        if let Some(entry) = missing_axes.filter_map(|key| table.get(&key)).next() {
            return Err(entry.key_error("the grid has no such axis; remove this, or add an entry to grid.cells"));
        }
        let table = table.with_keys(&keys.iter().map(String::as_str).collect::<Vec<_>>())?;
        let mut boundary: [Option<[Boundary; 2]>; 3] = Default::default();
        for axis in Axis::first(self.dimension) {
            let both = table.optional(&axis.to_string(), |entry| condition(entry, scope))?.flatten();
            let end = |side: Side| {
                table.get(&format!("{axis}_{side}")).map_or(Ok(both.clone()), |entry| condition(entry, scope))
            };
            boundary[axis] = match (end(Side::Lower)?, end(Side::Upper)?) {
                (Some(lower), Some(upper)) => Some([lower, upper]),
                (None, None) => None,
                (lower, _) => {
                    let side = if lower.is_some() { Side::Upper } else { Side::Lower };
                    let message = format!(
                        "one end of {axis} is periodic and the other is not; give `{axis}_{side}` a condition too"
                    );
                    return Err(table.key_error(&message));
                }
            };
        }
        Ok(boundary)
    }
}

/// None for a periodic end.
fn condition(entry: Entry<'_>, scope: &Scope) -> Result<Option<Boundary>, Error> {
    const FORMS: &str = "write \"periodic\", \"outflow\", { dirichlet = \"…\" } or { neumann = \"…\" }";
    if !entry.value.is_table() {
        let is_open = entry.choice(&[("outflow", true), ("periodic", false)]);
        return Ok(is_open
            .map_err(|_| entry.error(&format!("unknown condition; {FORMS}")))?
            .then_some(Boundary::Outflow));
    }
    let entry = entry.with_keys(&["dirichlet", "neumann"])?;
    match (entry.get("dirichlet"), entry.get("neumann")) {
        (Some(data), None) => Ok(Some(Boundary::Dirichlet(data.formula(scope)?))),
        (None, Some(data)) => Ok(Some(Boundary::Neumann(data.formula(scope)?))),
        _ => Err(entry.error(&format!("needs exactly one condition; {FORMS}"))),
    }
}
