//! Key files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco::fuzz::keys(bytes));
