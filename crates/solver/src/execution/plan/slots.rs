//! Where the values that outlast a pass are kept. Each tile has its own memory for every slot.

use convolt_kernels::{Axis, Shape};

use super::{Action, Pass};
use crate::program::{Op, Program, Schedule, Value};

/// What a slot holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Array,
    Digest { axis: Axis, powers: usize },
}

impl Slot {
    fn of(program: &Program, value: Value) -> Slot {
        match program.op_of(value) {
            Some(&Op::Digest { axis, out, .. }) => Slot::Digest { axis, powers: out.powers },
            _ => Slot::Array,
        }
    }

    /// Its length for one tile. Arrays are swapped between tiles and workers, so all have the same `capacity`.
    pub(crate) fn size(self, shape: Shape, capacity: usize) -> usize {
        match self {
            Slot::Array => capacity,
            Slot::Digest { axis, powers } => shape.digest_size(axis, powers),
        }
    }
}

/// Gives each stored value a slot, reusing those of dead values. The state comes first.
pub(crate) fn assign_slots(program: &Program, passes: &[Pass]) -> (Vec<Option<usize>>, Vec<Slot>) {
    let (state, schedule) = (program.state, program.style.schedule);
    let mut slot_of = Vec::from_iter((0..program.places.len()).map(|value| (value < state).then_some(value)));
    let last_load = |value: Value| passes.iter().rposition(|pass| pass.loads.contains(&value));
    // Each slot, with the last pass that needs what it holds.
    let mut slots = vec![(Slot::Array, usize::MAX); state];
    for (now, pass) in passes.iter().enumerate() {
        // Reusing a slot makes its new writer wait for its last reader. Under the staged schedule that must not make
        // one axis wait for another's messages, so the last reader must be of an earlier stage.
        let is_free = |until: usize| until < now && (schedule == Schedule::Fused || passes[until].stage < pass.stage);
        for &value in &pass.stores {
            let result = program.results.iter().position(|&result| result == value);
            slot_of[value.0] = result.filter(|_| program.style.is_in_place).or_else(|| {
                let until = result.map_or(last_load(value).unwrap_or(now + 1), |_| usize::MAX);
                let kind = Slot::of(program, value);
                let just_read = slots.iter().position(|&slot| slot == (kind, now));
                let free = just_read.or(slots.iter().position(|&(other, until)| other == kind && is_free(until)));
                let slot = free.unwrap_or(slots.len());
                slots.resize(slots.len().max(slot + 1), (kind, 0));
                slots[slot].1 = until;
                Some(slot)
            });
        }
        for (action, _) in &pass.actions {
            if let Action::Kernel(Op::AddCarry { swept, out, .. }) = *action
                && let Some(slot) = slot_of[swept.0]
            {
                slot_of[out.0] = Some(slot);
                slots[slot].1 = last_load(out).unwrap_or(now);
            }
        }
    }
    (slot_of, slots.into_iter().map(|(kind, _)| kind).collect())
}
