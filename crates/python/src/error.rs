//! The solver's failures as Python's exceptions.

use convolt_io::Error;
use pyo3::prelude::*;

pub fn raised(py: Python<'_>, error: &Error) -> PyErr {
    let arguments = (matches!(error, Error::Input(_)), error.to_string());
    let exception = py.import("convolt._errors").and_then(|errors| errors.call_method1("from_native", arguments));
    exception.map_or_else(|failure| failure, PyErr::from_value)
}
