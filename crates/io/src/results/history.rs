//! `history.csv`: the run in a few numbers per row.

use convolt_solver::Solver;

use super::log::Log;

pub(super) const LOG: Log = Log("history.csv");

/// *Collective.* The header, and the whole line for the present state.
pub(crate) fn row(solver: &Solver) -> (String, String) {
    let clock = solver.clock();
    let mut columns = vec![("time".to_string(), clock.time), ("dt".to_string(), clock.last_step)];
    columns.extend(solver.speeds());
    // The fluxes come last, so that the other columns stand where programs have learnt to find them.
    let mut fluxes = Vec::new();
    for (field, statistics) in solver.all_statistics() {
        let mut values = vec![("min", statistics.min), ("max", statistics.max), ("integral", statistics.integral)];
        values.extend(statistics.stored.map(|stored| ("stored", stored)));
        if let Some(errors) = statistics.errors {
            values.extend([("error_linf", errors.linf), ("error_l2", errors.l2), ("error_l1", errors.l1)]);
        }
        columns.extend(values.into_iter().map(|(name, value)| (format!("{field}.{name}"), value)));
        fluxes.extend(statistics.wall_flux.by_name().map(|(wall, flux)| (format!("{field}.wall_flux.{wall}"), flux)));
    }
    columns.extend(fluxes);
    let (names, values): (Vec<_>, Vec<_>) =
        columns.into_iter().map(|(name, value)| (name, format!("{value:?}"))).unzip();
    (format!("step,{}", names.join(",")), format!("{},{}\n", clock.steps, values.join(",")))
}
