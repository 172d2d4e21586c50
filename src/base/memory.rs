//! Large allocations that fail with an error, where Rust's own would abort the process.

use super::error::{Error, Result};

/// What the work around a large buffer needs for its threads, tables and frames, in bytes.
const HEADROOM: usize = 128 << 20;
/// A buffer of fewer bytes than this is not worth asking for the headroom.
const LARGE: usize = 4 << 20;

/// An empty vector with room for `capacity` items.
///
/// # Errors
/// [`Error::OutOfMemory`] if the system refuses that much, or would then have too little left to go on.
pub fn try_with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let bytes = capacity.saturating_mul(size_of::<T>());
    let (mut buffer, mut spare) = (Vec::new(), Vec::<u8>::new());
    let reserved = buffer
        .try_reserve_exact(capacity)
        .and_then(|()| spare.try_reserve_exact(if bytes < LARGE { 0 } else { HEADROOM }));
    // The compiler may drop an allocation that nothing uses, and take it to have succeeded.
    std::hint::black_box((&buffer, &spare));
    reserved.map(|()| buffer).map_err(|_| Error::OutOfMemory { bytes })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_than_any_machine_has_is_an_error() {
        assert!(try_with_capacity::<f32>(LARGE).unwrap().capacity() >= LARGE);
        for capacity in [1 << 58, usize::MAX] {
            assert!(matches!(try_with_capacity::<f32>(capacity), Err(Error::OutOfMemory { .. })));
        }
    }
}
