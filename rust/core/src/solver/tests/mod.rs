//! The shared algorithms, each on a problem whose answer is known.

mod anderson;
mod driver;
mod interior_point;
mod projection;
mod step;
