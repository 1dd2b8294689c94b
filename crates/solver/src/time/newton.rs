//! A diagonally implicit Runge-Kutta method whose first stage is explicit (ESDIRK), for equations that are not smooth.
//!
//! With q for what a step advances, which is the storage θ(u) or else u itself, each stage solves
//!
//! ```text
//! q_i − γΔt F(u_i, t + c_i Δt) = q + Σ_{j<i} a_ij k_j        k_i = (q_i − right-hand side)/γ
//! ```
//!
//! and the last stage is the result. A Rosenbrock method keeps one Jacobian for the whole step, and so must stop wherever a
//! point melts, meets a bound or changes its branch. Here Newton's method forms it afresh in each iteration.
//! The iterations are a fixed number, and what the last one changes counts as error.
//!
//! The iterate is w, of which u is a function that never falls: it is level where a point is changing phase, and where w
//! lies beyond a bound. With C = ∂w/∂u, an iteration solves (C − γΔt ∂F/∂u) δu = residual, and adds C δu to w. For bounds
//! that is the primal-dual active set method, and for `max` or `min` around the rate it is Howard's policy iteration.
//! Every iterate conserves what the equation does, whether or not the iteration has converged.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Variable};

use super::{Properties, Stepper, Tableau, Update, Vector};
use crate::linear::{Hidden, LinearSolver, Linearization, prepare_solver};
use crate::program::{Parameter, Value, in_state};
use crate::space::{Dirichlet, RIGID, Rate, Stage, WallIncrement};

pub(crate) struct Newton {
    /// Its `times` are the c_i.
    pub(crate) properties: Properties,
    /// The rows of `a` leave out the diagonal, which is γ. The last row and γ are `b`.
    pub(crate) tableau: Tableau,
    /// In each stage.
    pub(crate) iterations: usize,
}

/// The state of the iteration.
struct Iterate {
    w: Vector,
    /// The w about which to linearize next, and guesses of the unknowns there.
    stopped: Vector,
    guesses: Vector,
    /// Of the switches.
    shares: Vec<Expr>,
}

impl Stepper for Newton {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn write(&self, stage: &mut Stage<'_>, first_rates: &[Value]) -> Update {
        let (Tableau { a, b, e }, dt, all) = (&self.tableau, &Parameter::Step.expr(), 0..first_rates.len());
        let (gamma, start, shares) = (b[b.len() - 1], Vector::of(&stage.advanced()), stage.first_shares(first_rates));
        let first = |unknown: usize| {
            stage.held_back(unknown, first_rates[unknown].expr() + stage.correction(unknown, &shares)) * dt
        };
        let first = Vector(all.clone().map(first).collect());
        let mut k = vec![stored(stage, &first)];
        let mut iterate = Iterate::new(stage, start.clone(), &(start.clone() * 0.0), shares);
        let (mut last, mut middle) = (None, None);
        for (i, a_i) in a.iter().enumerate().skip(1) {
            let right_side = start.clone() + Vector::sum(a_i, &k);
            for _ in 0..self.iterations {
                last = Some(iterate.improve(stage, &right_side, &(dt * gamma), Parameter::StageTime(i)));
            }
            middle.get_or_insert_with(|| (self.properties.times[i], stage.state.clone()));
            let slope = |unknown: usize| {
                (stage.localized(&stage.bounded(unknown, &iterate.w.0[unknown])) - &right_side.0[unknown]) / gamma
            };
            let slopes = Vector(all.clone().map(slope).collect());
            k.push(stored(stage, &slopes));
        }
        let (solver, increments, last_rates) = last.expect("there is an implicit stage");

        // The solve keeps the estimate bounded where the equation is stiff (Hosea and Shampine, 1996).
        let errors = solver.solve(stage, &Vector::sum(e, &k).0, &WallIncrement::NONE);
        let both = Vector::of(&errors) + Vector::of(&increments);
        let [errors, both] = [Vector::of(&errors), both].map(|vector| stored(stage, &vector));
        stage.builder.end_stage(&[]);
        let repairs = solver.repairs();
        let hidden = if repairs.hides_errors { solver.hidden_errors(stage.builder, &both) } else { Vec::new() };

        let next = start.replaced_by(&iterate.w, stage);
        // What a point has gained beyond a kink stays in its stored quantity, and the next step spreads it.
        let (model, stopped) = (stage.model, &iterate.stopped.0);
        let values = Vec::from_iter(
            all.clone().map(|own| if model.storage(own).is_some() { stopped } else { &next.0 }[own].clone()),
        );
        let results =
            stage.constrain_from([&next.0, &values, &iterate.guesses.0], Parameter::TimeAfter, Dirichlet::All);
        let excess = |own: usize| match model.storage(own) {
            Some(_) => {
                let excess =
                    stage.localized(&(stage.bounded(own, &iterate.w.0[own]) - stage.bounded(own, &stopped[own])));
                stage.error_of_excess(own, &excess)
            }
            None => 0.0.into(),
        };
        let excesses = Vec::from_iter(all.clone().map(excess));
        let unconverged = |unknown: usize| {
            let overdrawn = stage.overdrawn(unknown, &iterate.shares) * dt * gamma / stage.capacity(unknown);
            // A bound or a storage that jumps in time moves the result after the last iteration, and rightly so.
            let bounds = stage.model.bounds(unknown).into_iter().flatten().chain(stage.model.storage(unknown));
            let jumps = largest(bounds.filter(|own| own.depends_on(Variable::Time)).map(|own| {
                let [end, after] =
                    [Parameter::StepEnd, Parameter::TimeAfter].map(|time| in_state(own, &time.expr(), &results));
                magnitude(&(after - end))
            }));
            let moved = jumps.select(increments[unknown].expr(), results[unknown].expr() - stage.state[unknown].expr());
            let hidden = hidden.get(unknown).cloned().unwrap_or_default();
            Hidden { error: largest([magnitude(&moved), overdrawn, excesses[unknown].clone(), hidden.error]), ..hidden }
        };
        let change = |unknown: usize| results[stage.model.advanced_slot(unknown)].expr() - &start.0[unknown];
        Update {
            changes: all.clone().map(change).collect(),
            estimates: all.clone().map(|unknown| errors[unknown].expr() * stage.capacity(unknown)).collect(),
            hidden_errors: all.map(unconverged).collect(),
            error_weights: e,
            middle,
            results,
            repairs,
            last_rates,
            ..Update::default()
        }
    }
}

impl Iterate {
    /// The iterate `w`, for which the linearization about the `stage` predicts these `changes` of the unknowns.
    fn new(stage: &mut Stage<'_>, w: Vector, changes: &Vector, shares: Vec<Expr>) -> Iterate {
        let both =
            (0..w.0.len()).map(|own| <(Expr, Expr)>::from(stage.stopped_at_kinks(own, &w.0[own], &changes.0[own])));
        let (stopped, guesses): (Vec<Expr>, Vec<Expr>) = both.unzip();
        let stopped = Vector::of(&stored(stage, &Vector(stopped)));
        Iterate { w, stopped, guesses: Vector(guesses), shares }
    }

    /// Takes one iteration for the stage at a `time`, where `scale` is γΔt. Returns its solver, its δu, and F before it.
    fn improve(
        &mut self,
        stage: &mut Stage<'_>,
        right_side: &Vector,
        scale: &Expr,
        time: Parameter,
    ) -> (impl LinearSolver + use<>, Vec<Value>, Vec<Rate>) {
        let y = stage.constrain_from([&self.stopped.0, &self.stopped.0, &self.guesses.0], time, Dirichlet::All);
        stage.builder.end_stage(&y);
        stage.move_to(y, time);
        let (rates, sliding, all) = (stage.rates(), stage.sliding(&self.shares, scale), 0..self.w.0.len());

        let mut linearization = Linearization { capacities: Vec::new(), entries: sliding.entries.clone() };
        for unknown in all.clone() {
            let (mut capacity, w) = (stage.capacity(unknown), &self.stopped.0[unknown]);
            if stage.model.is_bounded(unknown) {
                let is_free = stage.localized(&stage.bounded(unknown, w)).combine(Binary::Equal, w);
                capacity = is_free.select(1.0, RIGID) * capacity;
            }
            if capacity.varies_in_space() {
                capacity = stored(stage, &Vector(vec![capacity]))[0].expr();
            }
            linearization.capacities.push(capacity);
            let slope = stage.model.branching(unknown).derivative(Variable::field(unknown));
            if !slope.is_zero() {
                let entry = Vector(vec![where_finite(stage.at_points(&slope, unknown))]);
                linearization.entries.push((unknown, unknown, stored(stage, &entry)[0].expr()));
            }
        }
        let solver = prepare_solver(stage, scale, &linearization);
        let rates_with_switches = Vector(all.map(|own| rates[own].array.expr() + &sliding.corrections[own]).collect());
        let residual = right_side.zip(&self.stopped, |right, w| right - w) + rates_with_switches * scale;
        let increments = Vector::of(&solver.solve(stage, &residual.0, &WallIncrement::NONE));
        let increments = stored(stage, &increments);

        let growth =
            Vector(linearization.capacities).zip(&Vector::of(&increments), |capacity, change| capacity * change);
        let w = Vector::of(&stored(stage, &self.stopped.moved(&growth)));
        let shares = Vector(stage.next_shares(&sliding, &increments));
        let shares = Vector::of(&stored(stage, &shares)).0;
        *self = Iterate::new(stage, w, &Vector::of(&increments), shares);
        (solver, increments, rates)
    }
}

/// A vector as arrays that stay in memory for later passes.
fn stored(stage: &mut Stage<'_>, vector: &Vector) -> Vec<Value> {
    let arrays = Vec::from_iter(vector.0.iter().map(|formula| stage.builder.array(formula)));
    arrays.iter().for_each(|&array| stage.builder.store(array));
    arrays
}
