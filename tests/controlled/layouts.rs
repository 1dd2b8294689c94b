//! Threads, tiles, schedules and ranks change no bit of an explicit run, and only the rounding of an implicit one.

use convolt_solver::{Isa, Local, Options, Schedule};

use crate::support::solve::{
    CONTROLLED_FEATURES, IMPLICIT_FEATURES, Solution, config, distance, solve_on, solve_on_ranks, solve_steps,
};

const STEPS: u64 = 25;
const IMPLICIT_STEPS: u64 = 40;

fn commas_in_cells(set: &str) -> usize {
    set.split(']').next().unwrap().matches(',').count()
}

#[test]
fn threads_tiles_and_schedules_change_no_bit() {
    for (name, set) in CONTROLLED_FEATURES {
        let expected = solve_steps(&config(name), set, STEPS);
        assert!(expected.stencil.is_some() && expected.clock.steps == STEPS, "{name}");
        for (threads, schedule, tile) in
            [(2, Schedule::Fused, [8; 3]), (5, Schedule::Staged, [8; 3]), (1, Schedule::Fused, [5, 9, 16])]
        {
            let mut options = Options::default();
            (options.threads, options.schedule, options.tile) = (threads, schedule, Some(tile));
            let found = solve_on(&Local::alone(), &config(name), set, &options, STEPS);
            let gap = distance(&found.fields.concat(), &expected.fields.concat());
            assert!(gap == 0.0 && found.clock.time == expected.clock.time, "{name}: {gap:e} with {options:?}");
        }
    }
}

#[test]
fn instruction_sets_take_the_same_steps_and_agree_to_rounding() {
    for ((name, set), isa) in
        CONTROLLED_FEATURES.into_iter().flat_map(|own| Isa::available().into_iter().map(move |isa| (own, isa)))
    {
        let mut options = Options::default();
        options.isa = isa;
        let [found, expected] =
            [options, Options::default()].map(|options| solve_on(&Local::alone(), &config(name), set, &options, STEPS));
        let gap = distance(&found.fields.concat(), &expected.fields.concat());
        assert!(gap < 1e-10 && found.clock.time == expected.clock.time, "{name} on {}: {gap:e}", isa.name());
    }
}

#[test]
fn any_layout_agrees_under_delayed_and_reordered_messages() {
    for (name, set) in CONTROLLED_FEATURES {
        let expected = solve_steps(&config(name), set, STEPS);
        let layouts: &[&str] = match commas_in_cells(set) {
            0 => &["2", "8"],
            1 => &["1x3", "4x2"],
            _ => &["1x3x1", "2x2x2"],
        };
        for (layout, schedule) in
            layouts.iter().flat_map(|layout| [(layout, Schedule::Fused), (layout, Schedule::Staged)])
        {
            let mut options = Options::default();
            (options.schedule, options.overlap) = (schedule, *layout != "1x3");
            let found = solve_on_ranks(layout, &config(name), set, &options, STEPS);
            assert!(
                found.fields == expected.fields && found.clock.time == expected.clock.time,
                "{name} on {layout}, {schedule:?}"
            );
        }
    }
}

#[track_caller]
fn assert_agreement(found: &Solution, expected: &Solution, case: &str) {
    let steps = |own: &Solution| (own.clock.time, own.clock.steps_implicit, own.clock.steps_rejected);
    let gap = distance(&found.fields.concat(), &expected.fields.concat()) / expected.amplitude();
    assert!(expected.clock.steps_implicit > 0 && steps(found) == steps(expected) && gap < 1e-13, "{case}: {gap:e}");
}

#[test]
fn threads_change_no_bit_of_an_implicit_run_and_tiles_schedules_and_instruction_sets_only_its_rounding() {
    for (name, set) in IMPLICIT_FEATURES {
        let expected = solve_steps(&config(name), set, IMPLICIT_STEPS);
        let variants = [(Schedule::Staged, [8; 3]), (Schedule::Fused, [5, 9, 16])].into_iter().cycle();
        for (isa, (schedule, tile)) in Isa::available().into_iter().cycle().zip(variants).take(4) {
            let [one, three] = [1, 3].map(|threads| {
                let mut options = Options::default();
                (options.threads, options.isa, options.schedule, options.tile) = (threads, isa, schedule, Some(tile));
                solve_on(&Local::alone(), &config(name), set, &options, IMPLICIT_STEPS)
            });
            assert!(one.fields == three.fields, "{name}");
            assert_agreement(&one, &expected, &format!("{name} on {}, {schedule:?}", isa.name()));
        }
    }
}

#[test]
fn any_layout_of_an_implicit_run_agrees_under_delayed_and_reordered_messages() {
    for (name, set) in IMPLICIT_FEATURES {
        let expected = solve_steps(&config(name), set, IMPLICIT_STEPS);
        let layouts = [["2", "7", "9"], ["1x3", "3x3", "5x1"], ["1x3x1", "2x2x2", "7x1x1"]][commas_in_cells(set)];
        let variants = [(Schedule::Fused, false), (Schedule::Fused, true), (Schedule::Staged, true)];
        for (layout, variant) in layouts.into_iter().zip(variants) {
            let mut options = Options::default();
            (options.schedule, options.overlap) = variant;
            let found = solve_on_ranks(layout, &config(name), set, &options, IMPLICIT_STEPS);
            assert_agreement(&found, &expected, &format!("{name} on {layout}, {variant:?}"));
        }
    }
}
