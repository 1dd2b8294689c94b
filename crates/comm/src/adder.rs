//! Non-blocking sums for a transport that only has maxima.

use crate::Reducer;

/// Each rank has a place of its own in a longer maximum, which so gathers the terms of all.
pub(crate) struct ByMaxima {
    maxima: Box<dyn Reducer>,
    rank: usize,
    terms: Vec<f64>,
    sums: Vec<f64>,
}

impl ByMaxima {
    pub(crate) fn new(maxima: Box<dyn Reducer>, rank: usize, ranks: usize, length: usize) -> ByMaxima {
        ByMaxima { maxima, rank, terms: vec![f64::MIN; ranks * length], sums: vec![0.0; length] }
    }
}

impl Reducer for ByMaxima {
    fn start(&mut self, values: &[f64]) {
        self.terms[self.rank * values.len()..][..values.len()].copy_from_slice(values);
        self.maxima.start(&self.terms);
    }

    fn try_finish(&mut self) -> Option<&[f64]> {
        let (all, length) = (self.maxima.try_finish()?, self.sums.len());
        self.sums.iter_mut().enumerate().for_each(|(place, sum)| *sum = all[place..].iter().step_by(length).sum());
        Some(&self.sums)
    }
}
