//! The coefficients of the controlled scheme's methods. `tableaux_tests` checks their order and their stability.

use std::f64::consts::SQRT_2;

use super::{Newton, Nystrom, Properties, Rosenbrock, RungeKutta, Tableau};
use crate::space::Stability;

/// SSPRK(4,3) is stable out to 5.15 along the real axis, and to 2.16 along the imaginary axis.
pub(crate) const SSPRK_STABILITY: Stability = Stability { real: 4.6, imaginary: 1.9, courant: 1.7 };

/// The strong-stability-preserving method of Kraaijevanger (Contractivity of Runge-Kutta methods, BIT 31, 1991), with the SSP
/// coefficient 2. The embedded method, of order 2, gives all stages the weight 1/4.
pub(crate) static SSPRK_4_3: RungeKutta = RungeKutta {
    properties: Properties {
        name: "SSPRK(4,3)",
        order: 3,
        error_order: 3,
        times: &[0.0, 0.5, 1.0, 0.5],
        stability: Some(SSPRK_STABILITY),
    },
    tableau: Tableau {
        a: &[&[], &[0.5], &[0.5, 0.5], &[1.0 / 6.0, 1.0 / 6.0, 1.0 / 6.0]],
        b: &[1.0 / 6.0, 1.0 / 6.0, 1.0 / 6.0, 0.5],
        e: &[-1.0 / 12.0, -1.0 / 12.0, -1.0 / 12.0, 0.25],
    },
};

/// The W-method of Rang and Angermann (New Rosenbrock W-methods of order 3 for partial differential algebraic equations of
/// index 1, BIT 45, 2005), in the transformed variables. With the true Jacobian it is L-stable and stiffly accurate.
pub(crate) static ROS34PW2: Rosenbrock = Rosenbrock {
    properties: Properties {
        name: "ROS34PW2",
        order: 3,
        error_order: 3,
        times: &[0.0, 0.871733043016918, 0.7315799577888524, 1.0],
        stability: None,
    },
    tableau: Tableau {
        a: &[
            &[],
            &[2.0],
            &[1.419217317455765, -0.2592322116729698],
            &[4.184760482319161, -0.285192017355496, 2.294280360279042],
        ],
        b: &[4.184760482319161, -0.285192017355496, 2.294280360279042, 1.0],
        e: &[0.2777499476479681, -1.403239895175999, 1.772630127667551, 0.5],
    },
    gamma: 0.435866521508459,
    c: &[
        &[],
        &[-4.588560720558084],
        &[-4.184760482319161, 0.285192017355496],
        &[-6.36817920012836, -6.795620944466837, 2.870098604331055],
    ],
    gamma_i: &[0.435866521508459, -0.435866521508459, -0.4133333762338865, 0.0],
};

/// The diagonal of TR-BDF2, and the weight of each of its first two stages.
const D: f64 = 1.0 - SQRT_2 / 2.0;
const W: f64 = SQRT_2 / 4.0;

/// The trapezoidal rule followed by the backward difference formula of order 2, with the embedded method of order 3 by Hosea
/// and Shampine (Analysis and implementation of TR-BDF2, Applied Numerical Mathematics 20, 1996). It is L-stable. All its
/// weights are positive, so a rate that jumps within a step is averaged and never extrapolated.
pub(crate) static TR_BDF2: Newton = Newton {
    properties: Properties { name: "TR-BDF2", order: 2, error_order: 3, times: &[0.0, 2.0 * D, 1.0], stability: None },
    tableau: Tableau {
        a: &[&[], &[D], &[W, W]],
        b: &[W, W, D],
        e: &[(4.0 * W - 1.0) / 3.0, -1.0 / 3.0, 2.0 * D / 3.0],
    },
    iterations: 3,
};

/// The Nyström method's first time, 1/(4 + 4 cos(π/9)), and its first and last weight. All else follows from the order.
const C: f64 = 0.128_886_400_515_720_42;
const B: f64 = 1.0 / (6.0 * (1.0 - 2.0 * C) * (1.0 - 2.0 * C));

/// The method of order 4 with three stages that has the widest stable range, which ends at ωΔt = 3.94 (Duruflé and N'diaye,
/// Optimized high order explicit Runge-Kutta-Nyström schemes). Its estimates come to Δt³/24 times the third
/// derivative, as that of SSPRK(4,3) does.
pub(crate) static NYSTROM_4: Nystrom = Nystrom {
    properties: Properties {
        name: "Runge-Kutta-Nyström",
        order: 4,
        error_order: 3,
        times: &[C, 0.5, 1.0 - C],
        stability: Some(Stability { imaginary: 3.75, ..SSPRK_STABILITY }),
    },
    a: &[
        &[],
        &[(1.0 - 4.0 * C) * (1.0 - 2.0 * C) / (8.0 + 48.0 * C * (C - 1.0))],
        &[2.0 * C * (1.0 - 2.0 * C), (1.0 - 2.0 * C) * (0.5 - 2.0 * C)],
        &[B * (1.0 - C), 0.5 - B, B * C],
    ],
    b: &[B, 1.0 - 2.0 * B, B],
    e: [&[-1.0 / (24.0 - 48.0 * C), 0.0, 1.0 / (24.0 - 48.0 * C)], &[B, -2.0 * B, B]],
};
