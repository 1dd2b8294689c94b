//! Reading a field's `boundary` table.

use convolt_expr::Scope;
use convolt_solver::{Axis, Boundary, Side};

use super::entry::Entry;
use crate::Error;

const FORMS: &str = "write \"periodic\", \"outflow\", { dirichlet = \"…\" }, { neumann = \"…\" } or { flux = \"…\" }";

/// The most parts that one wall may be cut into.
const MAX_PARTS: usize = 32;

pub(super) fn read(table: Entry<'_>, dimension: usize, scope: &Scope) -> Result<[Option<[Boundary; 2]>; 3], Error> {
    let keys_of = |axis: Axis| [axis.to_string(), format!("{axis}_lower"), format!("{axis}_upper")];
    let keys: Vec<String> = Axis::first(dimension).flat_map(keys_of).collect();
    let missing_axes = Axis::ALL.into_iter().skip(dimension).flat_map(keys_of);
    if let Some(entry) = missing_axes.filter_map(|key| table.get(&key)).next() {
        return Err(entry.key_error("the grid has no such axis; remove this, or add an entry to grid.cells"));
    }
    let table = table.with_keys(&keys.iter().map(String::as_str).collect::<Vec<_>>())?;
    let mut boundary: [Option<[Boundary; 2]>; 3] = Default::default();
    for axis in Axis::first(dimension) {
        let both = table.optional(&axis.to_string(), |entry| wall(entry, scope))?.flatten();
        let end =
            |side: Side| table.get(&format!("{axis}_{side}")).map_or(Ok(both.clone()), |entry| wall(entry, scope));
        boundary[axis] = match (end(Side::Lower)?, end(Side::Upper)?) {
            (Some(lower), Some(upper)) => Some([lower, upper]),
            (None, None) => None,
            (lower, _) => {
                let side = if lower.is_some() { Side::Upper } else { Side::Lower };
                let message =
                    format!("one end of {axis} is periodic and the other is not; give `{axis}_{side}` a condition too");
                return Err(table.key_error(&message));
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
        let region = part
            .get("where")
            .ok_or_else(|| part.error("hides the conditions after it; give it a `where`, or put it last"))?;
        wall = Some(Boundary::Where { region: region.formula(scope)?, inside: inside.into(), outside: outside.into() });
    }
    Ok(wall)
}

fn condition(entry: &Entry<'_>, scope: &Scope) -> Result<Option<Boundary>, Error> {
    if !entry.value.is_table() {
        let is_open = entry.choice(&[("outflow", true), ("periodic", false)]);
        return Ok(is_open
            .map_err(|_| entry.error(&format!("unknown condition; {FORMS}")))?
            .then_some(Boundary::Outflow));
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
