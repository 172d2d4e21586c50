//! The twelve LDPC codes of IEEE 802.11n.

use super::matrix::{Circulant, QuasiCyclic};

const TABLES: &str = include_str!("wifi.txt");
const BLOCK_COLUMNS: usize = 24;

/// `wifi-648-12` to `wifi-1944-56`. A name's place here gives its number in the frame header.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    TABLES.lines().filter(|line| line.starts_with("wifi-"))
}

pub(super) fn base_matrix(name: &str) -> Option<QuasiCyclic> {
    let length: usize = names().find(|known| *known == name)?.split('-').nth(1)?.parse().ok()?;
    let layer = |line: &str| {
        let entries = line.split_whitespace().enumerate();
        entries
            .filter_map(|(column, s)| Some(Circulant { column, shift: s.parse().ok()? }))
            .collect()
    };
    let lines = TABLES.lines().skip_while(|line| *line != name).skip(1);
    let layers = lines.take_while(|line| !line.is_empty()).map(layer).collect();
    Some(QuasiCyclic { lift: length / BLOCK_COLUMNS, block_columns: BLOCK_COLUMNS, layers })
}
