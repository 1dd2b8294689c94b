//! On linear problems drawn at random, the paper's scheme is right or says that it is not.

use std::collections::BTreeSet;

use crate::support::linear::Linear;
use crate::support::solve::{distance, seeds, solve};

/// The largest error as a share of the range. With a jump, the mean error as a share of the mean distance from the median.
fn error(problem: &Linear, values: &[f64]) -> f64 {
    if !problem.has_jump {
        return distance(values, &problem.exact) / problem.range;
    }
    let mut sorted = problem.exact.clone();
    sorted.sort_by(f64::total_cmp);
    let gaps = values.iter().zip(&problem.exact).map(|(value, exact)| (value - exact).abs());
    gaps.sum::<f64>() / sorted.iter().map(|exact| (exact - sorted[sorted.len() / 2]).abs()).sum::<f64>()
}

#[test]
fn a_linear_problem_is_within_a_tenth_or_warns() {
    // Per outcome: right and silent, wrong with a warning, right with a warning, and that although within 2%.
    let ([mut right, mut caught, mut false_alarms, mut needless], mut families) = ([0; 4], BTreeSet::new());
    let mut missed = Vec::new();
    for (seed, mut rng) in seeds().enumerate() {
        let problem = Linear::draw(&mut rng);
        let solution = solve(&problem.text, "");
        assert_eq!(solution.stencil, None, "{}", problem.text);
        assert!(solution.warnings.iter().all(|warning| warning.contains("time.tolerance")), "{solution:?}");
        let error = error(&problem, &solution.fields[0]);
        match (error <= 0.1, solution.warnings.is_empty()) {
            (true, true) => {
                right += 1;
                families.insert(problem.family);
            }
            (false, false) => caught += 1,
            (true, false) => (false_alarms, needless) = (false_alarms + 1, needless + i32::from(error < 0.02)),
            (false, true) => missed.push(format!("seed {seed} is wrong by {error:.3}:\n{}", problem.text)),
        }
    }
    println!(
        "{right} right, {caught} wrong with a warning, {false_alarms} false alarms, of which {needless} within 2%"
    );
    assert!(missed.is_empty(), "{} runs are wrong in silence:\n{}", missed.len(), missed.join("\n\n"));
    // A scheme that always warned would pass otherwise.
    assert_eq!(families.len(), 7);
    assert!(caught > 0 && false_alarms < right / 3 && needless < right / 10);
}
