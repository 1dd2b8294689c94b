//! The keys of a problem file, and their defaults. The readers beside this module refuse any other key, and the Python
//! package asks here what to make of an array or a dict.

/// What a file need not say under either scheme. The resolved file has it all written out.
pub(super) const DEFAULTS: &str = r#"
grid = { lower = 0 }
time = { start = 0 }
method = { coupling = "exact", tolerance = 1e-16 }
output = { formats = ["npy"], history_steps = 100 }
"#;

/// The keys of the table at a dotted key, where they are fixed. Those that are named after axes or fields, and the
/// conditions under them, are listed where they are read.
pub(super) fn keys(table: &str) -> Vec<&'static str> {
    let keys = match Vec::from_iter(table.split('.'))[..] {
        [""] => "constants define grid field time method output",
        ["define", _] => "file table",
        ["grid"] => "cells lower upper coordinates stretch",
        ["field", _] => {
            "initial flux hamiltonian diffusion source rate exact speed diffusivity wave_speed initial_rate boundary \
             storage at_least at_most"
        }
        ["field", _, "initial" | "initial_rate"] => "file",
        ["time"] => "start end dt cfl tolerance max_dt order",
        ["method"] => "quadrature coupling tolerance beta stencil integrator positive",
        ["output"] => "directory every times formats checkpoint_steps history_steps probes derived contours scale",
        _ => "",
    };
    keys.split_whitespace().collect()
}

/// What may stand at a dotted key, for a program that writes problems.
///
/// | answer | the key takes |
/// |---|---|
/// | `section` | further keys, which an override in the form of a dict replaces one by one |
/// | `file`, `table` | the path of a `.npy` file, or of a `.csv` file |
/// | `data` | a formula, or `{ file = … }` |
/// | `definition` | the same as `data`, or a list with a formula per axis |
/// | `list` | no file, but perhaps a list of any length |
/// | `formula` | no file, and no list with more than an entry per axis |
pub fn takes(key: &str) -> &str {
    let (table, name) = key.rsplit_once('.').unwrap_or(("", key));
    match Vec::from_iter(key.split('.'))[..] {
        [_] | ["field", _] => "section",
        ["define", _] => "definition",
        [.., "file" | "table"] if keys(table).contains(&name) => name,
        _ if keys(key).contains(&"file") => "data",
        ["grid" | "output", ..] | ["method", "positive"] => "list",
        _ => "formula",
    }
}
