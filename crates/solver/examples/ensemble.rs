//! Two traffic models side by side, each on its own half of the MPI ranks.
//!
//! ```text
//! cargo build --release --features mpi --example ensemble
//! mpirun -n 2 target/release/examples/ensemble
//! ```

use std::error::Error;
use std::f64::consts::TAU;

use convolt_solver::mpi::topology::Color;
use convolt_solver::mpi::traits::Communicator;
use convolt_solver::mpi::{self, Threading};
use convolt_solver::{Axis, Expr, Field, Grid, Mpi, Options, Problem, Quadrature, Solver};

/// Greenshields' law: cars slow down in proportion to their density.
struct Road {
    top_speed: f64,
}

impl Road {
    fn flux(&self, density: f64) -> f64 {
        self.top_speed * density * (1.0 - density)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).ok_or("MPI has started already")?;
    let member = universe.world().rank() % 2;
    let half = universe.world().split_by_color(Color::with_value(member)).ok_or("every rank has a colour")?;

    let road = Road { top_speed: f64::from(1 + member) };
    let mut density = Field::new("density", Expr::call(|[x]| 0.3 + 0.2 * x.sin(), [Expr::position(Axis::X)]));
    density.flux[Axis::X] = Expr::call(move |[density]| road.flux(density), [Expr::field(0)]);
    let mut problem = Problem::new(Grid::new(&[400], &[0.0], &[TAU]), vec![density], 2.0);
    (problem.time.order, problem.method.quadrature) = (3, Quadrature::Weno);

    let mut solver = Solver::new(problem, Options::default(), &Mpi::duplicate(&half)?)?;
    while solver.clock().time < solver.problem().time.end {
        solver.step()?;
    }
    let (own, cars) = (solver.values(0), solver.statistics(0).integral);
    if solver.comm().rank() == 0 {
        println!("road {member}: {cars:.6} cars, and a density of {:.3} at x = 0", own[0]);
    }
    Ok(())
}
