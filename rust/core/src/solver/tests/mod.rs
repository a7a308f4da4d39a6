//! The shared algorithms, each on a problem whose answer is known.

mod anderson;
mod driver;
mod dual_ascent;
mod interior_point;
mod step;
