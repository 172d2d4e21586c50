//! Rows of complex numbers in CSV and NumPy files, as Sionna and GNU Radio users keep constellations.

mod csv;
mod npy;

use num_complex::Complex32;

/// Rows of equal length, one after another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    pub values: Vec<Complex32>,
    pub columns: usize,
}

#[cfg(test)]
fn clean() -> Table {
    Table { values: vec![Complex32::new(0.5, -1e-3), Complex32::new(-2.0, 0.0)], columns: 1 }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::num::f32::{NORMAL, SUBNORMAL, ZERO};
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    fn tables() -> impl Strategy<Value = Table> {
        let real = || prop_oneof![-4f32..4.0, NORMAL | SUBNORMAL | ZERO];
        (1..9usize, 1..5usize).prop_flat_map(move |(rows, columns)| {
            let value = (real(), real()).prop_map(|(re, im)| Complex32::new(re, im));
            vec(value, rows * columns).prop_map(move |values| Table { values, columns })
        })
    }

    fn has_whole_rows(table: &Table) -> bool {
        table.columns > 0 && table.values.len().is_multiple_of(table.columns)
    }

    proptest! {
        #![proptest_config(property::cases(500))]

        #[test]
        fn any_table_survives_a_round_trip_in_either_format(table in tables()) {
            prop_assert_eq!(Table::from_csv(&table.to_csv()), Ok(table.clone()));
            prop_assert_eq!(Table::from_npy(&table.to_npy()), Ok(table));
        }

        #[test]
        fn damaged_csv_is_refused_or_gives_whole_rows_of_finite_numbers(
            table in tables(),
            damage in property::damage(),
        ) {
            if let Ok(read) = Table::from_csv(&damage.apply_to_text(&table.to_csv())) {
                prop_assert!(has_whole_rows(&read) && read.values.iter().all(|x| x.is_finite()));
            }
        }

        #[test]
        fn damaged_npy_is_refused_or_gives_whole_rows(
            table in tables(),
            damage in property::damage(),
        ) {
            if let Ok(read) = Table::from_npy(&damage.apply(&table.to_npy())) {
                prop_assert!(has_whole_rows(&read));
            }
        }
    }
}
