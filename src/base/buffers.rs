//! Reusing a buffer, so that the hot path need not allocate.

/// Copies a few dozen items, for which a call of `memcpy` would cost more than the copy.
#[inline(always)]
pub(crate) fn copy_few<T: Copy>(from: &[T], to: &mut [T]) {
    const BLOCK: usize = 8;
    let to = &mut to[..from.len()];
    let Some(last) = from.len().checked_sub(BLOCK) else { return to.copy_from_slice(from) };
    // The last block overlaps the one before.
    for at in (0..from.len()).step_by(BLOCK).map(|at| at.min(last)) {
        to[at..at + BLOCK].copy_from_slice(&from[at..at + BLOCK]);
    }
}

pub(crate) trait Refill<T> {
    /// Replaces the content, and keeps the allocation.
    fn refill(&mut self, items: impl IntoIterator<Item = T>);
}

impl<T> Refill<T> for Vec<T> {
    #[inline(always)]
    fn refill(&mut self, items: impl IntoIterator<Item = T>) {
        self.clear();
        self.extend(items);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_any_length_leaves_what_follows_alone() {
        for length in 0..40 {
            let (from, mut to) = (Vec::from_iter(1..=length), vec![0; length + 9]);
            copy_few(&from, &mut to);
            assert_eq!(to, [from, vec![0; 9]].concat());
        }
    }
}
