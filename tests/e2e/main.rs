//! End-to-end tests of the `disco` binary, with real namespaces. They fail without root; they never skip.

mod cleanup;
mod input;
mod run;
mod support;
