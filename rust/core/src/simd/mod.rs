//! Vector arithmetic, written once for all instruction sets.

pub mod aligned;
pub mod axes;
pub mod buffers;
mod elementary;
pub mod lanes;
pub mod literal_step;
pub mod metric;
pub mod momentum;
pub mod picked_rows;
pub mod products;
pub mod reweighting;
pub mod softmax;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
pub mod tiles;
pub mod tilt;
pub mod vector;
