//! Problems from `scripts/sweep_problems.py`, against its references by Radau's method on finer grids.

use crate::support::solve::{controlled, data, distance};

fn check(seed: u32) {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/generated");
    let text = data(&format!("generated/{seed}.toml")).replace("table = \"", &format!("table = \"{folder}/"));
    let (solution, reference) = (controlled(&text, ""), data(&format!("generated/{seed}.txt")));
    for (field, found) in solution.fields.iter().enumerate() {
        let column =
            Vec::from_iter(reference.lines().map(|row| row.split(' ').nth(field).unwrap().parse::<f64>().unwrap()));
        let range = column.iter().copied().fold(f64::MIN, f64::max) - column.iter().copied().fold(f64::MAX, f64::min);
        assert!(distance(found, &column) < 0.02 * range, "{:e}: {solution:?}", distance(found, &column) / range);
    }
}

macro_rules! seeds {
    ($($test:ident: $seed:literal,)+) => {$(
        #[test]
        fn $test() {
            check($seed);
        }
    )+};
}

seeds! {
    seed_6: 6,
    seed_7: 7,
    seed_67: 67,
    seed_72: 72,
    seed_104: 104,
    seed_115: 115,
    seed_168: 168,
    seed_198: 198,
    seed_248: 248,
    seed_282: 282,
    seed_289: 289,
}
