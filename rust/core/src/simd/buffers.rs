//! Large buffers that are reused, and whose filling can be interrupted.

use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::claim;

/// The entries that are written between two checkpoints.
const LONG_FILL: usize = 1 << 22;

/// Sets a buffer's length. The contents are unspecified, and it allocates only to grow.
#[inline]
pub fn sized(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    if buffer.capacity() < length {
        // Freed first, so that the old and the new never count together.
        *buffer = Vec::new();
        claim(length);
        buffer.reserve_exact(length.max(16));
    }
    // The first touch of many pages is slow.
    while buffer.len() + LONG_FILL < length {
        buffer.resize(buffer.len() + LONG_FILL, 0.0);
        checkpoint(LONG_FILL);
    }
    buffer.resize(length, 0.0);
    buffer
}

/// Sets all to zero, with checkpoints.
#[inline]
pub fn clear(values: &mut [f64]) {
    for part in values.chunks_mut(LONG_FILL) {
        part.fill(0.0);
        checkpoint(part.len());
    }
}
