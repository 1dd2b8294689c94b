//! Grouping the program's operations into passes. A pass is one task per tile.
//!
//! The fused schedule has a pass per round of messages, and the staged one a pass per box of the paper's chart. A pass
//! computes what it must store or send, and recomputes any input of that which is not in memory.

use std::collections::BTreeMap;

use convolt_kernels::{Axis, Isa};

use super::{Action, ChartBox, Compiler, Slot, Tabulations, actions, assign_slots};
use crate::program::{Convolution, Form, Op, Program, Schedule, Stream, Value};

#[derive(Default)]
pub(crate) struct Pass {
    pub(crate) kind: &'static str,
    pub(crate) name: String,
    pub(crate) stage: usize,
    pub(crate) axis: Option<Axis>,
    /// Each action, and the values that are no longer needed after it.
    pub(crate) actions: Vec<(Action, Vec<Value>)>,
    /// In place of those, the actions of a step that locates the peaks of the watched arrays, if this pass makes them. Other
    /// steps need not.
    pub(crate) locating_actions: Option<Vec<(Action, Vec<Value>)>>,
    pub(crate) loads: Vec<Value>,
    pub(crate) stores: Vec<Value>,
    /// Stored values that it changes in place.
    pub(crate) updates: Vec<Value>,
    /// The exchanges whose halos it packs, and those whose edge sums or interface equations it computes.
    pub(crate) halos: Vec<usize>,
    pub(crate) sums: Vec<usize>,
    /// The exchanges whose ghosts it reads, and the exchanges and streams whose carries it reads.
    pub(crate) ghosts: Vec<usize>,
    pub(crate) carries: Vec<(usize, usize)>,
    /// The exchanges whose line solves it completes.
    pub(crate) solves: Vec<usize>,
    /// Whether it adds to the program's totals, and whether it reads them.
    pub(crate) adds_to_totals: bool,
    pub(crate) reads_totals: bool,
}

pub(crate) struct Passes {
    pub(crate) all: Vec<Pass>,
    /// Which of the slots holds each stored value.
    pub(crate) slot_of: Vec<Option<usize>>,
    pub(crate) slots: Vec<Slot>,
    /// The pass that evaluates the reductions.
    pub(crate) reducing: usize,
    /// The most tile-sized arrays that a pass holds at once.
    pub(crate) scratch: usize,
}

/// The kind of the passes after the one that evaluates the reductions. They compute the next step's first rate (FSAL).
const NEXT_RATE: &str = "next.rate";

/// The kind of the pass that uses the totals, to take a negative part off a field and keep its integral.
const PROJECTION: &str = "projection";

/// The kind of an observer's passes that do more than pack halos.
const OUTPUT: &str = "output";

impl Passes {
    pub(crate) fn new(program: &Program, isa: Isa, tabulations: &Tabulations) -> Passes {
        let (schedule, compiler) = (program.style.schedule, Compiler { program, tabulations, isa });
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, instruction) in program.instructions.iter().enumerate() {
            let (chart_box, exchange) = ChartBox::of(program, &instruction.op);
            // The update in time has no exchange, and comes after the boxes of all that do.
            let exchange = exchange.unwrap_or(usize::MAX);
            if instruction.is_stored || instruction.op.outputs().is_empty() {
                let detail = (schedule == Schedule::Staged).then_some((instruction.stage, exchange, chart_box));
                groups.entry((instruction.round, detail)).or_default().push(index);
            }
        }

        let mut is_in_memory = Vec::from_iter((0..program.places.len()).map(|value| value < program.state));
        let (mut all, mut reducing, mut scratch, count) = (Vec::new(), None, 0, groups.len());
        for ((round, detail), mut roots) in groups {
            // An earlier box of the same round may have needed an array, and so have stored it already.
            roots.retain(|&root| !program.instructions[root].op.outputs().iter().any(|out| is_in_memory[out.0]));
            if roots.is_empty() {
                continue;
            }
            let mut builder =
                PassBuilder { program, is_in_memory: &is_in_memory, order: Vec::new(), pass: Pass::default() };
            roots.iter().for_each(|&root| builder.include(root));
            let is_reducing = builder.pass.stores.contains(&program.judged.unwrap_or(program.results[0]));
            let reductions = if is_reducing { &program.reductions[..] } else { &[] };
            reducing = reducing.or(is_reducing.then_some(all.len()));
            for value in reductions.iter().flat_map(|reduction| Value::all_in(&reduction.expr)) {
                builder.need(value);
            }
            let usual = builder.order.len();
            program
                .watched
                .iter()
                .filter(|_| is_reducing && !program.style.checks_results)
                .for_each(|&own| builder.need(own));
            let PassBuilder { mut pass, order, .. } = builder;
            let ops = Vec::from_iter(order.iter().map(|&index| &program.instructions[index].op));
            let mut in_hand;
            (pass.actions, in_hand) = actions::compile(&pass, (&ops[..usual], reductions, &[]), compiler);
            if ops.len() > usual {
                let (actions, held) = actions::compile(&pass, (&ops, reductions, &program.watched), compiler);
                (pass.locating_actions, in_hand) = (Some(actions), in_hand.max(held));
            }
            pass.stage = program.instructions[roots[0]].stage;
            let is_next_rate = reducing.is_some() && !is_reducing;
            match detail {
                _ if program.style.is_observer && pass.halos.is_empty() => {
                    (pass.kind, pass.name) = (OUTPUT, format!("{OUTPUT} pass {}", all.len()))
                }
                _ if pass.reads_totals => (pass.kind, pass.name) = (PROJECTION, PROJECTION.into()),
                Some((_, exchange, ChartBox::Integrator)) if is_next_rate => {
                    pass.name_as_box(program, exchange, NEXT_RATE)
                }
                Some((_, exchange, chart_box)) => pass.name_as_box(program, exchange, chart_box.kind()),
                None => {
                    pass.kind = if is_next_rate { NEXT_RATE } else { pass.furthest_kind(program, &roots) };
                    pass.name = if count > 2 { format!("{} pass {round}", pass.kind) } else { pass.kind.into() };
                }
            }
            pass.stores.iter().chain(&pass.updates).for_each(|value| is_in_memory[value.0] = true);
            scratch = scratch.max(in_hand);
            all.push(pass);
        }
        let (slot_of, slots) = assign_slots(program, &all);
        Passes { all, slot_of, slots, reducing: reducing.expect("some pass stores the results"), scratch }
    }

    /// A bound on the arrays that a pass works on at once.
    pub(crate) fn max_arrays(&self) -> usize {
        self.scratch + self.all.iter().map(|pass| pass.loads.len()).max().unwrap_or(0)
    }

    pub(crate) fn slot(&self, value: Value) -> usize {
        self.slot_of[value.0].expect("the value is stored")
    }
}

impl Pass {
    fn name_as_box(&mut self, program: &Program, exchange: usize, kind: &'static str) {
        let exchange = program.exchanges.get(exchange);
        let has_stages = program.instructions.iter().any(|instruction| instruction.stage > 0);
        (self.kind, self.axis) = (kind, exchange.map(|exchange| exchange.axis));
        self.name = match exchange {
            Some(exchange) => format!("{kind} {}", exchange.name),
            None if has_stages => format!("{kind} stage {}", self.stage + 1),
            None => kind.into(),
        };
    }

    /// A fused pass is named for the last box of the paper's chart that it reaches.
    fn furthest_kind(&self, program: &Program, roots: &[usize]) -> &'static str {
        if self.sums.iter().any(|&exchange| program.exchanges[exchange].form == Form::LineSolve) {
            return if self.solves.is_empty() { ChartBox::Stencil } else { ChartBox::Sweep }.kind();
        }
        let roots = roots.iter().map(|&root| &program.instructions[root]);
        let stored = roots.filter(|root| root.is_stored && !matches!(root.op, Op::Digest { .. }));
        let sweeps = |action: &Action| matches!(action, Action::Kernel(Op::Convolve { .. } | Op::Sweep { .. }));
        match stored.map(|root| matches!(root.op, Op::Quadrature { .. })).min() {
            Some(false) => ChartBox::Integrator.kind(),
            Some(true) => ChartBox::Quadrature.kind(),
            None if self.actions.iter().any(|(action, _)| sweeps(action)) => ChartBox::Sweep.kind(),
            None if self.sums.is_empty() => ChartBox::HaloPack.kind(),
            None => "edge.sum",
        }
    }
}

/// Collects the operations that one pass needs, depth first, so that few arrays are live at once.
struct PassBuilder<'a> {
    program: &'a Program,
    is_in_memory: &'a [bool],
    order: Vec<usize>,
    pass: Pass,
}

fn insert<T: PartialEq>(set: &mut Vec<T>, item: T) {
    if !set.contains(&item) {
        set.push(item);
    }
}

impl PassBuilder<'_> {
    fn need(&mut self, value: Value) {
        if self.is_in_memory[value.0] {
            return insert(&mut self.pass.loads, value);
        }
        self.include(self.program.maker(value).expect("a value is state or has an instruction"));
    }

    fn include(&mut self, index: usize) {
        if self.order.contains(&index) {
            return;
        }
        let (program, instruction) = (self.program, &self.program.instructions[index]);
        let mut inputs = program.inputs(&instruction.op);
        // The last axis goes first: it reads the tile in storage order, which suits a cold cache.
        if matches!(instruction.op, Op::Map { .. }) {
            inputs.reverse();
        }
        inputs.into_iter().for_each(|input| self.need(input));
        self.order.push(index);
        let pass = &mut self.pass;
        let convolutions = if program.style.lone_line.is_none() { instruction.op.convolutions() } else { Vec::new() };
        for Convolution { exchange, operand, mix } in convolutions {
            insert(&mut pass.ghosts, exchange);
            let is_used = |stream: &Stream| stream.operand == operand && mix.sweeps[stream.direction].is_some();
            let used = program.exchanges[exchange].streams.iter().enumerate().filter(|(_, stream)| is_used(stream));
            pass.carries.extend(used.map(|(stream, _)| (exchange, stream)));
        }
        match instruction.op {
            Op::PackHalo { exchange } if !program.is_immediate(exchange) => {
                pass.halos.push(exchange);
                if program.exchanges[exchange].form == Form::Direct {
                    pass.sums.push(exchange);
                }
            }
            Op::Quadrature { exchange, .. } | Op::FillGhosts { exchange, .. } => insert(&mut pass.ghosts, exchange),
            Op::SumCells { exchange, .. } | Op::Condense { exchange, .. } => insert(&mut pass.sums, exchange),
            Op::AddToTotal { .. } => pass.adds_to_totals = true,
            Op::NegativeShare { .. } => pass.reads_totals = true,
            Op::SolveLines { exchange, .. } => insert(&mut pass.solves, exchange),
            Op::Sweep { exchange, stream, carried: true, .. } => pass.carries.push((exchange, stream)),
            Op::AddCarry { exchange, stream, out, .. } => {
                pass.carries.push((exchange, stream));
                return pass.updates.push(out);
            }
            _ => {}
        }
        if instruction.is_stored {
            pass.stores.extend(instruction.op.outputs());
        }
    }
}
