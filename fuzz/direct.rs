//! Signals and knocks for a direct path.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::direct(bytes));
