//! Tests of whole nodes that need their insides or the wire format. The testbed's simulator has the other network
//! tests.

mod admission;
mod damage;
mod distant_resolver;
mod faulty;
mod flooded;
mod key_ages;
mod line;
mod members;
mod security;
