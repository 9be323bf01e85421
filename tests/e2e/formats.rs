//! Topology files of every format.
