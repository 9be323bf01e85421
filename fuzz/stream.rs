//! The bytes of a TCP connection.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::stream(bytes));
