//! The numbers that the controller's decisions rest on, each with its reason. Those that shape what a step reports to it
//! stand beside their formulas, in `time`, `linear` and `space`.

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// At its first rates, no field changes by more than this share of its range in the first step, and nor does the time by
    /// more than this share of the run (Hairer, Nørsett and Wanner, section II.4). It is small since the error of a
    /// first step has no earlier one to be compared with, and a step that is too short costs only a few more.
    pub(crate) first_change: f64,
    /// The next step is this share of the one that would just meet the tolerance, so that few are rejected.
    pub(crate) safety: f64,
    /// A retry is at least this share of the rejected step, since a wild estimate says little about the right length.
    pub(crate) min_factor: f64,
    /// A step is at most 2^(this/8) times as long as the last, since the estimate only holds for similar lengths.
    pub(crate) max_rise: u32,
    /// The same while a steady state is being confirmed. Steps that double leave no mode undamped.
    pub(crate) max_rise_near_steady_state: u32,

    /// A step must be so many rounding units of the time to advance it.
    pub(crate) min_step_in_ulps: f64,
    /// A step that is chosen afresh is at least this many times as long, so that its stages differ in time.
    pub(crate) restart_margin: f64,

    /// An unknown's scale is its range, but at least this share of its size, or a level field could allow no error at all.
    pub(crate) min_scale: f64,
    /// The range that an unknown once had counts up to this many times its present one, so that an oscillation keeps its scale.
    pub(crate) memory: f64,
    /// A field that is level in space is judged by how far it moves in so many steps, which at the default tolerance take about
    /// as long as its own time scale.
    pub(crate) steps_ahead: f64,
    /// At a front of a storage, the error in time may be that in space, so that the steps need not follow each point through
    /// its change of phase. But it is at most this many times the usual one, so that it still falls with the tolerance.
    pub(crate) front_allowance: f64,
    /// The relative errors of all the e-foldings by which a field falls come back with it. So the tolerance for those is
    /// divided by the factor of the fall, but by this at most, since a field that dies out for good pays for it too.
    pub(crate) max_tightening: f64,
    /// A step was chosen by speeds that are half a step old. It is rejected if its own allow less than this share of it.
    pub(crate) min_stable_share: f64,
    /// Where the problem gives the steps, an error beyond this share of the scale is worth a warning.
    pub(crate) warning_tolerance: f64,

    /// A step is held back by a limit if it has at least this share of it. Quantizing and the safety factor take the rest.
    pub(crate) near_limit: f64,
    /// An implicit step costs about two explicit ones. So it is tried when accuracy would allow this many times the explicit limit.
    pub(crate) promising_gain: f64,
    /// Implicit steps are given up when they stay below this many times that limit. The gap to the gain above keeps the
    /// run from switching back and forth.
    pub(crate) min_gain: f64,
    /// They get this many steps in a row to pass that, since they start no longer than the explicit ones.
    pub(crate) trial_steps: u32,
    /// Implicit steps of this many times the explicit limit reset the count of failures. No trial starts unless the terms that
    /// stay explicit allow such a step.
    pub(crate) clear_gain: f64,
    /// Each trial in vain makes the wait before the next this many times as long, so that trials cost a falling share of the run.
    pub(crate) backoff: u32,
    /// The wait grows so often at most, since a problem may turn stiff late.
    pub(crate) max_failures: u32,
    /// A length at which explicit steps kept being rejected counts for this much more after each implicit step. So they are tried
    /// again after some hundreds, if nothing else speaks against them.
    pub(crate) limit_relaxation: f64,
    /// Explicit steps that keep being rejected have met a limit that the coefficients did not show. A step that needed
    /// a retry adds this to a score, and any other takes 1 off.
    pub(crate) rejection_weight: u32,
    /// That score counts as such a limit from here on. The few rejections at a kink in time do not reach it. It is capped
    /// at twice this, so that it soon falls again.
    pub(crate) max_rejection_score: u32,

    /// A step that changes a field by this share of its size has only rounded it.
    pub(crate) rounding_change: f64,
    /// That holds from this share of the explicit limit on. A shorter step changes little whatever the rate, so all counts.
    pub(crate) min_rounding_step: f64,
    /// The doublings of the time that prove a steady state. A process that is a thousand times slower would have shown.
    pub(crate) steady_doublings: u32,
    /// If one doubling takes this many steps, they cannot keep up with the time, and fewer doublings must do.
    pub(crate) costly_doubling: u64,
    /// The rate of change is falling if a doubling of the time leaves this share of it at most. A drift leaves all of it.
    pub(crate) fading: f64,
    /// A run gives up on a steady state after so many steps, since one that drifts or oscillates would never end.
    pub(crate) max_steady_steps: u64,
    /// It gets so many more for each cell along each axis, since explicit transport crosses a cell in a step.
    pub(crate) steady_steps_per_cell: u64,
    /// It also gives up after this much time, which is beyond any in any units.
    pub(crate) max_steady_time: f64,
}

impl Settings {
    pub(crate) const DEFAULT: Settings = Settings {
        first_change: 1e-4,
        safety: 0.85,
        min_factor: 0.2,
        max_rise: 16,
        max_rise_near_steady_state: 8,
        min_step_in_ulps: 16.0,
        restart_margin: 64.0,
        min_scale: 1e-3,
        memory: 4.0,
        steps_ahead: 16.0,
        front_allowance: 200.0,
        max_tightening: 10.0,
        min_stable_share: 0.8,
        warning_tolerance: 1e-2,
        near_limit: 0.5,
        promising_gain: 2.0,
        min_gain: 1.25,
        trial_steps: 8,
        clear_gain: 4.0,
        backoff: 4,
        max_failures: 6,
        limit_relaxation: 1.005,
        rejection_weight: 8,
        max_rejection_score: 64,
        rounding_change: 64.0 * f64::EPSILON,
        min_rounding_step: 0.25,
        steady_doublings: 10,
        costly_doubling: 16,
        fading: 0.75,
        max_steady_steps: 20_000,
        steady_steps_per_cell: 50,
        max_steady_time: 1e33,
    };
}
