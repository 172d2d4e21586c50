//! The two base graphs, the choice between them, and their lifting.

use crate::fec::matrix::Circulant;

const TABLES: &str = include_str!("graphs.txt");
/// A lifting size is one of these times a power of two. Each has its own shifts (table 5.3.2-1).
const LIFTING_SETS: [usize; 8] = [2, 3, 5, 7, 9, 11, 13, 15];
const MAX_LIFT: usize = 384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BaseGraph {
    /// For long blocks and high rates, down to 1/3.
    One,
    /// For short blocks and low rates, down to 1/5.
    Two,
}

/// A lifting size Z, and the index of the set that it is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lifting {
    pub size: usize,
    pub set: usize,
}

impl BaseGraph {
    /// The graph for `k` information bits in `n` sent bits (7.2.2).
    pub fn choose(k: usize, n: usize) -> Self {
        if k <= 292 || (k <= 3824 && 100 * k <= 67 * n) || 4 * k <= n {
            Self::Two
        } else {
            Self::One
        }
    }

    /// The block columns before the parity bits.
    pub fn information_columns(self) -> usize {
        match self {
            Self::One => 22,
            Self::Two => 10,
        }
    }

    /// The most bits in a code block, K_cb.
    pub fn max_block_bits(self) -> usize {
        self.information_columns() * MAX_LIFT
    }

    /// The smallest lifting for a code block of `bits`, which is at most K_cb (5.2.2).
    pub fn lifting(self, bits: usize) -> Lifting {
        let columns = match (self, bits) {
            (Self::One, _) | (Self::Two, 641..) => self.information_columns(),
            (Self::Two, 561..) => 9,
            (Self::Two, 193..) => 8,
            (Self::Two, _) => 6,
        };
        let smallest = |(set, base): (usize, usize)| Lifting {
            size: base * bits.div_ceil(columns * base).next_power_of_two(),
            set,
        };
        LIFTING_SETS.into_iter().enumerate().map(smallest).min().expect("there are eight sets")
    }

    /// The circulants of each block row, by rising column.
    pub fn rows(self, lifting: Lifting) -> impl Iterator<Item = Vec<Circulant>> {
        let heading = match self {
            Self::One => "graph 1",
            Self::Two => "graph 2",
        };
        let circulant = move |entry: &str| {
            let mut numbers = entry.split([':', ',']).flat_map(str::parse::<usize>);
            let column = numbers.next()?;
            Some(Circulant { column, shift: numbers.nth(lifting.set).unwrap_or(0) % lifting.size })
        };
        let lines = TABLES.lines().skip_while(move |line| *line != heading).skip(1);
        lines
            .take_while(|line| !line.is_empty())
            .map(move |line| line.split(' ').filter_map(circulant).collect())
    }
}
