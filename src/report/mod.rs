//! Tables as CSV, curves as SVG, and a run as one HTML page.

mod csv;
mod escape;
mod page;
mod plot;
mod svg;
mod trace;

pub(crate) use csv::{csv, csv_of, csv_row};
pub(crate) use escape::escaped;
pub(crate) use page::Page;
pub(crate) use plot::{Plot, Series, Style};
pub(crate) use trace::Trace;
