//! The choices in how a program is written and run.

use convolt_kernels::Axis;

/// How a step is cut into tasks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Schedule {
    /// As few passes over memory as the messages allow.
    #[default]
    Fused,
    /// A pass for each box of the paper's task chart.
    Staged,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Style {
    pub(crate) schedule: Schedule,
    /// The axis along which a tile is contiguous.
    pub(crate) row_axis: Axis,
    /// Whether the results overwrite the state. That saves memory, but the step cannot be rejected. Otherwise they have
    /// arrays of their own, which are swapped with the state's if the step is accepted.
    pub(crate) is_in_place: bool,
    /// Whether a step's all-reduce is of the maxima that the step before it found, so that all of its work hides the
    /// latency. Otherwise it reduces its own maxima as soon as it has them.
    pub(crate) lags_reductions: bool,
    /// Whether the engine sets negligible values to zero after each stage, and looks for results that are not finite.
    /// Otherwise the program's own formulas see to both.
    pub(crate) checks_results: bool,
    /// Whether the program is no step, but only reads the state for an output.
    pub(crate) is_observer: bool,
    /// Per axis, whether repeated convolutions may take their halos and edge sums from a digest.
    pub(crate) digests: [bool; 3],
    /// Set for a *lone line*, which is a grid that is one line in one tile. It holds the number of sweeps that follow
    /// each other in a step. An exchange in direct form then needs no round of messages, and each power of a series is
    /// formed only once.
    pub(crate) lone_line: Option<usize>,
}

impl Style {
    pub(crate) fn new(schedule: Schedule, row_axis: Axis) -> Style {
        let (is_in_place, lags_reductions, checks_results, is_observer, digests, lone_line) = Default::default();
        Style { schedule, row_axis, is_in_place, lags_reductions, checks_results, is_observer, digests, lone_line }
    }
}
