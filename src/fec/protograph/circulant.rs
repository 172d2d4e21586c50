//! Sums of circulants, as polynomials modulo xᶻ + 1 over GF(2). Each is given by its shifts.

/// Adds `bits`, rotated so that bit `shift` comes first, to `sum`.
#[inline(always)]
pub(super) fn add_rotated(sum: &mut [u8], bits: &[u8], shift: usize) {
    let (wrapped, first) = bits.split_at(shift);
    let (front, back) = sum.split_at_mut(first.len());
    add(front, first);
    add(back, wrapped);
}

/// As far as the shorter goes. The last block overlaps the one before, which is faster than a tail of
/// single bytes.
#[inline(always)]
fn add(sum: &mut [u8], bits: &[u8]) {
    const BLOCK: usize = 32;
    let length = sum.len().min(bits.len());
    let (sum, bits) = (&mut sum[..length], &bits[..length]);
    let plus = |a: &[u8; BLOCK], b: &[u8; BLOCK]| std::array::from_fn(|i| a[i] ^ b[i]);
    let Some(last) = sum.last_chunk().zip(bits.last_chunk()).map(|(a, b)| plus(a, b)) else {
        return sum.iter_mut().zip(bits).for_each(|(sum, bit)| *sum ^= bit);
    };
    for (sum, bits) in sum.as_chunks_mut().0.iter_mut().zip(bits.as_chunks().0) {
        *sum = plus(sum, bits);
    }
    sum.last_chunk_mut().into_iter().for_each(|end| *end = last);
}

/// The inverse, by Euclid's algorithm, if there is one.
pub(super) fn inverse(shifts: &[usize], lift: usize) -> Option<Vec<usize>> {
    let polynomial = |powers: &[usize]| {
        let mut coefficients = vec![0; lift + 1];
        powers.iter().for_each(|&power| coefficients[power] ^= 1);
        coefficients
    };
    // Each remainder is its factor times the polynomial.
    let mut a = (polynomial(shifts), polynomial(&[0]));
    let mut b = (polynomial(&[0, lift]), polynomial(&[]));
    loop {
        a.0.truncate(a.0.iter().rposition(|&bit| bit == 1)? + 1);
        if a.0.len() == 1 {
            return Some((0..lift).filter(|&power| a.1[power] == 1).collect());
        }
        if a.0.len() < b.0.len() {
            std::mem::swap(&mut a, &mut b);
        }
        let rise = a.0.len() - b.0.len();
        add(&mut a.0[rise..], &b.0);
        add(&mut a.1[rise..], &b.1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    /// x³ + x + 1 divides x⁷ + 1, and so has no inverse just where 7 divides the size.
    #[test]
    fn an_inverse_undoes_its_circulants() {
        for lift in 4..100 {
            let Some(undo) = inverse(&[0, 1, 3], lift) else {
                assert_eq!(lift % 7, 0);
                continue;
            };
            let apply = |shifts: &[usize], bits: &[u8]| {
                let mut sum = vec![0; lift];
                shifts.iter().for_each(|&shift| add_rotated(&mut sum, bits, shift));
                sum
            };
            let bits = Rng::new(1).bits(lift);
            assert_eq!(apply(&undo, &apply(&[0, 1, 3], &bits)), bits);
        }
    }
}
