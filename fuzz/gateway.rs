//! Prefixes, and the packets of the networks behind a host.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::gateway(bytes));
