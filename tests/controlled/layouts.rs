//! Threads, tiles, schedules and ranks change no bit of a controlled run, and so none of its steps.

use convolt_solver::{Isa, Local, Options, Schedule};

use crate::support::solve::{CONTROLLED_FEATURES, config, distance, solve_on, solve_on_ranks, solve_steps};

const STEPS: u64 = 25;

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
        let layouts: &[&str] = match set.split(']').next().unwrap().matches(',').count() {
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
