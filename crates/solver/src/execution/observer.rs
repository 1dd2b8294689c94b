//! Running a program that only reads the state, between steps. It is cut into tasks as a step is, and overlaps its halos
//! with its work in the same way. Its results lie in arrays that the steps use for their stages.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use convolt_runtime::{Executor, Next, events};

use super::{CommPlan, Engine, Execution, Network, NextStep, Plan};
use crate::program::StepData;

pub(crate) struct Observer {
    /// Among the programs of the plan.
    number: usize,
    /// Opened by the first run.
    open: OnceLock<(Plan, Network)>,
    /// Tells its runs apart in a trace.
    runs: AtomicU32,
}

impl Observer {
    pub(crate) fn new(number: usize) -> Observer {
        Observer { number, open: OnceLock::new(), runs: 0.into() }
    }

    pub(crate) fn plan(&self, of_steps: &Plan) -> Plan {
        of_steps.for_observer(self.number)
    }
}

impl Execution {
    /// *Collective.* Runs an observer, and returns the slot of each of its results. They last until anything else runs.
    /// `step` has the number of the step before it.
    pub(crate) fn observe(&self, observer: &Observer, mut step: StepData) -> Vec<usize> {
        let (plan, network) = observer.open.get_or_init(|| {
            let plan = observer.plan(&self.plan);
            let network =
                Network::open(&plan, CommPlan::new(&plan, Vec::new()), self.comm.clone(), self.job_clock.clone());
            (plan, network)
        });
        let (storage, next_step) = (&self.storage, NextStep::new(plan, &|_, _| false));
        let engine = Engine { plan, storage, network, control: Default::default(), next_step, fault: None.into() };
        step.retries = observer.runs.fetch_add(1, Ordering::Relaxed);
        let is_traced = plan.options.traced_steps.contains(&step.number);
        (step.is_traced, step.is_sending_traced) = (is_traced, is_traced);
        if is_traced {
            self.network.iter().for_each(Network::forget_declaration);
            events::declare(&network.graph);
            events::began_output(step.number, step.retries, self.job_clock.as_ref().map_or(0, |clock| clock.offset()));
        }
        engine.control.write().this = step;
        let mut runs = [if is_traced { Next::RunTraced } else { Next::Run }].into_iter();
        let executor =
            Executor::new(&self.workers.pool).at_most(plan.block.tiles.len()).watchdog(plan.options.watchdog);
        if let Err(panic) = executor.run(&network.graph, &engine, || runs.next().unwrap_or(Next::Stop)) {
            panic!("{panic}");
        }
        network.settle(false);
        plan.program.results.iter().map(|&result| plan.passes.slot(result)).collect()
    }
}
