//! Topology files, in every format and encoding.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco::fuzz::topology(bytes));
