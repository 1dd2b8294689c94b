//! A sparse Jacobian whose entries are formulas, and its irreducible diagonal blocks.

use std::collections::BTreeMap;

use convolt_expr::{Expr, Variable};

use super::Equation;

pub(crate) struct Jacobian {
    /// By row and column. An entry that is identically zero is absent.
    entries: BTreeMap<(usize, usize), Expr>,
    /// The transitive closure of the sparsity pattern, with its diagonal.
    dependence: Vec<Vec<bool>>,
}

impl Jacobian {
    /// The derivatives of one formula per equation by each unknown.
    pub(crate) fn new(equations: &[Equation], derivative: impl Fn(&Equation, Variable) -> Expr) -> Jacobian {
        Jacobian::with_entries(equations.len(), |i, j| derivative(&equations[i], Variable::field(j)))
    }

    /// The sum of this and some more entries, each with its row and its column.
    pub(crate) fn plus(&self, more: &[(usize, usize, Expr)]) -> Jacobian {
        Jacobian::with_entries(self.dependence.len(), |i, j| {
            let added = more.iter().filter(|entry| (entry.0, entry.1) == (i, j)).map(|entry| entry.2.clone());
            self.entry(i, j) + added.sum::<Expr>()
        })
    }

    pub(crate) fn with_entries(size: usize, entry: impl Fn(usize, usize) -> Expr) -> Jacobian {
        let all = 0..size;
        let pairs = || all.clone().flat_map(|i| all.clone().map(move |j| (i, j)));
        let entries = pairs().map(|(i, j)| ((i, j), entry(i, j)));
        let entries = BTreeMap::from_iter(entries.filter(|(_, entry)| !entry.is_zero()));
        // Warshall's algorithm.
        let mut dependence = vec![vec![false; all.len()]; all.len()];
        pairs().for_each(|(i, j)| dependence[i][j] = i == j || entries.contains_key(&(i, j)));
        for k in all.clone() {
            pairs().for_each(|(i, j)| dependence[i][j] |= dependence[i][k] && dependence[k][j]);
        }
        Jacobian { entries, dependence }
    }

    pub(crate) fn entry(&self, row: usize, column: usize) -> Expr {
        self.entries.get(&(row, column)).cloned().unwrap_or(0.0.into())
    }

    /// Whether unknown i is unknown j, or depends on it directly or through others.
    pub(crate) fn depends(&self, i: usize, j: usize) -> bool {
        self.dependence[i][j]
    }

    /// The unknowns that depend on this one and that it depends on, in order. It is among them.
    pub(crate) fn diagonal_block(&self, i: usize) -> Vec<usize> {
        (0..self.dependence.len()).filter(|&j| self.depends(i, j) && self.depends(j, i)).collect()
    }

    /// All diagonal blocks, in an order that makes the matrix block lower triangular.
    pub(crate) fn diagonal_blocks(&self) -> Vec<Vec<usize>> {
        let first_members = (0..self.dependence.len()).filter(|&i| self.diagonal_block(i)[0] == i);
        let mut components = Vec::from_iter(first_members.map(|i| self.diagonal_block(i)));
        components.sort_by_key(|component| self.dependence[component[0]].iter().filter(|&&depends| depends).count());
        components
    }

    /// Whether an unknown acts back on itself, directly or through others.
    pub(crate) fn has_feedback(&self, i: usize) -> bool {
        self.entries.contains_key(&(i, i)) || self.diagonal_block(i).len() > 1
    }
}
