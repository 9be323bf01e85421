//! Routing: the estimate of n, the landmarks, and the path-vector routes to them and to the vicinity.

mod absence;
mod feed;
mod hold_down;
mod hop_limit;
mod landmark;
mod layer;
pub(super) mod route;
pub(super) mod routes;
mod synopsis;
mod term;
pub(super) mod vicinity;

pub(super) use layer::PathVector;
