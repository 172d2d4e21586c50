//! The distribution matcher: K bits to N amplitudes that follow a given distribution, and back.
//!
//! It is a range coder run backwards. The bits are a point of the unit interval, and each amplitude
//! narrows an interval round it until no other data lies inside. A fixed distribution would need a
//! varying number of amplitudes for that. So the distribution p is tilted to p^β as the block goes
//! on, such that its entropy is the bits that are left over the amplitudes that are left. Both ends
//! can work that out. Sphere shaping does the same exactly, with tables that grow as N²; this needs
//! none, and loses a few bits a block at any length.
//!
//! It is part of the frame format, so it uses only integers and correctly rounded operations.

use std::hint::select_unpredictable;

use crate::base::pool;

const MOST_AMPLITUDES: usize = 32;
/// Among more amplitudes than this, a division and a search are quicker than trying each.
const MOST_TRIED: usize = 8;
/// A distribution's frequencies sum to 2 to the power of this.
const PRECISION: u32 = 16;
/// β runs from 0, which is uniform, to 3, in steps of 2 to the power of minus this.
const TILT_ROOTS: u32 = 5;
const TILTS: usize = (3 << TILT_ROOTS) + 1;
/// Information is counted in bits with this many binary places.
const PLACES: u32 = 16;
/// A tilt is kept for this share of the amplitudes that are left, and for no more than this number.
const GROUP: usize = 64;
/// What rounding can take from the information in a uniform amplitude: 2⁻¹¹ bit.
const ROUNDING: i64 = 1 << (PLACES - 11);

#[derive(Clone, Debug)]
struct Tilt {
    /// The frequencies of the amplitudes before each, summed.
    starts: [u64; MOST_AMPLITUDES + 1],
    frequencies: [u64; MOST_AMPLITUDES],
    /// A mask for what the division of a range leaves over, which the last amplitude gets.
    left_over: [u64; MOST_AMPLITUDES],
    entropy: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Matcher {
    /// By falling entropy.
    tilts: Vec<Tilt>,
    last: usize,
}

/// log₂ x for x ≥ 1, by repeated squaring.
fn log2(x: u32) -> i64 {
    let mut logarithm = i64::from(x.ilog2());
    let mut mantissa = u64::from(x) << (31 - x.ilog2());
    for _ in 0..PLACES {
        mantissa = (mantissa * mantissa) >> 31;
        logarithm = 2 * logarithm + (mantissa >> 32) as i64;
        let overflow = mantissa >> 32;
        mantissa >>= overflow;
    }
    logarithm
}

impl Tilt {
    fn new(weights: &[f64]) -> Self {
        let sum: f64 = weights.iter().sum();
        // Each amplitude keeps a frequency of at least 1.
        let free = f64::from((1 << PRECISION) - weights.len() as u32);
        let mut starts = [1 << PRECISION; MOST_AMPLITUDES + 1];
        let mut before = 0.0;
        for (i, weight) in weights.iter().enumerate() {
            starts[i] = (free * (before / sum)).round() as u64 + i as u64;
            before += weight;
        }
        let frequencies: [u64; _] = std::array::from_fn(|i| starts[i + 1] - starts[i]);
        let surprise = |frequency: u64| log2(1 << PRECISION) - log2(frequency as u32);
        let used = frequencies[..weights.len()].iter();
        let entropy = used.map(|&f| f as i64 * surprise(f)).sum::<i64>() >> PRECISION;
        let mut left_over = [0; MOST_AMPLITUDES];
        left_over[weights.len() - 1] = (1 << PRECISION) - 1;
        Self { starts, frequencies, left_over, entropy }
    }
}

/// The width of the interval, which both directions narrow alike.
struct Interval {
    /// In units of the last 32-bit word of data that has been reached; at least 2³².
    range: u64,
    /// The index of that word, which may lie past the end, and the bits of the data.
    word: usize,
    bits: usize,
    tilt: usize,
}

impl Interval {
    fn new(bits: usize) -> Self {
        Self { range: 1 << 32, word: 0, bits, tilt: 1 << TILT_ROOTS }
    }

    /// Narrows it to an amplitude's part, and returns how far that lies from its start.
    #[inline(always)]
    fn narrow(&mut self, tilt: &Tilt, amplitude: usize) -> u64 {
        let unit = self.range >> PRECISION;
        self.range = unit * tilt.frequencies[amplitude] + (self.range & tilt.left_over[amplitude]);
        unit * tilt.starts[amplitude]
    }

    /// Narrows it to the part that holds `offset`, among those of `SIZE` amplitudes. Returns that
    /// amplitude, and the offset within its part.
    ///
    /// Each amplitude waits for the one before, so what counts is delay. Products side by side and a
    /// choice among them take less than a division or a branch.
    #[inline(always)]
    fn narrow_round<const SIZE: usize>(&mut self, tilt: &Tilt, offset: u64) -> (u8, u64) {
        let unit = self.range >> PRECISION;
        if SIZE > MOST_TRIED {
            let place = offset / unit;
            let amplitude = tilt.starts[1..SIZE].partition_point(|&start| start <= place);
            return (amplitude as u8, offset - self.narrow(tilt, amplitude));
        }
        let mut start = 0;
        let mut end = self.range;
        let mut amplitude = 0;
        let bounds: [u64; SIZE] = std::array::from_fn(|i| unit * tilt.starts[i]);
        for i in 1..SIZE {
            let is_passed = offset >= bounds[i];
            amplitude += u8::from(is_passed);
            start = select_unpredictable(is_passed, bounds[i], start);
            end = select_unpredictable(offset >= bounds[SIZE - i], end, bounds[SIZE - i]);
        }
        self.range = end - start;
        (amplitude, offset - start)
    }

    /// Whether it has moved on to the next word.
    #[inline(always)]
    fn renormalize(&mut self) -> bool {
        let moves = self.range < 1 << 32;
        if moves {
            std::hint::cold_path();
            self.range <<= 32;
            self.word += 1;
        }
        moves
    }

    /// The information that the rest of the block must still carry, rounded up by under 0.1 bit.
    fn deficit(&self) -> i64 {
        let mantissa = (self.range << self.range.leading_zeros() << 1) >> (64 - PLACES);
        let unread = self.bits as i64 - 32 * (self.word as i64 + 1);
        // A straight line lies at most 0.087 below log₂ between 1 and 2.
        ((unread + i64::from(self.range.ilog2())) << PLACES) + mantissa as i64 + (3 << (PLACES - 5))
    }
}

impl Matcher {
    /// For 2, 4, 8, 16 or 32 positive `probabilities`.
    pub fn new(probabilities: &[f32]) -> Self {
        let root = |&p: &f32| (0..TILT_ROOTS).fold(f64::from(p), |root, _| root.sqrt());
        let roots: Vec<f64> = probabilities.iter().map(root).collect();
        let mut weights = vec![1.0; roots.len()];
        let mut tilts = Vec::new();
        for _ in 0..TILTS {
            tilts.push(Tilt::new(&weights));
            weights.iter_mut().zip(&roots).for_each(|(weight, root)| *weight *= root);
        }
        Self { tilts, last: roots.len() - 1 }
    }

    /// The information that a uniform amplitude is sure to carry.
    fn most_each(&self) -> i64 {
        (i64::from((self.last + 1).ilog2()) << PLACES) - ROUNDING
    }

    /// The most bits that `count` amplitudes can be given.
    pub fn capacity(&self, count: usize) -> usize {
        ((count as i64 * self.most_each()) >> PLACES) as usize
    }

    /// The tilt for the next amplitudes, and their number, when `left` remain.
    #[inline(always)]
    fn plan(&self, interval: &mut Interval, left: usize) -> (&Tilt, usize) {
        let count = (left / GROUP).clamp(1, GROUP);
        let deficit = interval.deficit();
        // These might carry next to nothing, and the rest must then still be enough.
        if deficit > (left - count) as i64 * self.most_each() {
            return (&self.tilts[0], count);
        }
        let carries = |tilt: usize| self.tilts[tilt].entropy * left as i64 >= deficit;
        while interval.tilt > 0 && !carries(interval.tilt) {
            interval.tilt -= 1;
        }
        while interval.tilt + 1 < TILTS && carries(interval.tilt + 1) {
            interval.tilt += 1;
        }
        (&self.tilts[interval.tilt], count)
    }

    /// Fills `amplitudes` with indices that carry `data`, which must be within their
    /// [`capacity`](Self::capacity).
    pub fn shape(&self, data: &[u8], amplitudes: &mut [u8]) {
        match self.last {
            1 => self.shape_among::<2>(data, amplitudes),
            3 => self.shape_among::<4>(data, amplitudes),
            7 => self.shape_among::<8>(data, amplitudes),
            15 => self.shape_among::<16>(data, amplitudes),
            _ => self.shape_among::<32>(data, amplitudes),
        }
    }

    fn shape_among<const SIZE: usize>(&self, data: &[u8], amplitudes: &mut [u8]) {
        // Ones follow the data. So the start of any interval that is narrow enough has the data's bits.
        let byte = |at: usize| data.get(at).copied().unwrap_or(0xff);
        let mut words =
            (0..).map(|word| u32::from_be_bytes(std::array::from_fn(|i| byte(4 * word + i))));
        let mut next_word = || u64::from(words.next().unwrap_or(u32::MAX));
        let mut interval = Interval::new(8 * data.len());
        let mut offset = next_word();
        let mut rest = amplitudes;
        while !rest.is_empty() {
            let (tilt, count) = self.plan(&mut interval, rest.len());
            let group;
            (group, rest) = rest.split_at_mut(count);
            for amplitude in group {
                (*amplitude, offset) = interval.narrow_round::<SIZE>(tilt, offset);
                if interval.renormalize() {
                    offset = offset << 32 | next_word();
                }
            }
        }
    }

    /// Undoes [`shape`](Self::shape): `data` becomes this number of `bytes`. Any other amplitudes give some data too.
    pub fn deshape(&self, amplitudes: &[u8], bytes: usize, data: &mut Vec<u8>) {
        let mut interval = Interval::new(8 * bytes);
        // The interval's start, as what was added to it at each word. An amplitude carries at most half a
        // word, and the sum at one word stays below the range that it began with.
        let mut sums = pool::take(amplitudes.len() / 2 + 1);
        let mut sum = 0;
        // The number of amplitudes is a power of two, and the remainder spares the bounds checks.
        let mask = self.last % MOST_AMPLITUDES;
        let mut rest = amplitudes;
        while !rest.is_empty() {
            let (tilt, count) = self.plan(&mut interval, rest.len());
            let group;
            (group, rest) = rest.split_at(count);
            for &amplitude in group {
                sum += interval.narrow(tilt, usize::from(amplitude) & mask);
                if interval.renormalize() {
                    sums.push(std::mem::take(&mut sum));
                }
            }
        }
        sums.push(sum);

        // That start is the data. Each sum reaches into the word before its own.
        data.resize(4 * sums.len(), 0);
        let mut carry = 0;
        for (word, sum) in data.as_chunks_mut().0.iter_mut().zip(&sums).rev() {
            let low = carry + (sum & u64::from(u32::MAX));
            *word = (low as u32).to_be_bytes();
            carry = (low >> 32) + (sum >> 32);
        }
        data.resize(bytes, 0);
        pool::recycle(sums);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;
    use crate::base::rng::Rng;

    #[test]
    fn the_integer_logarithm_is_within_its_last_places() {
        for x in [1, 2, 3, 10, 1000, 65_535, 65_536] {
            assert!((log2(x) as f64 / 65_536.0 - f64::from(x).log2()).abs() < 4e-5, "{x}");
        }
    }

    #[test]
    fn long_blocks_have_the_distribution_at_a_few_bits_below_its_entropy() {
        let weights = [1.0f32, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0].map(|a| (-a * a / 30.0).exp());
        let wanted = weights.map(|weight| weight / weights.iter().sum::<f32>());
        let entropy: f32 = wanted.iter().map(|p| -p * p.log2()).sum();
        let mut amplitudes = [0; 6000];
        let bytes = (6000.0 * entropy) as usize / 8 - 1;
        let mut counts = [0.0; 8];
        for seed in 0..100 {
            Matcher::new(&wanted).shape(&Rng::new(seed).bytes(bytes), &mut amplitudes);
            amplitudes.iter().for_each(|&index| counts[usize::from(index)] += 1.0);
        }
        for (count, p) in counts.into_iter().zip(wanted) {
            assert!((count / 6e5 - p).abs() < 2e-3, "{counts:?}");
        }
    }

    proptest! {
        #![proptest_config(property::cases(2000))]

        #[test]
        fn any_data_comes_back_up_to_the_full_capacity(
            weights in proptest::collection::vec(1e-3f32..1.0, 8),
            size in 1..=3usize,
            count in 1..700usize,
            share in prop_oneof![0.0..1.0, Just(1.0)],
            fill in prop_oneof![Just(None), Just(Some(0)), Just(Some(0xff))],
            seed: u64,
        ) {
            let probabilities = Vec::from_iter(weights[..1 << size].iter().map(|weight| weight.powi(3)));
            let matcher = Matcher::new(&probabilities);
            let bytes = (share * matcher.capacity(count) as f64) as usize / 8;
            let data = fill.map_or_else(|| Rng::new(seed).bytes(bytes), |byte| vec![byte; bytes]);
            let mut amplitudes = vec![0; count];
            matcher.shape(&data, &mut amplitudes);
            let mut back = Vec::new();
            matcher.deshape(&amplitudes, bytes, &mut back);
            prop_assert_eq!(&back, &data);
            matcher.deshape(&Rng::new(seed).bytes(count), bytes, &mut back);
            prop_assert_eq!(back.len(), bytes);
        }
    }
}
