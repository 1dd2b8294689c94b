//! The controlled scheme's Runge-Kutta method, as a Butcher table.

/// With F_0 = F(u), stage i is `u + Δt Σ_j rows[i − 1][j] F_j`, and F_i is its rate.
pub(crate) struct Table {
    pub(super) rows: &'static [&'static [f64]],
    /// `u⁺ = u + Δt Σ_j weights[j] F_j`.
    pub(super) weights: &'static [f64],
    /// The estimate of the error is `Δt Σ_j error[j] F_j`.
    pub(super) error: &'static [f64],
    /// The power of Δt in that estimate, and the order of u⁺.
    pub(crate) order: usize,
    /// How far |λ|Δt may go along the real and the imaginary axis, with a tenth to spare.
    pub(super) reach: [f64; 2],
    /// The largest Σ_a c_a Δt/Δx_a for which upwinding is stable.
    pub(crate) stable_courant: f64,
}

impl Table {
    /// The share of the step at which each stage after the first stands.
    pub(crate) fn times(&self) -> impl Iterator<Item = f64> {
        self.rows.iter().map(|row| row.iter().sum())
    }
}

/// SSPRK(4,3). It is stable out to 5.15 on the real axis and to 2.16 on the imaginary one.
pub(super) const SSPRK_4_3: Table = Table {
    rows: &[&[0.5], &[0.5, 0.5], &[1.0 / 6.0, 1.0 / 6.0, 1.0 / 6.0]],
    weights: &[1.0 / 6.0, 1.0 / 6.0, 1.0 / 6.0, 0.5],
    error: &[-1.0 / 12.0, -1.0 / 12.0, -1.0 / 12.0, 0.25],
    order: 3,
    reach: [4.6, 1.9],
    stable_courant: 1.7,
};
