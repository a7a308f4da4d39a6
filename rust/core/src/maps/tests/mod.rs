mod conformance;
mod products;
