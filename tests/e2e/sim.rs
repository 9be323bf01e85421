//! The simulators, and the other protocols.
