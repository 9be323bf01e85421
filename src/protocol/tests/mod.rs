//! Whole nodes, given what no healthy neighbour sends. The testbed's simulator has the other network tests.

mod damage;
mod faulty;
