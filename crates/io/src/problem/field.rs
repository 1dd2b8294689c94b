//! Reading one `[field.NAME]` table.

use convolt_expr::{Expr, Scope};
use convolt_solver::{Field, Grid, Level, Wave};

use super::boundary;
use super::entry::Entry;
use super::inputs::{Content, InputReader};
use super::names::Names;
use crate::Error;

pub(super) fn read(
    (index, name): (usize, &str),
    table: Entry<'_>,
    names: &Names,
    grid: &Grid,
    files: &mut InputReader<'_>,
) -> Result<Field, Error> {
    let (table, dimension) = (table.checked()?, grid.dimension());
    let (data, terms) = (names.data(name), names.terms());
    let initial = initial_data(table.require("initial", "initial = \"sin(x)\"")?, Level::Field(index), &data, files)?;
    let mut field = Field::new(name, initial);
    if let Some(flux) = table.get("flux").filter(|flux| dimension > 1 && !flux.value.is_array()) {
        return Err(flux.error(&format!("needs a list of {dimension} formulas, one per axis")));
    }
    let per_axis = |key| table.optional(key, |entry| entry.per_axis(dimension, |entry| entry.formula(&terms)));
    for (key, term) in [("flux", &mut field.flux), ("diffusion", &mut field.diffusion)] {
        term.iter_mut().zip(per_axis(key)?.unwrap_or_default()).for_each(|(term, formula)| *term = formula);
    }
    let bounds =
        table.optional("diffusivity", |entry| entry.per_axis(dimension, |entry| entry.number(&names.numbers)))?;
    field.diffusivity = bounds.map(padded);
    if let Some(speeds) = per_axis("speed")? {
        match speeds.iter().map(Expr::as_constant).collect() {
            Some(constants) => field.speed = Some(padded(constants)),
            None => field.local_speed = Some(padded(speeds)),
        }
    }
    let formula = |key, scope: &Scope| table.optional(key, |entry| entry.formula(scope));
    field.hamiltonian = formula("hamiltonian", &names.hamiltonian(index))?.unwrap_or(field.hamiltonian);
    field.source = formula("source", &terms)?.unwrap_or(field.source);
    field.rate = formula("rate", &names.rate())?.unwrap_or(field.rate);
    field.storage = formula("storage", &terms)?;
    field.at_least = formula("at_least", &terms)?;
    field.at_most = formula("at_most", &terms)?;
    field.exact = formula("exact", &data)?;
    field.wave = match (table.get("wave_speed"), table.get("initial_rate")) {
        (None, Some(rate)) => {
            return Err(rate.key_error("belongs to the wave equation; add `wave_speed`, or remove it"));
        }
        (None, None) => None,
        (Some(speed), rate) => {
            let (speed, data) = (speed.formula(&terms)?, names.data(&format!("{name}_t")));
            let initial_rate =
                rate.map_or(Ok(0.0.into()), |rate| initial_data(rate, Level::Rate(index), &data, files))?;
            field.local_wave_speed = speed.as_constant().is_none().then(|| speed.clone());
            Some(Wave { speed: speed.as_constant().unwrap_or(f64::NAN), initial_rate })
        }
    };
    field.boundary = boundary::read(&table, grid, &names.walls())?;
    Ok(field)
}

fn initial_data(entry: Entry<'_>, level: Level, scope: &Scope, files: &mut InputReader<'_>) -> Result<Expr, Error> {
    if !entry.value.is_table() {
        return entry.formula(scope);
    }
    let file = entry.checked()?.require("file", "{ file = \"u0.npy\" }")?;
    files.array(file, Content::Initial(level)).map(|_| 0.0.into())
}

/// A list per axis, with zero for the axes that the grid lacks.
fn padded<T: Clone + From<f64>>(values: Vec<T>) -> [T; 3] {
    std::array::from_fn(|axis| values.get(axis).cloned().unwrap_or(0.0.into()))
}
