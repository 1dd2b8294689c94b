//! Reading a field's `boundary` table.

use convolt_expr::Scope;
use convolt_solver::{Axis, Boundary, Grid, Side};
use toml::{Table, Value};

use super::entry::Entry;
use crate::Error;

const FORMS: &str = "write \"periodic\", \"outflow\", { dirichlet = \"…\" }, { neumann = \"…\" } or { flux = \"…\" }";

/// The most parts that one wall may be cut into.
const MAX_PARTS: usize = 32;

/// The keys of an axis: for both ends, for the lower and for the upper.
fn keys_of(name: &str) -> [String; 3] {
    [name.into(), format!("{name}_lower"), format!("{name}_upper")]
}

/// Which axes the fields leave periodic. Formulas need to know that before the conditions, which use them, are read.
pub(super) fn periodic_axes(fields: &[(&str, Entry<'_>)], grid: &Grid) -> [bool; 3] {
    let is_periodic = |field: &Entry<'_>, axis: Axis| {
        let table = field.get("boundary");
        let [both, lower, _] = keys_of(grid.name(axis)).map(|key| table.as_ref()?.get(&key));
        lower.or(both).is_none_or(|entry| matches!(wall(entry, &Scope::default()), Ok(None)))
    };
    Axis::ALL.map(|axis| grid.can_wrap(axis) && fields.iter().all(|(_, field)| is_periodic(field, axis)))
}

/// From a `field`'s table.
pub(super) fn read(field: &Entry<'_>, grid: &Grid, scope: &Scope) -> Result<[Option<[Boundary; 2]>; 3], Error> {
    let nothing = Value::Table(Table::new());
    let table =
        field.get("boundary").unwrap_or(Entry { key: format!("{}.boundary", field.key), value: &nothing, ..*field });
    let (names, missing) = grid.coordinates.names().split_at(grid.dimension());
    if let Some(entry) = missing.iter().copied().flat_map(keys_of).find_map(|key| table.get(&key)) {
        return Err(entry.key_error("the grid has no such axis; remove this, or add an entry to grid.cells"));
    }
    let keys: Vec<String> = names.iter().copied().flat_map(keys_of).collect();
    let table = table.with_keys(&keys.iter().map(String::as_str).collect::<Vec<_>>())?;
    let mut boundary: [Option<[Boundary; 2]>; 3] = Default::default();
    for (axis, name) in grid.axes().zip(names) {
        // Whether a field can do without any condition is for the solver to say. An axis from pole to pole needs none.
        let has_true_wall = Side::BOTH.into_iter().any(|side| !grid.is_pole(axis, side));
        if has_true_wall && keys_of(name).iter().all(|key| table.get(key).is_none()) {
            continue;
        }
        let both = table.optional(name, |entry| wall(entry, scope))?.flatten();
        // What is said of a whole axis is meant for its true walls, if it has any.
        let is_for_poles = both.is_some() && Side::BOTH.into_iter().all(|side| grid.is_pole(axis, side));
        let end = |side: Side| match table.get(&format!("{name}_{side}")) {
            Some(entry) => wall(entry, scope),
            None if grid.is_pole(axis, side) && !is_for_poles => Ok(Some(Boundary::Neumann(0.0.into()))),
            None => Ok(both.clone()),
        };
        boundary[axis] = match (end(Side::Lower)?, end(Side::Upper)?) {
            (Some(lower), Some(upper)) => Some([lower, upper]),
            (None, None) => None,
            (lower, _) => {
                let side = if lower.is_some() { Side::Upper } else { Side::Lower };
                let fix = format!("give `{name}_{side}` a condition");
                return Err(table.key_error(&match grid.can_wrap(axis) {
                    true => format!("one end of {name} is periodic and the other is not; {fix} too"),
                    false => format!("{name} cannot be periodic; {fix}, such as {{ flux = 0 }}"),
                }));
            }
        };
    }
    Ok(boundary)
}

/// One condition, or a list of which the first that applies holds. None for a periodic end.
fn wall(entry: Entry<'_>, scope: &Scope) -> Result<Option<Boundary>, Error> {
    let parts = entry.list();
    let Some((last, earlier)) = parts.split_last().filter(|_| parts.len() <= MAX_PARTS) else {
        return Err(entry.error(&format!("needs 1 to {MAX_PARTS} conditions; {FORMS}")));
    };
    let mut wall = condition(last, scope)?;
    if let Some(region) = last.get("where") {
        let message = "leaves the rest of the wall without a condition; make a list that ends in one with no `where`, \
                       as in [{ dirichlet = 1, where = \"…\" }, { neumann = 0 }]";
        return Err(region.key_error(message));
    }
    for part in earlier.iter().rev() {
        let Some((inside, outside)) = condition(part, scope)?.zip(wall) else {
            return Err(entry.error("a wall cannot be periodic in part; remove \"periodic\" from the list"));
        };
        let hides = || part.error("hides the conditions after it; give it a `where`, or put it last");
        let region = part.get("where").ok_or_else(hides)?;
        wall = Some(Boundary::Where { region: region.formula(scope)?, inside: inside.into(), outside: outside.into() });
    }
    Ok(wall)
}

fn condition(entry: &Entry<'_>, scope: &Scope) -> Result<Option<Boundary>, Error> {
    if !entry.value.is_table() {
        let unknown = |_| entry.error(&format!("unknown condition; {FORMS}"));
        return entry.choice(&[("outflow", Some(Boundary::Outflow)), ("periodic", None)]).map_err(unknown);
    }
    let entry = entry.clone().with_keys(&["dirichlet", "neumann", "flux", "outflow", "where"])?;
    Ok(Some(match ["dirichlet", "neumann", "flux", "outflow"].map(|kind| entry.get(kind)) {
        [Some(data), None, None, None] => Boundary::Dirichlet(data.formula(scope)?),
        [None, Some(data), None, None] => Boundary::Neumann(data.formula(scope)?),
        [None, None, Some(data), None] => Boundary::Flux(data.formula(scope)?),
        [None, None, None, Some(flag)] if flag.value.as_bool() == Some(true) => Boundary::Outflow,
        _ => return Err(entry.error(&format!("needs exactly one condition; {FORMS}"))),
    }))
}
