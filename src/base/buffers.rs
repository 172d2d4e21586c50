//! Reusing a buffer, so that the hot path need not allocate.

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
