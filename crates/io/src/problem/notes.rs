//! Remarks on things that are allowed, but are often not what was meant.

use convolt_expr::Variable;
use convolt_solver::{Axis, Problem};

use super::Output;
use super::document::{Document, Highlight};

pub(super) fn notes(problem: &Problem, output: &Output, document: &Document) -> Vec<String> {
    let mut notes = Vec::new();
    let mut note = |key: &str, message: &str| notes.push(document.error(key, Highlight::Value, message).to_string());
    for (index, field) in problem.fields.iter().enumerate() {
        let name = &field.name;
        let slope = |axis: Axis| field.diffusion[axis].derivative(Variable::field(index));
        if problem.grid.axes().any(|axis: Axis| slope(axis).depends_on(Variable::Position(axis))) {
            let k = coefficient(document, name).unwrap_or("k".into());
            let message = format!(
                "with a coefficient k that varies with position, this means Δ(k{name}) and not div(k∇{name}); for \
                 conduction or Fick's law, write rate = \"div({k}*grad({name}))\" in its place"
            );
            note(&format!("field.{name}.diffusion"), &message);
        }
    }
    if problem.method.stencil == Some(4) && !problem.grid.is_plain() {
        note("method.stencil", "has no effect, since a curved or stretched grid always has order 2");
    }
    if let Some((times, count)) = output.snapshots.listed().zip(output.snapshots.count())
        && let Some(first) = times.get(count as usize)
    {
        let end = problem.time.end;
        let message =
            format!("the run ends at t = {end:?}, so it takes no snapshot from {first:?} on; raise time.end for those");
        note(&format!("output.times[{count}]"), &message);
    }
    super::convolution::note_keys(problem, note);
    notes
}

/// The k of a diffusion that is written as the product `k*u`, the same on every axis.
fn coefficient(document: &Document, field: &str) -> Option<String> {
    let written = document.table.get("field")?.get(field)?.get("diffusion")?;
    let axes = written.as_array().map_or(std::slice::from_ref(written), Vec::as_slice);
    let written = axes.first().filter(|first| axes.iter().all(|axis| axis == *first))?;
    let factor = written.as_str()?.trim().strip_suffix(field)?.trim_end().strip_suffix('*')?.trim_end();
    // Outside brackets, a sum or a comparison would mean that the field multiplies only a part.
    let depths = factor.chars().scan(0, |depth, c| {
        *depth += i32::from(c == '(') - i32::from(c == ')');
        Some((*depth, c))
    });
    let is_product = !depths.into_iter().any(|(depth, c)| depth == 0 && "+-−<>=".contains(c)) && !factor.ends_with('*');
    is_product.then(|| factor.into())
}
