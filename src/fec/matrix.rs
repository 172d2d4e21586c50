//! Sparse parity-check matrices, and their quasi-cyclic structure.

/// A parity-check matrix as the sorted columns of each row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Matrix {
    pub columns: usize,
    pub rows: Vec<Vec<u32>>,
}

/// A Z × Z identity in block column `column`, with row i's one moved to (i + `shift`) mod Z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Circulant {
    pub column: usize,
    pub shift: usize,
}

/// A matrix made of circulants. Every matrix has this form with a lifting size of 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct QuasiCyclic {
    /// The lifting size Z.
    pub lift: usize,
    pub block_columns: usize,
    /// The circulants of each block row, by rising column.
    pub layers: Vec<Vec<Circulant>>,
}

impl Circulant {
    fn column_of(self, row: usize, lift: usize) -> u32 {
        (self.column * lift + (row + self.shift) % lift) as u32
    }
}

impl QuasiCyclic {
    pub fn expand(&self) -> Matrix {
        let row =
            |layer: &[Circulant], i| layer.iter().map(|c| c.column_of(i, self.lift)).collect();
        let rows = self.layers.iter().flat_map(|layer| (0..self.lift).map(move |i| row(layer, i)));
        Matrix { columns: self.block_columns * self.lift, rows: rows.collect() }
    }
}

impl Matrix {
    /// The sorted rows of each column.
    pub fn transposed(&self) -> Vec<Vec<u32>> {
        let mut columns = vec![Vec::new(); self.columns];
        for (i, row) in self.rows.iter().enumerate() {
            row.iter().for_each(|&column| columns[column as usize].push(i as u32));
        }
        columns
    }

    /// True if `bits` meets every check.
    pub fn is_codeword(&self, bits: &[u8]) -> bool {
        self.rows.iter().all(|row| row.iter().fold(0, |sum, &c| sum ^ bits[c as usize]) == 0)
    }

    /// This matrix as circulants of size `lift`, if it has that form.
    pub fn as_quasi_cyclic(&self, lift: usize) -> Option<QuasiCyclic> {
        if !self.columns.is_multiple_of(lift) || !self.rows.len().is_multiple_of(lift) {
            return None;
        }
        let layer = |rows: &[Vec<u32>]| {
            let split =
                |&c: &u32| Circulant { column: c as usize / lift, shift: c as usize % lift };
            let layer: Vec<Circulant> = rows[0].iter().map(split).collect();
            let single = layer.windows(2).all(|pair| pair[0].column != pair[1].column);
            let cyclic = rows
                .iter()
                .enumerate()
                .all(|(i, row)| row.iter().copied().eq(layer.iter().map(|c| c.column_of(i, lift))));
            (single && cyclic).then_some(layer)
        };
        let layers = self.rows.chunks(lift).map(layer).collect::<Option<_>>()?;
        Some(QuasiCyclic { lift, block_columns: self.columns / lift, layers })
    }
}
