//! Buffers that go round between a node's threads, so that a running node need not allocate.
//!
//! A frame's buffer is filled by one stage and finished with by another. That one [`recycle`]s it, and the
//! first [`take`]s it again. Each thread starts with a [`Pool`] of its own. A node's blocks and threads join that
//! of the thread which builds the node, so nodes in one process share no lock, and a pool ends with its node. A
//! pool holds only what was once in use at the same time.

use std::any::Any;
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, PoisonError};

/// The most that is kept of one type, in bytes. What comes back beyond it is freed.
const MOST_BYTES: usize = 64 << 20;
/// So that short lists share one size.
const LEAST_CAPACITY: usize = 32;
const SIZES: usize = usize::BITS as usize;

/// The buffers of one type, by the base-2 logarithm of their capacity.
struct Shelf<T> {
    idle: [Vec<Vec<T>>; SIZES],
    /// How many have been taken and have not come back.
    lent: [usize; SIZES],
    /// In the idle ones.
    bytes: usize,
}

/// A handle on one node's idle buffers: a [`Shelf`] for each type.
#[derive(Clone, Default)]
pub(crate) struct Pool(Arc<Mutex<Vec<Box<dyn Any + Send>>>>);

thread_local!(static JOINED: RefCell<Pool> = RefCell::default());

impl Pool {
    /// The pool that this thread takes from.
    pub fn current() -> Self {
        JOINED.with_borrow(Self::clone)
    }

    /// From now on this thread takes from this pool, and recycles into it.
    pub fn join(&self) {
        if !JOINED.with_borrow(|joined| Arc::ptr_eq(&joined.0, &self.0)) {
            JOINED.set(self.clone());
        }
    }

    fn with_shelf<T: Send + 'static, R>(&self, work: impl FnOnce(&mut Shelf<T>) -> R) -> R {
        let mut shelves = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(shelf) = shelves.iter_mut().find_map(|shelf| shelf.downcast_mut()) {
            return work(shelf);
        }
        let idle = std::array::from_fn(|_| Vec::new());
        let mut shelf = Box::new(Shelf { idle, lent: [0; SIZES], bytes: 0 });
        let result = work(&mut shelf);
        shelves.push(shelf);
        result
    }

    /// The buffers of one type that are idle, and those that are lent.
    #[cfg(test)]
    pub fn census<T: Send + 'static>(&self) -> (usize, usize) {
        self.with_shelf(|shelf: &mut Shelf<T>| {
            (shelf.idle.iter().flatten().count(), shelf.lent.iter().sum())
        })
    }
}

/// Makes a new thread's `work` use the caller's pool.
pub(crate) fn sharing<R>(work: impl FnOnce() -> R) -> impl FnOnce() -> R {
    let pool = Pool::current();
    move || {
        pool.join();
        work()
    }
}

/// It gives nothing on a thread that is ending, whose pool may have gone already.
fn with_shelf<T: Send + 'static, R>(work: impl FnOnce(&mut Shelf<T>) -> Option<R>) -> Option<R> {
    JOINED.try_with(|joined| joined.borrow().with_shelf(work)).ok().flatten()
}

/// A buffer with room for `capacity` items or more. If they are plain data, it may still hold old ones.
fn take_used<T: Send + 'static>(capacity: usize) -> Vec<T> {
    if capacity.saturating_mul(size_of::<T>()) > MOST_BYTES {
        return Vec::with_capacity(capacity);
    }
    let capacity = capacity.max(LEAST_CAPACITY).next_power_of_two();
    let idle = with_shelf(|shelf: &mut Shelf<T>| {
        let size = capacity.ilog2() as usize;
        shelf.lent[size] += 1;
        let buffer = shelf.idle[size].pop()?;
        shelf.bytes -= buffer.capacity() * size_of::<T>();
        Some(buffer)
    });
    idle.unwrap_or_else(|| Vec::with_capacity(capacity))
}

/// An empty buffer with room for `capacity` items or more.
pub(crate) fn take<T: Send + 'static>(capacity: usize) -> Vec<T> {
    let mut buffer = take_used(capacity);
    buffer.clear();
    buffer
}

/// A buffer of `length` items of any value, to be written over. That spares filling it first.
pub(crate) fn take_to_overwrite<T: Copy + Default + Send + 'static>(length: usize) -> Vec<T> {
    let mut buffer = if length == 0 { Vec::new() } else { take_used(length) };
    buffer.resize(length, T::default());
    buffer
}

/// Has `count` buffers of this `length` ready, and written once. Memory that has never been touched is slow,
/// and a radio's thread that took some whenever the decoders were late would make them later still.
pub(crate) fn stock<T: Copy + Send + 'static>(value: T, length: usize, count: usize) {
    drop(Vec::from_iter((0..count).map(|_| Pooled::filled(value, length))));
}

/// Keeps a buffer that is done with. One that did not come from [`take`] is kept only in place of one that did.
pub(crate) fn recycle<T: Send + 'static>(mut buffer: Vec<T>) {
    if buffer.capacity() < LEAST_CAPACITY {
        return;
    }
    // Its items may hold buffers too, so they go before the lock is taken.
    if std::mem::needs_drop::<T>() {
        buffer.clear();
    }
    let size = buffer.capacity().ilog2() as usize;
    let refused = with_shelf(|shelf: &mut Shelf<T>| {
        let bytes = shelf.bytes + buffer.capacity() * size_of::<T>();
        let was_lent = shelf.lent[size] > 0;
        shelf.lent[size] -= usize::from(was_lent);
        if !was_lent || bytes > MOST_BYTES {
            return Some(buffer);
        }
        shelf.bytes = bytes;
        shelf.idle[size].push(buffer);
        None
    });
    // Freeing may take long, and a radio's thread may be waiting for the lock.
    drop(refused);
}

/// Makes room for `more` items, by trading the buffer for a larger one if need be.
pub(crate) fn reserve<T: Send + 'static>(buffer: &mut Vec<T>, more: usize) {
    if buffer.capacity() - buffer.len() < more {
        let mut larger = take((buffer.len() + more).max(buffer.len() + buffer.len() / 2));
        larger.append(buffer);
        recycle(std::mem::replace(buffer, larger));
    }
}

/// Moves the items of `other` to the end of `buffer`, and recycles what held them.
pub(crate) fn append<T: Send + 'static>(buffer: &mut Vec<T>, mut other: Vec<T>) {
    if buffer.is_empty() {
        std::mem::swap(buffer, &mut other);
    }
    reserve(buffer, other.len());
    buffer.append(&mut other);
    recycle(other);
}

/// A list that grows from the pool, and goes back there when it is dropped.
#[derive(Debug, PartialEq)]
pub(crate) struct Pooled<T: Send + 'static>(Vec<T>);

impl<T: Send + 'static> Pooled<T> {
    pub fn push(&mut self, item: T) {
        reserve(&mut self.0, 1);
        self.0.push(item);
    }

    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    /// For a buffer that goes on to a stage which recycles it.
    pub fn into_vec(mut self) -> Vec<T> {
        std::mem::take(&mut self.0)
    }
}

impl<T: Clone + Send + 'static> Pooled<T> {
    pub fn filled(value: T, length: usize) -> Self {
        let mut items = take(length);
        items.resize(length, value);
        Self(items)
    }

    /// A copy of the slices, end to end.
    pub fn concat(parts: &[&[T]]) -> Self {
        let mut items = take(parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| items.extend_from_slice(part));
        Self(items)
    }
}

impl<T: Send + 'static> Drop for Pooled<T> {
    fn drop(&mut self) {
        recycle(std::mem::take(&mut self.0));
    }
}

impl<T: Send + 'static> Default for Pooled<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone + Send + 'static> Clone for Pooled<T> {
    fn clone(&self) -> Self {
        if self.is_empty() { Self::default() } else { Self::concat(&[self]) }
    }
}

impl<T: Send + 'static> From<Vec<T>> for Pooled<T> {
    fn from(items: Vec<T>) -> Self {
        Self(items)
    }
}

impl<T: Send + 'static> FromIterator<T> for Pooled<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items = items.into_iter();
        let mut list = Self::default();
        match items.size_hint() {
            (least, Some(most)) if least == most => {
                reserve(&mut list.0, most);
                list.0.extend(items);
            }
            _ => items.for_each(|item| list.push(item)),
        }
        list
    }
}

impl<T: Send + 'static> Deref for Pooled<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Send + 'static> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::allocations;

    #[test]
    fn lists_within_lists_allocate_only_the_first_time() {
        let build = || {
            let before = allocations::on_this_thread();
            let odd = |end: u32| (0..end).filter(|n| n % 2 == 1).collect::<Pooled<_>>();
            let lists: Pooled<_> = [0, 10, 1000].into_iter().map(odd).collect();
            assert_eq!(lists.iter().flat_map(|list| list.iter()).sum::<u32>(), 25 + 250_000);
            drop(lists);
            allocations::on_this_thread() - before
        };
        assert!(build() > 0);
        assert_eq!(build(), 0);
    }

    #[test]
    fn a_buffer_comes_back_only_from_a_thread_that_shares_the_pool() {
        let [shared, foreign] = [(); 2].map(|()| take::<u8>(100));
        std::thread::spawn(sharing(|| recycle(shared))).join().unwrap();
        std::thread::spawn(|| recycle(foreign)).join().unwrap();
        assert_eq!(Pool::current().census::<u8>(), (1, 1));
    }

    #[test]
    fn a_backlog_within_the_stock_allocates_nothing() {
        stock(1u32, 100, 64);
        let mut backlog = Vec::with_capacity(64);
        let before = allocations::on_this_thread();
        for depth in [1, 64, 3, 64] {
            backlog.extend((0..depth).map(|_| take_to_overwrite::<u32>(100)));
            assert!(backlog.iter().all(|buffer| buffer.len() == 100));
            backlog.drain(..).for_each(recycle);
        }
        assert_eq!(allocations::on_this_thread(), before);
    }

    #[test]
    fn it_keeps_no_more_than_it_has_lent_or_than_its_limit() {
        let kept = || Pool::current().census::<u64>().0;
        (0..100).for_each(|_| recycle(Vec::<u64>::with_capacity(1 << 17)));
        assert_eq!(kept(), 0);
        Vec::from_iter((0..100).map(|_| take::<u64>(1 << 17))).into_iter().for_each(recycle);
        assert_eq!(kept(), 64);
    }
}
