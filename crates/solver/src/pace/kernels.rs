//! The paper's step rules, and the α that goes with a step.

use convolt_kernels::Kernel;

use crate::clock::{Clock, StepSize};
use crate::plan::Partition;
use crate::program::Parameter;
use crate::space::convolutions::{Kind, Operator, Operators};
use crate::step::StepData;
use crate::{Coupling, Problem, StepRule};

/// How much longer than the one before an adaptive step may be. Lagged speeds are only a fair
/// guess while they change slowly from step to step.
const MOST_GROWTH: f64 = 1.25;

/// Extrapolation at a boundary is at half strength when the grid is this many times 1/α long.
const FADE_DECAY_LENGTHS: f64 = 5.0;

/// β moves toward [`Operator::spanning_beta`] once the grid is under this many times 1/α long.
const SPANNING_DECAY_LENGTHS: f64 = 10.0;

/// The rules that turn speeds into step sizes and kernels.
#[derive(Clone, Copy)]
pub(crate) struct KernelPace<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) operators: &'a Operators,
    pub(crate) partition: &'a Partition,
    /// Per operator, the part of its bound that never changes.
    pub(crate) steady: &'a [f64],
}

impl KernelPace<'_> {
    /// Each operator with its c or b.
    pub(crate) fn bounds<'b>(&'b self, clock: &'b Clock) -> impl Iterator<Item = (&'b Operator, f64)> + Clone {
        let lagged =
            |operator: &Operator| operator.lagged.iter().map(|&measure| clock.lagged[measure].max(0.0)).sum::<f64>();
        self.operators.all.iter().zip(self.steady).map(move |(operator, steady)| (operator, steady + lagged(operator)))
    }

    pub(super) fn bound_names(&self) -> Vec<String> {
        let name = |operator: &Operator| {
            let quantity = if operator.kind == Kind::Diffusion { "diffusivity" } else { "speed" };
            format!("{}.{quantity}_{}", self.problem.fields[operator.field].name, operator.axis)
        };
        self.operators.all.iter().map(name).collect()
    }

    /// The next step toward `target`, or none if the speeds allow no progress.
    pub(crate) fn step_size(&self, clock: &Clock, target: f64) -> Option<StepSize> {
        let wanted = match self.problem.time.step {
            StepRule::Fixed(length) => length,
            StepRule::Cfl(number) => self.adaptive_step(clock, number),
            StepRule::Tolerance(_) => unreachable!("a tolerance selects the controlled scheme"),
        };
        let wanted = wanted.min(self.problem.time.max_step.unwrap_or(f64::INFINITY));
        let full = wanted.min(self.nearest_neighbour_cap(clock));
        if !self.bounds(clock).all(|(_, bound)| bound.is_finite()) || clock.time + full <= clock.time {
            return None;
        }
        // One short step before every output would pump energy into a wave, so all are shortened alike.
        Some(StepSize { wanted, ..clock.step_toward(target, full, self.problem.is_wave()) })
    }

    fn adaptive_step(&self, clock: &Clock, number: f64) -> f64 {
        let is_carried = self.bounds(clock).any(|(operator, bound)| operator.kind != Kind::Diffusion && bound > 0.0);
        let limiting = self.bounds(clock).filter(|(operator, _)| (operator.kind != Kind::Diffusion) == is_carried);
        let crossing = limiting.map(|(operator, bound)| operator.spacing / bound).fold(f64::INFINITY, f64::min);
        let is_steady = self.operators.all.iter().all(|operator| operator.lagged.is_empty());
        if is_steady && crossing.is_finite() {
            return number * crossing;
        }
        // A solution at rest has no time scale yet, and a source may soon give it one. Until a wave
        // could cross a cell within the run, take as many steps as one that crossed the whole grid.
        let span = self.problem.time.end - self.problem.time.start;
        let cells = self.problem.grid.cells.iter().fold(100, |most, &cells| most.max(cells));
        let step = number * if crossing > span && span > 0.0 { span / cells as f64 } else { crossing };
        if clock.steps > 0 { step.min(MOST_GROWTH * clock.last_full_step) } else { step }
    }

    /// The longest step for which every kernel dies within the smallest block.
    fn nearest_neighbour_cap(&self, clock: &Clock) -> f64 {
        if self.problem.method.coupling == Coupling::Exact {
            return f64::INFINITY;
        }
        let caps = self.bounds(clock).map(|(operator, bound)| {
            let block = self.partition.fewest_cells(operator.axis) as f64 * operator.spacing;
            let length = operator.beta * block / -self.problem.method.tolerance.ln();
            (if operator.kind == Kind::Diffusion { length * length } else { length }) / bound
        });
        caps.fold(f64::INFINITY, f64::min)
    }

    /// ν = αΔx. A speed of zero gives the largest ν at which differences still have enough digits.
    fn nu(&self, operator: &Operator, bound: f64, step: f64, kick: f64) -> f64 {
        let (length, largest) = match operator.kind {
            Kind::Transport => (bound * step, 1e6),
            Kind::Diffusion => ((bound * step).sqrt(), 1e4),
            Kind::Wave if self.problem.time.order == 1 => (bound * (step * kick).sqrt(), 1e6),
            Kind::Wave => (bound * step, 1e4),
        };
        let cells = self.problem.grid.cells[operator.axis as usize] as f64;
        let shortness = operator.beta * operator.spacing * cells / length / SPANNING_DECAY_LENGTHS;
        let beta = operator.beta - (operator.beta - operator.spanning_beta) * (1.0 - shortness).max(0.0);
        (beta * operator.spacing / length).clamp(1e-12, largest)
    }

    /// Per operator, the reach to plan for if steps are this long. Beyond a few laps of the grid
    /// nothing changes any more.
    pub(crate) fn reaches<'b>(&'b self, clock: &'b Clock, step: f64) -> impl Iterator<Item = usize> {
        self.bounds(clock).map(move |(operator, bound)| {
            let reach = Kernel::reach_at(
                self.nu(operator, bound, step, step.max(clock.last_step)),
                self.problem.method.tolerance,
            );
            reach.min(4 * self.partition.points[operator.axis] + 1)
        })
    }

    /// [`KernelPace::reaches`], with room to grow wherever speeds vary, though never so much that it
    /// alone would bring in ranks beyond the adjacent ones.
    pub(crate) fn generous_reaches(&self, clock: &Clock, step: f64) -> Vec<usize> {
        let varies = self.operators.all.iter().any(|operator| !operator.lagged.is_empty());
        let widen = |(reach, operator): (usize, &Operator)| {
            let (wider, block) =
                (reach + if varies { reach / 2 } else { 0 }, self.partition.fewest_cells(operator.axis));
            if reach <= block { wider.min(block) } else { wider }
        };
        self.reaches(clock, step).zip(&self.operators.all).map(widen).collect()
    }

    /// Fills in the numbers of the step that follows `clock`. A length of zero makes a probe, whose
    /// kernels span about a cell.
    pub(crate) fn describe(&self, clock: &Clock, length: f64, data: &mut StepData) {
        let kick = (length + clock.last_step) / 2.0;
        data.number = clock.steps + 1;
        data.parameters.resize(Parameter::count(self.operators.all.len()), 0.0);
        let mut set = |parameter: Parameter, value| data.parameters[parameter.index()] = value;
        set(Parameter::One, 1.0);
        set(Parameter::Time, clock.time);
        set(Parameter::Step, length);
        set(Parameter::Kick, kick);
        for (index, (operator, bound)) in self.bounds(clock).enumerate() {
            let nu = if length == 0.0 { KernelPace::PROBE_NU } else { self.nu(operator, bound, length, kick) };
            if data.nus.get(index) != Some(&nu) {
                let kernel = Kernel::new(nu, self.problem.method.tolerance);
                data.nus.resize(data.nus.len().max(index + 1), nu);
                data.kernels.resize(data.nus.len(), kernel);
                (data.nus[index], data.kernels[index]) = (nu, kernel);
            }
            let alpha = nu / operator.spacing;
            set(Parameter::Bound(index), bound);
            set(Parameter::Alpha(index), alpha);
            let decay_lengths = nu * self.problem.grid.cells[operator.axis as usize] as f64;
            set(Parameter::Fade(index), 1.0 / (1.0 + (FADE_DECAY_LENGTHS / decay_lengths).powi(2)));
            set(
                Parameter::Gain(index),
                length
                    * match operator.kind {
                        Kind::Transport => alpha,
                        Kind::Diffusion => alpha * alpha,
                        Kind::Wave => kick * (bound * alpha).powi(2),
                    },
            );
            let range = self.operators.ranges.get(operator.field).map_or(0.0, |&[high, low]| {
                // Rounding errors on a constant field must not look like structure.
                (clock.lagged[high] + clock.lagged[low]).max(1e-8 * clock.lagged[high].abs())
            });
            set(Parameter::Range(index), range);
        }
    }

    pub(crate) const PROBE_NU: f64 = 2.0;
}
