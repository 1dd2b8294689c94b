//! A problem's text, arrays and tables, as Python holds them.

use std::collections::BTreeMap;
use std::sync::Arc;

use convolt_io::{Held, Supplied};
use convolt_solver::{Region, Source};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

/// The class of this name in `_problem.py`.
#[derive(FromPyObject)]
pub struct Memory {
    text: Option<String>,
    arrays: BTreeMap<String, HeldArray>,
    tables: BTreeMap<String, String>,
}

/// NumPy converts it a part at a time, so any type, order and stride will do, and no rank copies more than its block.
#[derive(FromPyObject)]
struct HeldArray {
    key: String,
    shape: Vec<usize>,
    read: Py<PyAny>,
}

impl From<Memory> for Supplied {
    fn from(Memory { text, arrays, tables }: Memory) -> Supplied {
        let mut supplied = Supplied::default();
        supplied.text = text;
        supplied.files.extend(arrays.into_iter().map(|(name, array)| (name, Held::Array(Arc::new(array)))));
        supplied.files.extend(tables.into_iter().map(|(name, text)| (name, Held::Table(text.into()))));
        supplied
    }
}

impl Source for HeldArray {
    fn key(&self) -> &str {
        &self.key
    }

    fn name(&self) -> String {
        "the array".into()
    }

    fn shape(&self) -> Result<Vec<usize>, String> {
        Ok(self.shape.clone())
    }

    fn read(&self, region: &Region) -> Result<Vec<f64>, String> {
        let bounds = Vec::from_iter(region[..self.shape.len()].iter().map(|range| (range.start, range.end)));
        Python::attach(|py| {
            let read = || -> PyResult<Vec<f64>> {
                Ok(self.read.bind(py).call1((bounds,))?.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?.to_vec())
            };
            read().map_err(|error| format!("the array cannot be read: {error}"))
        })
    }
}
