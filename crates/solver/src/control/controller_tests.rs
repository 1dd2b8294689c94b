//! The controller on made-up reports, with no equation behind them.

use super::{
    ControlState, Controller, Convergence, Decision, Extremes, Mode, Report, Settings, Sizes, StepLimits, UnknownReport,
};

const TOLERANCE: f64 = 1e-4;

/// Rounding down to a quantized length leaves at least this share.
const QUANTUM: f64 = 0.917;

const FREE: StepLimits = StepLimits {
    stable: f64::INFINITY,
    courant: f64::INFINITY,
    reactions: f64::INFINITY,
    implicit: f64::INFINITY,
    given: None,
};

/// A run to t = 1 of one unknown that lies between 0 and 1.
struct Run {
    controller: Controller,
    state: ControlState,
    unknown: UnknownReport,
    limits: StepLimits,
    error_order: usize,
    is_factored: bool,
    time: f64,
    steps: u64,
}

impl Run {
    fn new() -> Run {
        let controller = Controller {
            settings: Settings::DEFAULT,
            tolerance: Some(TOLERANCE),
            start: 0.0,
            horizon: 1.0,
            max_step: f64::INFINITY,
            can_switch: false,
            steady_cells: None,
        };
        let extremes = Extremes([1.0, 0.0]);
        let sizes = Sizes { before: extremes, after: extremes, ..Sizes::default() };
        let unknown = UnknownReport { amplification: 1.0, sizes, ..UnknownReport::default() };
        let mut state = ControlState::new(1e-6, 1, Mode::Explicit);
        state.extremes[0] = extremes;
        Run { controller, state, unknown, limits: FREE, error_order: 3, is_factored: false, time: 0.0, steps: 0 }
    }

    fn report<'a>(&self, unknowns: &'a [UnknownReport], length: f64) -> Report<'a> {
        Report {
            length,
            wanted: length,
            time: self.time + length,
            steps: self.steps + 1,
            error_order: self.error_order,
            unknowns,
            limits: self.limits,
            recovers_slowly: self.is_factored,
            restarts_steady_test: self.is_factored,
        }
    }

    /// Tries a step whose error is so many tolerances. Also returns how many times as long the next one is.
    fn step(&mut self, error: f64) -> (Decision, f64) {
        let length = self.limits.given.unwrap_or(self.state.step());
        let unknowns = [UnknownReport { error: error * TOLERANCE, ..self.unknown }];
        let report = self.report(&unknowns, length);
        let judged = self.controller.judge(&self.state, &report);
        let decision = self.controller.decide(&mut self.state, &report, judged);
        if decision.is_accepted {
            (self.time, self.steps) = (report.time, report.steps);
        }
        (decision, self.state.step() / length)
    }

    /// Steps with no error, each changing the unknown at a rate that depends on the time, until the steady test ends.
    fn settle(mut self, rate: impl Fn(f64) -> f64) -> (Convergence, Run) {
        (self.controller.steady_cells, self.controller.horizon) = (Some(10), 0.0);
        loop {
            self.unknown.change = rate(self.time) * self.state.step();
            match self.step(0.0).0.convergence {
                Convergence::Open => {}
                end => return (end, self),
            }
        }
    }

    fn mode(&self) -> Mode {
        self.state.switching.mode
    }
}

fn assert_rounded_down(found: f64, ideal: f64) {
    assert!(QUANTUM * ideal <= found && found <= ideal * (1.0 + 1e-6), "{found} for {ideal}");
}

#[test]
fn a_step_stands_up_to_the_tolerance() {
    assert!(Run::new().step(0.999).0.is_accepted && !Run::new().step(1.001).0.is_accepted);
}

#[test]
fn the_exponent_follows_the_order_of_the_estimate() {
    for (error_order, root) in [(2, 4.0), (3, 16.0_f64.cbrt()), (4, 2.0)] {
        assert_rounded_down(Run { error_order, ..Run::new() }.step(1.0 / 16.0).1, 0.85 * root);
        assert_rounded_down(Run { error_order, ..Run::new() }.step(16.0).1, 0.85 / root);
    }
}

#[test]
fn steps_settle_where_the_error_meets_the_tolerance_with_no_rejection() {
    let mut run = Run::new();
    for _ in 0..30 {
        assert!(run.step((run.state.step() / 0.01).powi(3)).0.is_accepted);
    }
    assert_rounded_down(run.state.step(), 0.0085);
}

#[test]
fn a_step_grows_fourfold_at_most_and_shrinks_fivefold_at_most() {
    assert_rounded_down(Run::new().step(0.0).1, 4.0);
    assert_rounded_down(Run::new().step(f64::INFINITY).1, 0.2);
}

#[test]
fn a_last_digit_of_the_error_does_not_change_the_next_step() {
    assert_eq!(Run::new().step(0.3).1, Run::new().step(0.3_f64.next_up()).1);
}

#[test]
fn a_retry_does_not_grow_at_once() {
    let mut run = Run::new();
    run.step(2.0);
    assert_eq!([run.step(0.0).1, run.step(0.0).1].map(f64::round), [1.0, 4.0]);
}

#[test]
fn growth_comes_back_slowly_if_the_linear_solver_asks() {
    let mut run = Run { is_factored: true, ..Run::new() };
    run.state.switching.mode = Mode::Implicit;
    run.step(2.0);
    for eighths in 0..=16 {
        assert!((run.step(0.0).1.log2() * 8.0 - f64::from(eighths)).abs() < 1e-9, "{eighths}");
    }
}

#[test]
fn only_explicit_steps_keep_to_the_stability_limit() {
    for (mode, growth) in [(Mode::Explicit, 1.5), (Mode::Implicit, 4.0)] {
        let mut run = Run::new();
        (run.limits.stable, run.state.switching.mode) = (1.5 * run.state.step(), mode);
        assert_rounded_down(run.step(0.0).1, growth);
        run.limits.stable = run.state.step() / 2.0;
        assert_eq!(run.step(0.0).0.is_accepted, mode == Mode::Implicit);
    }
}

#[test]
fn the_error_counts_against_the_range_and_not_the_level() {
    assert_eq!([scale([290.0, 300.0], [290.0, 300.0], 0.0), scale([300.0; 2], [300.0; 2], 0.0)], [10.0, 0.3]);
}

/// The scale of an unknown at rest between two values, which has been between two others and has a prospect.
fn scale([low, high]: [f64; 2], [lowest, highest]: [f64; 2], prospect: f64) -> f64 {
    let (mut run, now) = (Run::new(), Extremes([high, -low]));
    run.state.extremes[0] = Extremes([highest, -lowest]);
    run.controller.scale(&run.state, 0, &Sizes { before: now, after: now, prospect, ..Sizes::default() })
}

#[test]
fn a_former_range_counts_up_to_four_times_the_present_one() {
    assert_eq!([3.0, 1e6].map(|highest| scale([0.0, 1.0], [0.0, highest], 0.0)), [3.0, 4.0]);
}

#[test]
fn an_unknown_at_zero_takes_a_millionth_of_its_prospect() {
    assert_eq!(scale([0.0; 2], [0.0; 2], 1e6), 1.0);
}

#[test]
fn the_first_step_changes_no_unknown_by_over_a_ten_thousandth() {
    for (rate, expected) in [(1e7, 1e-11), (0.0, 1e-4)] {
        let (Run { controller, unknown, .. }, mut state) = (Run::new(), ControlState::new(1.0, 1, Mode::Explicit));
        controller.take_in_fields(&mut state, &Run::new().report(&[unknown], 0.0), &[rate]);
        assert_rounded_down(state.step(), expected);
    }
}

#[test]
fn a_step_that_passes_over_a_feature_is_cut_to_end_within_it() {
    let (decision, growth) =
        Run { unknown: UnknownReport { overrun: 40.0, ..Run::new().unknown }, ..Run::new() }.step(0.0);
    assert!(!decision.is_accepted);
    assert_rounded_down(growth, 1.0 / 40.0);
}

#[test]
fn the_linear_solver_can_amplify_the_error_and_a_shock_can_excuse_it() {
    let with = |unknown| Run { unknown, ..Run::new() };
    assert!(!with(UnknownReport { amplification: 10.0, ..Run::new().unknown }).step(0.5).0.is_accepted);
    assert!(with(UnknownReport { error_at_shocks: Some(0.5), ..Run::new().unknown }).step(10.0).0.is_accepted);
}

#[test]
fn a_given_step_is_only_rejected_if_it_is_not_finite() {
    let mut run = Run { limits: StepLimits { given: Some(0.1), ..FREE }, ..Run::new() };
    run.controller.tolerance = None;
    assert!(run.step(1e9).0.is_accepted && !run.step(f64::INFINITY).0.is_accepted);
}

#[test]
fn a_given_step_chooses_its_integrator_with_hysteresis() {
    let mut run = Run::new();
    (run.controller.tolerance, run.controller.can_switch) = (None, true);
    let modes = [2.0, 0.9, 1.5, 2.5].map(|stable| {
        run.limits = StepLimits { given: Some(1.0), stable, ..FREE };
        run.step(0.0);
        run.mode()
    });
    assert_eq!(modes, [Mode::Explicit, Mode::Implicit, Mode::Implicit, Mode::Explicit]);
}

#[test]
fn a_run_turns_implicit_only_when_stability_holds_it_back_and_implicit_steps_have_room() {
    for (error, implicit, mode) in
        [(1e-3, 1.0, Mode::Implicit), (0.5, 1.0, Mode::Explicit), (1e-3, 2e-6, Mode::Explicit)]
    {
        let mut run = Run { limits: StepLimits { stable: 1e-6, implicit, ..FREE }, ..Run::new() };
        run.controller.can_switch = true;
        run.step(error);
        assert_eq!(run.mode(), mode, "{error} and {implicit}");
    }
}

#[test]
fn each_trial_in_vain_makes_the_next_wait_four_times_as_long() {
    let mut run = Run { limits: StepLimits { stable: 1e-6, ..FREE }, ..Run::new() };
    run.controller.can_switch = true;
    let mut steps_in = |mode: Mode, error: f64| {
        let before = run.steps;
        while run.mode() == mode {
            // Implicit steps have an error that keeps them at the explicit limit.
            run.step(error * (run.state.step() / 1e-6).powi(3));
        }
        run.steps - before
    };
    let counts = [(); 3].map(|()| [steps_in(Mode::Explicit, 1e-3), steps_in(Mode::Implicit, 0.6)]);
    assert_eq!(counts.map(|[explicit, _]| explicit), [1, 4, 16]);
    assert!(counts.iter().all(|[_, implicit]| (8..=9).contains(implicit)), "{counts:?}");
}

#[test]
fn explicit_steps_that_keep_being_rejected_count_as_stiff() {
    let mut run = Run::new();
    run.controller.can_switch = true;
    let modes = [(); 8].map(|()| {
        run.step(1.1);
        run.step(0.5);
        run.mode()
    });
    assert_eq!(modes.iter().position(|&mode| mode == Mode::Implicit), Some(7));
}

#[test]
fn a_decay_is_found_steady_after_it_is_within_the_tolerance() {
    let (end, run) = Run::new().settle(|time| (-time).exp());
    assert!(end == Convergence::Steady && (-run.time).exp() < TOLERANCE && run.steps < 40, "{} steps", run.steps);
}

#[test]
fn a_slow_drift_is_never_taken_for_rest() {
    assert_eq!(Run::new().settle(|_| 1e-12).0, Convergence::NotConverged);
}

#[test]
fn the_steady_test_starts_afresh_if_the_linear_solver_asks() {
    let [plain, factored] = [false, true].map(|is_factored| {
        let mut run = Run { is_factored, limits: StepLimits { stable: 1e-6, ..FREE }, ..Run::new() };
        run.state.switching.mode = Mode::Implicit;
        run.settle(|time| (-time).exp())
    });
    // Doubling from 1e-6 back to the time elapsed takes over twenty steps.
    assert!(factored.0 == Convergence::Steady && factored.1.steps > plain.1.steps + 20);
}
